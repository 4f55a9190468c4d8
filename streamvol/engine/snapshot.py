"""An engine's whole state as one sealed string of bytes, and as a file."""

import os
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from streamvol import envelope
from streamvol.engine.core import Core
from streamvol.engine.options import resolve
from streamvol.errors import StateError, StreamvolError
from streamvol.models.base import stored_model
from streamvol.text import quoted


def dump(engine: Core, source: Mapping[str, Any]) -> bytes:
    """``source`` is the caller's own note of where the input and the output stand."""
    header = {
        "options": engine.stored_options(),
        "source": dict(source),
        "layout": engine.bank.layout(),
        "keys": engine.bank.names,
    }
    return envelope.seal("engine", header, engine.bank.pack().reshape(-1).data)


def load(data: bytes, given: Mapping[str, Any]) -> tuple[Core, dict[str, Any]]:
    """The engine under the ``given`` options, and the note that was saved with it."""
    if not isinstance(data, bytes | bytearray | memoryview):
        raise StateError(f"saved state is bytes, not {type(data).__name__}")
    header, payload = envelope.unseal("engine", data)
    stored_model(header["options"]["model"], header["options"]["set"])
    engine = Core(resolve(given, header["options"]))
    engine.bank.unpack(header["keys"], payload, header["layout"])
    return engine, header["source"]


def read(path: str | os.PathLike[str]) -> bytes:
    try:
        return Path(path).read_bytes()
    except OSError as error:
        raise StateError(f"cannot read {quoted(path, 200)}: {error.strerror}") from None


def write(path: str | os.PathLike[str], data: bytes) -> None:
    """After any crash the file holds either its old bytes or all of the new ones."""
    target = Path(os.path.realpath(path))
    draft = target.with_name(f".{target.name}.tmp")
    try:
        with open(draft, "wb") as file:
            with suppress(FileNotFoundError):
                os.chmod(draft, target.stat().st_mode)
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        os.replace(draft, target)
    except OSError as error:
        with suppress(OSError):
            draft.unlink()
        raise StreamvolError(f"cannot write {quoted(path, 200)}: {error.strerror}") from None
    with suppress(OSError):  # Not every system can sync a folder.
        folder = os.open(target.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)
