"""Encodes columns as JSON objects, one for each row.

Each column is encoded in one call, and the pieces are then joined into rows. This avoids a data
frame's fixed cost, which would be most of the delay of a live feed's small batches.
"""

import re
from collections.abc import Iterator, Sequence
from typing import Any, AnyStr

import numpy as np
import orjson
from numpy.typing import NDArray

from streamvol.ticks import NO_TIME

Piece = bytes | list[bytes]  # Text that is the same in every row, or the text of each row.

# DEL and the C1 controls, which JSON allows but terminals obey; and Unicode's line separators.
_RAW_CONTROLS = re.compile(rb"\x7f|\xc2[\x80-\x9f]|\xe2\x80[\xa8\xa9]")
_MILLIS = [b'Z"'] + [b'.%03dZ"' % number for number in range(1, 1000)]
_FEW = 16  # A round figure: a shorter column is not worth testing for being constant.


class Encoded:
    """A column that is JSON text already, in pieces that are joined within each row."""

    def __init__(self, piece: Piece, *more: Piece) -> None:
        self.pieces = (piece, *more)


def strings(texts: Sequence[str]) -> list[bytes]:
    """Encode each text as a JSON string."""
    written = list(map(orjson.dumps, texts))
    return written if _is_safe(b"".join(written)) else list(map(escape_controls, written))


def escape_controls(data: bytes) -> bytes:
    """Escape the characters that JSON allows raw, but a terminal or a line reader acts on."""
    if _is_safe(data):
        return data
    return _RAW_CONTROLS.sub(lambda found: b"\\u%04x" % ord(found[0].decode()), data)


def _is_safe(data: bytes) -> bool:
    return data.isascii() and b"\x7f" not in data


def gather(texts: Sequence[AnyStr], codes: NDArray[np.integer[Any]]) -> list[AnyStr]:
    """The text that each code stands for."""
    return list(map(texts.__getitem__, codes.tolist()))


def times(column: NDArray[Any]) -> Encoded:
    """Encode times as RFC 3339 in UTC, with 0, 3, 6 or 9 decimals: as many as each needs."""
    numbers = column.view(np.int64)
    absent = numbers == NO_TIME
    if absent.all():
        return Encoded(b"null")
    seconds, nanos = np.divmod(numbers, 10**9)
    # Neighbours mostly share their second, and the calendar is the slow part.
    new = np.ones(len(seconds), np.bool_)
    new[1:] = seconds[1:] != seconds[:-1]
    dates = [b'"' + text for text in seconds[new].view("M8[s]").astype("S19").tolist()]
    heads = gather(dates, new.cumsum() - 1)
    millis, finer = np.divmod(nanos, 10**6)
    tails = gather(_MILLIS, millis)
    rows = np.flatnonzero(finer)
    for row, fraction in zip(rows.tolist(), nanos[rows].tolist(), strict=True):
        tails[row] = b'.%09dZ"' % fraction if fraction % 1000 else b'.%06dZ"' % (fraction // 1000)
    for row in np.flatnonzero(absent).tolist():
        heads[row], tails[row] = b"null", b""
    return Encoded(heads, tails)


def time_texts(column: NDArray[Any]) -> list[str]:
    """The times as `times` writes them, without the quotes."""
    return [text[6:-2].decode() for text in objects({"t": times(column)}, len(column))]


def _pieces(column: Any) -> Iterator[Piece]:
    if isinstance(column, Encoded):
        yield from column.pieces
    elif isinstance(column, dict):
        yield b"{"
        for index, (name, inner) in enumerate(column.items()):
            yield b"," * bool(index) + orjson.dumps(name) + b":"
            yield from _pieces(inner)
        yield b"}"
    elif isinstance(column, list):
        yield b"["
        for index, item in enumerate(column):
            yield b"," * bool(index)
            yield from _pieces(item)
        yield b"]"
    elif column.dtype.kind in "OU":
        yield strings(column.tolist())
    elif isinstance(column, np.ma.MaskedArray):
        yield orjson.dumps(column.tolist())[1:-1].split(b",")
    elif len(column) > _FEW and column.ndim == 1 and _is_constant(column):
        yield _dump(column[:1])[1:-1]
    else:
        depth = column.ndim - 1
        between = b"]" * depth + b"," + b"[" * depth
        yield b"[" * depth
        yield _dump(column)[depth + 1 : -depth - 1].split(between)
        yield b"]" * depth


def _is_constant(column: NDArray[Any]) -> bool:
    bits = column.view(f"u{column.itemsize}")
    return bool(bits[0] == bits[-1] and (bits == bits[0]).all())


def _dump(column: NDArray[Any]) -> bytes:
    return orjson.dumps(np.ascontiguousarray(column), option=orjson.OPT_SERIALIZE_NUMPY)


def objects(columns: dict[str, Any], count: int) -> list[bytes]:
    """Encode ``count`` rows as JSON objects.

    Each column is an array with a row for each object, an `Encoded`, or a dict or list of columns.
    """
    if not count:
        return []
    pieces = list(_pieces(columns))
    template = b"".join(p.replace(b"%", b"%%") if isinstance(p, bytes) else b"%b" for p in pieces)
    varying = [piece for piece in pieces if isinstance(piece, list)]
    rows = zip(*varying, strict=True) if varying else [()] * count
    return list(map(template.__mod__, rows))
