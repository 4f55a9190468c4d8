"""Compiled kernels on disk.

numba's own cache misses a change in a callee's file, fails where nothing is writable, and can lose
entries when processes race. Here each signature has one file in `jit.store`.
"""

import pickle
from pathlib import Path
from typing import Any

import numba
from numba.core import serialize
from numba.core.compiler import CompileResult

from streamvol.jit import store
from streamvol.jit.internals import progress


class KernelCache:
    """The interface that a numba dispatcher expects of its cache."""

    def __init__(self, function: Any, codegen: Any) -> None:
        self._name = f"{function.__module__}.{function.__qualname__}"
        self._codegen = codegen

    @property
    def cache_path(self) -> str:
        return str(store.cache_folder())

    def load_overload(self, signature: Any, context: Any) -> Any:
        if payload := store.read(self._path(signature)):
            return CompileResult._rebuild(context, *pickle.loads(payload))
        progress.announce()
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        if (path := self._path(signature)) and not result.library.has_dynamic_globals:
            store.write(path, serialize.dumps(result._reduce()))

    def flush(self) -> None:
        """Nothing goes stale: other sources give other file names."""

    def _path(self, signature: Any) -> Path | None:
        if not self._name.startswith("streamvol."):
            return None
        compiler = numba.__version__, numba.config.BOUNDSCHECK, self._codegen.magic_tuple()
        return store.path_of(self._name, str(signature), compiler)
