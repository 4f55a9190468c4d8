"""Run kernels as plain Python, for short series: each order is a compilation of its own."""

import sys
from contextlib import ExitStack, contextmanager
from unittest.mock import patch

import numpy as np

from streamvol.models import driver


class Fields:
    """Records with their fields as attributes, even those named like numpy's own methods."""

    def __init__(self, records):
        vars(self).update(_records=records, dtype=records.dtype)

    def __getattr__(self, name):
        return _wrapped(self._records[name])

    def __setattr__(self, name, value):
        self._records[name] = value

    def __getitem__(self, index):
        return Fields(self._records[index])

    def __len__(self):
        return len(self._records)


def _wrapped(value):
    return Fields(value) if isinstance(value, np.ndarray | np.void) and value.dtype.names else value


@contextmanager
def interpreted():
    """Models that have been imported are not compiled inside this block."""
    with ExitStack() as stack:
        for name, module in list(sys.modules.items()):
            if name.startswith("streamvol.models.") and hasattr(module, "scratch"):
                stack.enter_context(patch.object(module, "scratch", np.zeros_like))
        for name in ("start", "advance", "look_ahead"):
            if plain := getattr(getattr(driver, name), "py_func", None):
                stack.enter_context(
                    patch.object(driver, name, lambda *args, f=plain: f(*map(_wrapped, args)))
                )
        yield
