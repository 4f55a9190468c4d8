"""Runs a benchmark in this process, so that its sizes can be made tiny and its kernels shared."""

import ast
import logging
import runpy
import sys
from importlib import import_module
from pathlib import Path

import pytest


@pytest.fixture
def script(monkeypatch, capfd):
    """A function from a benchmark's name, arguments and changed globals, to what it prints."""

    def run(name, *arguments, **changed):
        monkeypatch.setattr(sys, "argv", [name, *map(str, arguments)])
        module = import_module(f"benchmarks.{name}")
        for constant, value in changed.items():
            monkeypatch.setattr(module, constant, value)
        if hasattr(module, "__path__"):
            runpy.run_module(module.__name__, run_name="__main__")
        else:  # A fresh run of the whole file would undo the changes.
            *_, guard = ast.parse(Path(module.__file__).read_text()).body
            assert ast.unparse(guard.test) == "__name__ == '__main__'"
            exec(compile(ast.Module(guard.body, []), module.__file__, "exec"), vars(module))
        return capfd.readouterr().out

    level = (logger := logging.getLogger("streamvol")).level
    yield run
    logger.setLevel(level)
