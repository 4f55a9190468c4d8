"""State as plain data: one fixed-size record per key, with named fields."""

from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

Rows = NDArray[Any]
"""A structured array with one record per key."""

KIND_PREFIX = "is_"


def make_row(kind: str, **fields: Any) -> Rows:
    """An array of one record, whose fields take their types and shapes from the values given.

    A value is a bool, an int, a float, an array, or another row, which is nested. ``kind``
    selects the implementation of each `Method` that is called on the record.
    """
    values = {name: np.asarray(value) for name, value in fields.items()}
    layout: list[tuple[str, Any, tuple[int, ...]]] = [(KIND_PREFIX + kind, np.dtype("u1"), (0,))]
    for name, value in values.items():
        # A flag takes eight bytes too: padding would make equal states differ as bytes.
        dtype = np.dtype(np.int64) if value.dtype == bool else value.dtype
        layout.append((name, dtype, () if dtype.names else value.shape))
    row = np.zeros(1, _dtype(tuple(layout)))
    for name, value in values.items():
        row[name] = value
    return row


@cache
def _dtype(layout: tuple[Any, ...]) -> np.dtype[Any]:
    # numba's fast dispatch recognises a structured dtype by identity, so equal ones are shared.
    return np.dtype(list(layout), align=True)


def kind_of(names: Any) -> str:
    """The kind of a record with these field names."""
    return next(str(n).removeprefix(KIND_PREFIX) for n in names if n.startswith(KIND_PREFIX))
