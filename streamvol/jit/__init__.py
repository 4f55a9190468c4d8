"""Everything that touches numba. The rest of the package uses these few names."""

from streamvol.jit.compile import Ints, Method, Row, Vector, inner, kernel, prefetch, scratch
from streamvol.jit.rows import Rows, make_row
from streamvol.jit.store import stored_table

__all__ = [
    "Ints",
    "Method",
    "Row",
    "Rows",
    "Vector",
    "inner",
    "kernel",
    "make_row",
    "prefetch",
    "scratch",
    "stored_table",
]
