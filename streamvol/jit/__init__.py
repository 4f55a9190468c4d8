"""Everything that touches numba. The rest of the package uses these few names."""

from streamvol.jit.compile import Method, Row, Vector, inner, kernel, scratch
from streamvol.jit.prefetch import prefetch
from streamvol.jit.rows import Rows, make_row

__all__ = ["Method", "Row", "Rows", "Vector", "inner", "kernel", "make_row", "prefetch", "scratch"]
