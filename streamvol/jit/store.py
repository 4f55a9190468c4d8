"""What is slow to make and the same at every start, kept on disk: kernels, and a few tables.

Each has one file, written atomically and named by a digest of everything that it depends on.
"""

import hashlib
import io
import os
import sys
import tempfile
from collections.abc import Callable
from contextlib import suppress
from functools import cache, wraps
from pathlib import Path
from typing import Any, TypeVar, cast

import numpy as np
import scipy

F = TypeVar("F", bound=Callable[..., Any])

_PACKAGE = Path(__file__).parents[1]
_DIGEST_SIZE = 32  # Bytes of SHA-256.
_ABOVE_THE_ENGINE = (
    "cli",
    "joint",
    "kafka",
    "monitor",
    "offline",
    "readers",
    "run",
    "sinks",
    "web",
)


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


def path_of(name: str, *facts: object) -> Path | None:
    """The file for what these sources and libraries make under these facts, if any."""
    known = (_sources_digest(), sys.version, np.__version__, facts)
    digest = hashlib.sha256(repr(known).encode()).hexdigest()[:32]
    return folder / f"{name}-{digest}" if (folder := cache_folder()) else None


def read(path: Path | None) -> bytes | None:
    """What `write` left there, unless it is missing or damaged."""
    with suppress(OSError):
        stored = path.read_bytes() if path else b""
        if hashlib.sha256(payload := stored[_DIGEST_SIZE:]).digest() == stored[:_DIGEST_SIZE]:
            return payload
    return None


def write(path: Path | None, payload: bytes) -> None:
    """Keep the bytes, if the folder can be written."""
    if path:
        with suppress(OSError):
            path.parent.mkdir(parents=True, exist_ok=True)
            with tempfile.NamedTemporaryFile(dir=path.parent, delete=False) as file:
                file.write(hashlib.sha256(payload).digest() + payload)
            os.chmod(file.name, 0o644)
            os.replace(file.name, path)


def stored_table(function: F) -> F:
    """Keep a function's array for later starts, which then need not import scipy's functions."""

    @cache
    @wraps(function)
    def load(*arguments: object) -> Any:
        path = path_of(f"{function.__module__}.{function.__name__}", arguments, scipy.__version__)
        if stored := read(path):
            return np.load(io.BytesIO(stored), allow_pickle=False)
        np.save(buffer := io.BytesIO(), table := function(*arguments))
        write(path, buffer.getvalue())
        return table

    return cast(F, load)
