"""The wrapping of all saved state: what it is, its format version, and a checksum.

    "streamvol" NUL | version u32 | header size u32 | payload size u64 | header | payload | CRC-32

Numbers are little-endian, the header is JSON, and the checksum covers all that precedes it.
"""

import json
import struct
import zlib
from typing import Any

from streamvol.errors import StateError

FORMAT_VERSION = 1

_MAGIC = b"streamvol\0"
_FRONT = struct.Struct("<10sIIQ")
_CHECKSUM = struct.Struct("<I")


def seal(kind: str, header: dict[str, Any], payload: bytes | memoryview = b"") -> bytes:
    """Wrap state of the given kind, such as ``model`` or ``engine``."""
    text = json.dumps({"kind": kind, **header}, separators=(",", ":"), allow_nan=False).encode()
    front = _FRONT.pack(_MAGIC, FORMAT_VERSION, len(text), len(payload)) + text
    return b"".join((front, payload, _CHECKSUM.pack(zlib.crc32(payload, zlib.crc32(front)))))


def unseal(kind: str, data: bytes) -> tuple[dict[str, Any], memoryview]:
    """The header and the payload, or a StateError that says why they cannot be had."""
    view = memoryview(data)
    if not view:
        raise StateError("the state is empty")
    if not _MAGIC.startswith(view[: len(_MAGIC)]):
        raise StateError("this is not streamvol state")
    if len(view) < _FRONT.size + _CHECKSUM.size:
        raise StateError("the state is damaged: it is cut short")
    _, version, header_size, payload_size = _FRONT.unpack_from(view)
    if version > FORMAT_VERSION:
        raise StateError(
            f"the state has format version {version}, and this streamvol reads up to "
            f"{FORMAT_VERSION}: it comes from a newer release, or is damaged. Upgrade streamvol"
        )
    start = _FRONT.size + header_size
    end = start + payload_size
    if len(view) != end + _CHECKSUM.size:
        raise StateError(
            f"the state is damaged: it has {len(view):,} bytes, not {end + _CHECKSUM.size:,}"
        )
    if zlib.crc32(view[:end]) != _CHECKSUM.unpack_from(view, end)[0]:
        raise StateError("the state is damaged: its checksum does not match")
    header = json.loads(bytes(view[_FRONT.size : start]))
    if (found := header.pop("kind")) != kind:
        raise StateError(f"this is saved {found} state, where {kind} state is needed")
    return header, view[start:end]
