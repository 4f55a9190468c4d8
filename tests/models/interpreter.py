"""Run kernels as plain Python, for short series: each order is a compilation of its own."""

import sys
from contextlib import ExitStack, contextmanager
from unittest.mock import patch

import numpy as np

from streamvol.jit import interpreter
from streamvol.models.common import driver
from streamvol.models.registry import MODELS, model_class


@contextmanager
def interpreted():
    """No model is compiled inside this block."""
    for name in MODELS:
        model_class(name)
    with ExitStack() as stack:
        for name, module in list(sys.modules.items()):
            if name.startswith("streamvol.models.") and hasattr(module, "scratch"):
                stack.enter_context(patch.object(module, "scratch", np.zeros_like))
        for name in ("start", "advance", "look_ahead"):
            if plain := getattr(getattr(driver, name), "py_func", None):
                stack.enter_context(patch.object(driver, name, interpreter.interpreted(plain)))
        yield
