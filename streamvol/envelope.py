"""The wrapping of all saved state: what it is, its format version, and a checksum.

    "streamvol" NUL | version u32 | header size u32 | payload size u64 | header | payload | CRC-32

Numbers are little-endian, the header is JSON, and the checksum covers all that precedes it.
"""

import errno
import io
import json
import os
import struct
import time
import zlib
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from itertools import chain
from pathlib import Path
from typing import Any, BinaryIO, TypeVar

from streamvol.errors import StateError, StreamvolError
from streamvol.text import printable, quoted

T = TypeVar("T")

FORMAT_VERSION = 2

_MAGIC = b"streamvol\0"
_FRONT = struct.Struct("<10sIIQ")
_CHECKSUM = struct.Struct("<I")
_READ_BYTES = 1 << 20  # A round figure that bounds the memory of checking a file.
_REPLACE_PAUSES = (0.01, 0.1, 0.5, 1.0, 3.0)  # Seconds; round figures.
_CANNOT_SYNC_FOLDERS = (errno.EACCES, errno.EBADF, errno.EINVAL, errno.ENOTSUP)


def seal(kind: str, header: dict[str, Any], payload: bytes = b"") -> bytes:
    """Wrap state of the given kind, such as ``model`` or ``engine``."""
    return b"".join(seal_pieces(kind, header, len(payload), [payload]))


def seal_pieces(
    kind: str, header: dict[str, Any], size: int, payload: Iterable[bytes]
) -> Iterator[bytes]:
    """`seal`, for a payload of ``size`` bytes that is never in memory at once."""
    text = json.dumps({"kind": kind, **header}, separators=(",", ":"), allow_nan=False).encode()
    checksum = 0
    for piece in chain([_FRONT.pack(_MAGIC, FORMAT_VERSION, len(text), size), text], payload):
        checksum = zlib.crc32(piece, checksum)
        yield piece
    yield _CHECKSUM.pack(checksum)


def unseal(kind: str, data: bytes) -> tuple[dict[str, Any], bytes]:
    """The header and the payload, or a StateError that says why they cannot be had."""
    header, size = unseal_file(kind, file := in_memory(data))
    return header, file.read(size)


def in_memory(data: bytes) -> BinaryIO:
    """A caller's bytes as a file."""
    if not isinstance(data, bytes | bytearray | memoryview):
        raise StateError(f"saved state is bytes, not {type(data).__name__}")
    return io.BytesIO(data)


def unseal_file(kind: str, file: BinaryIO) -> tuple[dict[str, Any], int]:
    """Check a whole file. Returns the header and the payload's size, and stands at the payload."""
    front = file.read(_FRONT.size)
    if not front:
        raise StateError("the state is empty")
    if not _MAGIC.startswith(front[: len(_MAGIC)]):
        raise StateError("this is not streamvol state")
    length = file.seek(0, io.SEEK_END)
    if length < _FRONT.size + _CHECKSUM.size:
        raise StateError("the state is damaged: it is cut short")
    _, version, header_size, payload_size = _FRONT.unpack(front)
    if version > FORMAT_VERSION:
        raise StateError(
            f"the state has format version {version}, and this streamvol reads up to "
            f"{FORMAT_VERSION}: it comes from a newer release, or is damaged. Upgrade streamvol"
        )
    end = _FRONT.size + header_size + payload_size
    if length != end + _CHECKSUM.size:
        raise StateError(
            f"the state is damaged: it has {length:,} bytes, not {end + _CHECKSUM.size:,}"
        )
    checksum = 0
    file.seek(0)
    for start in range(0, end, _READ_BYTES):
        checksum = zlib.crc32(file.read(min(_READ_BYTES, end - start)), checksum)
    if _CHECKSUM.pack(checksum) != file.read():
        raise StateError("the state is damaged: its checksum does not match")
    file.seek(_FRONT.size)
    header = json.loads(file.read(header_size))
    if (found := header.pop("kind")) == "joint" != kind:
        raise StateError(
            "this is the state of `streamvol joint`, which only `joint --state` opens. "
            "The keys' models are in the state of `streamvol run`"
        )
    if found != kind:
        raise StateError(
            f"this is saved {found} state, where {kind} state is needed: --state and Engine.load "
            "open what Engine.save wrote, and streamvol.from_bytes what a model's to_bytes gave"
            + (". `joint` needs a state or a group of its own" if kind == "joint" else "")
        )
    return header, payload_size


def read_file(path: str | os.PathLike[str], load: Callable[[BinaryIO], T]) -> T:
    """What ``load`` makes of a file. Its errors then name the file."""
    try:
        with open(path, "rb") as file:
            return load(file if file.seekable() else in_memory(file.read()))
    except OSError as error:
        raise StateError(f"cannot read {quoted(path, 200)}: {error.strerror}") from None
    except StateError as error:
        raise StateError(f"{printable(os.fspath(path), 200)}: {error}") from None


def write_file(path: str | os.PathLike[str], pieces: Iterable[bytes]) -> None:
    """Replace a file. After any crash it holds either its old bytes or all of the new ones."""
    target = Path(os.path.realpath(path))
    draft = target.with_name(f".{target.name}.tmp")
    try:
        with open(draft, "wb") as file:
            with suppress(FileNotFoundError):
                os.chmod(draft, target.stat().st_mode)
            file.writelines(pieces)
            file.flush()
            os.fsync(file.fileno())
        _replace(draft, target)
        sync_folder(target.parent)
    except OSError as error:
        with suppress(OSError):
            draft.unlink()
        raise StreamvolError(f"cannot write {quoted(path, 200)}: {error.strerror}") from None


def _replace(draft: Path, target: Path) -> None:
    """Windows refuses while another program, such as a virus scanner, has either file open."""
    for pause in _REPLACE_PAUSES:
        with suppress(PermissionError):
            return os.replace(draft, target)
        time.sleep(pause)
    return os.replace(draft, target)


def sync_folder(path: Path) -> None:
    """Make the names in a folder durable, on the systems and file systems that can."""
    try:
        folder = os.open(path, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)
    except OSError as error:
        if error.errno not in _CANNOT_SYNC_FOLDERS:
            raise
