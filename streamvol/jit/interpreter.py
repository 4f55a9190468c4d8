"""Kernels as plain Python, for a debugger or for coverage: set NUMBA_DISABLE_JIT=1."""

from collections.abc import Callable
from typing import Any

import numpy as np


class _Records:
    """A record, or an array of them, with fields as attributes.

    numpy's own record arrays will not do: there a field called ``mean`` is hidden by a method.
    """

    _data: Any

    def __init__(self, data: Any) -> None:
        self.__dict__.update(_data=data, dtype=data.dtype, itemsize=data.itemsize)

    def __getattr__(self, name: str) -> Any:
        return self[name]

    def __setattr__(self, name: str, value: Any) -> None:
        self[name] = value

    def __getitem__(self, place: Any) -> Any:
        return _wrapped(self._data[place])

    def __setitem__(self, place: Any, value: Any) -> None:
        self._data[place] = value._data if isinstance(value, _Records) else value

    def __len__(self) -> int:
        return len(self._data)


def _wrapped(value: Any) -> Any:
    return (
        _Records(value) if isinstance(value, np.ndarray | np.void) and value.dtype.names else value
    )


def interpreted(function: Callable[..., Any]) -> Callable[..., Any]:
    def call(*args: Any) -> Any:
        with np.errstate(all="ignore"):
            return function(*map(_wrapped, args))

    return call
