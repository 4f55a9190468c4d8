"""Compiled kernels on disk.

numba's own cache misses a change in a callee's file, fails where nothing is writable, and can lose
entries when processes race. Here each signature has one file, written atomically and named by a
digest of everything that the machine code depends on.
"""

import hashlib
import logging
import os
import pickle
import sys
import tempfile
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba.core import serialize
from numba.core.compiler import CompileResult

log = logging.getLogger(__name__)

_PACKAGE = Path(__file__).parents[2]
_DIGEST_SIZE = 32  # Bytes of SHA-256.
_ABOVE_THE_ENGINE = ("cli", "joint", "kafka", "monitor", "offline", "readers", "run", "sinks")


def cache_folder() -> Path | None:
    """Where compiled kernels are kept, if anywhere."""
    if chosen := os.environ.get("STREAMVOL_CACHE_DIR"):
        return Path(chosen)
    if base := os.environ.get("XDG_CACHE_HOME"):
        return Path(base) / "streamvol"
    try:
        return Path.home() / ".cache" / "streamvol"
    except RuntimeError:
        return None


@cache
def _sources_digest() -> str:
    digest = hashlib.sha256()
    for path in sorted(_PACKAGE.rglob("*.py")):
        source = path.read_bytes()
        # Kernels also take constants from the modules beside them and below them.
        if (
            b"streamvol.jit" in source
            or path.relative_to(_PACKAGE).parts[0] not in _ABOVE_THE_ENGINE
        ):
            digest.update(source)
    return digest.hexdigest()


@cache
def _announce() -> None:
    log.info("compiling kernels, for up to half a minute; later runs reuse them")


class KernelCache:
    """The interface that a numba dispatcher expects of its cache."""

    def __init__(self, function: Any, codegen: Any) -> None:
        self._name = f"{function.__module__}.{function.__qualname__}"
        self._codegen = codegen

    @property
    def cache_path(self) -> str:
        return str(cache_folder())

    def load_overload(self, signature: Any, context: Any) -> Any:
        path = self._path(signature)
        with suppress(OSError):
            stored = path.read_bytes() if path else b""
            payload = stored[_DIGEST_SIZE:]
            if hashlib.sha256(payload).digest() == stored[:_DIGEST_SIZE]:
                return CompileResult._rebuild(context, *pickle.loads(payload))
        _announce()
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        path = self._path(signature)
        if path is None or result.library.has_dynamic_globals:
            return
        payload = serialize.dumps(result._reduce())
        with suppress(OSError):
            path.parent.mkdir(parents=True, exist_ok=True)
            with tempfile.NamedTemporaryFile(dir=path.parent, delete=False) as file:
                file.write(hashlib.sha256(payload).digest() + payload)
            os.chmod(file.name, 0o644)
            os.replace(file.name, path)

    def flush(self) -> None:
        """Nothing goes stale: other sources give other file names."""

    def _path(self, signature: Any) -> Path | None:
        folder = cache_folder()
        if folder is None or not self._name.startswith("streamvol."):
            return None
        versions = (sys.version, numba.__version__, np.__version__, numba.config.BOUNDSCHECK)
        facts = (_sources_digest(), str(signature), self._codegen.magic_tuple(), versions)
        return folder / f"{self._name}-{hashlib.sha256(repr(facts).encode()).hexdigest()[:32]}"
