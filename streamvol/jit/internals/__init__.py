"""The faster way to compile, which leans on numba's internals.

docs/architecture.md says what each part replaces and what that buys. Only `jit.compile` imports
this package, and only under a numba that it was tested with.
"""

import functools
import hashlib
from typing import Any, cast

import numba
from numba.core import types

from streamvol.jit.internals.cache import KernelCache
from streamvol.jit.internals.passes import InnerCompiler, KernelCompiler

# No reference counting: kernels never allocate, and counting would cost more than a GARCH step.
_FLAGS = {"_nrt": False, "no_cfunc_wrapper": True}
INNER_FLAGS = _FLAGS | {"pipeline_class": InnerCompiler}


def njit(function: Any, **flags: Any) -> Any:
    """`numba.njit`, optimised as a whole and cached on disk."""
    dispatcher = numba.njit(function, pipeline_class=KernelCompiler, **_FLAGS, **flags)
    dispatcher._cache = KernelCache(function, dispatcher.targetctx.codegen())
    return dispatcher


def _by_layout(self: Any) -> tuple[str, tuple[str]]:
    return type(self).__name__, (hashlib.sha256(self.name.encode()).hexdigest()[:16],)


# numba names a function's symbol after a per-process number for each record type, and leaves out a
# nested array's shape. Kernels cached by different processes could then share a symbol, and one
# would run with the other's layout.
for _type in (types.Record, types.NestedArray):
    cast(Any, _type).mangling_args = property(_by_layout)

# numba spells out every signature, for messages that nobody sees, and a record's has many pages.
cast(Any, types.Record).__repr__ = functools.cache(types.Record.__repr__)
