"""Encodes columns as JSON objects, one for each row.

orjson writes each column as one array, and a kernel joins the arrays' items into lines. So no
Python object is made for a cell, and a small batch has little fixed cost.
"""

import re
from collections.abc import Iterator, Sequence
from typing import Any, AnyStr, NamedTuple

import numpy as np
import orjson
from numpy.typing import NDArray

from streamvol.sinks import join

# DEL and the C1 controls, which JSON allows but terminals obey; and Unicode's line separators.
_RAW_CONTROLS = re.compile(rb"\x7f|\xc2[\x80-\x9f]|\xe2\x80[\xa8\xa9]")
_FEW = 16  # A round figure: a shorter column is not worth testing for being constant.


class Coded(NamedTuple):
    """A column of JSON texts, of which each row has the one at its code."""

    texts: Sequence[bytes]
    codes: NDArray[np.integer[Any]]


Piece = bytes | Coded | NDArray[Any]


def strings(texts: Sequence[str]) -> list[bytes]:
    """Encode each text as a JSON string."""
    # As one array, an item to a line: each result of orjson holds kilobytes, however short it is.
    array = escape_controls(orjson.dumps(list(texts), option=orjson.OPT_INDENT_2))
    return array[len(b"[\n  ") : -len(b"\n]")].split(b",\n  ") if len(texts) else []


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


def time_texts(times: NDArray[Any]) -> list[str]:
    """Nanoseconds as `lines` writes times, without the quotes."""
    return str(lines(times.view("M8[ns]"), len(times)), "ascii").replace('"', "").split()


def lines(column: Any, count: int) -> memoryview:
    """Encode ``count`` rows as JSON Lines.

    A column is an array with an item for each row, a `Coded`, the JSON text of every row, or a dict
    or list of columns. Times are written as RFC 3339 in UTC, with as few decimals as they need.
    """
    if not count:
        return memoryview(b"")
    texts: list[bytes | memoryview] = []
    numbers: list[NDArray[Any]] = []
    pieces, bounds = [], [np.empty(0, np.int64)]
    at = choices = room = 0
    for piece in _merged([*_pieces(column), b"\n"]):
        if isinstance(piece, bytes):
            pieces.append((join.SAME, at, at + len(text := piece)))
            room += len(text) * count
        elif isinstance(piece, Coded):
            text, sizes = b"".join(piece.texts), np.array([0, *map(len, piece.texts)])
            pieces.append((join.CHOSEN, choices, len(numbers)))
            bounds.append(at + sizes.cumsum())
            numbers.append(piece.codes)
            choices, room = choices + len(sizes), room + int(sizes[1:][piece.codes].sum())
        elif piece.dtype.kind == "M":
            pieces.append((join.TIME, 0, len(numbers)))
            numbers.append(piece.view(np.int64))
            text, room = b"", room + join.TIME_BYTES * count
        else:
            assert len(piece) == count
            pieces.append((join.NEXT, at, 0))
            texts.append(items := memoryview(_dump(piece))[1:-1])
            text, at, room = b",", at + len(items), room + len(items)
        texts.append(text)
        at += len(text)
    table = np.array(numbers, np.int64).reshape(len(numbers), count)
    text = b"".join([*texts, spare := bytes(join.BLOCK.itemsize)])
    written = np.empty(room + len(spare), np.uint8)
    return written.data[: join.join(text, np.array(pieces), np.concatenate(bounds), table, written)]


def _pieces(column: Any) -> Iterator[Piece]:
    if isinstance(column, bytes | Coded):
        yield column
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
        yield Coded(strings(column.tolist()), np.arange(len(column)))
    elif len(column) > _FEW and _is_constant(column):
        yield _dump(column[:1])[1:-1]
    else:
        yield column


def _merged(pieces: list[Piece]) -> list[Piece]:
    merged: list[Piece] = []
    for piece in pieces:
        if merged and isinstance(piece, bytes) and isinstance(last := merged[-1], bytes):
            merged[-1] = last + piece
        else:
            merged.append(piece)
    return merged


def _is_constant(column: NDArray[Any]) -> bool:
    if column.ndim > 1 or column.dtype.kind == "M" or isinstance(column, np.ma.MaskedArray):
        return False
    bits = column.view(f"u{column.itemsize}")
    return bool(bits[0] == bits[-1] and (bits == bits[0]).all())


def _dump(column: NDArray[Any]) -> bytes:
    if isinstance(column, np.ma.MaskedArray) or not column.size:
        return orjson.dumps(column.tolist())
    return orjson.dumps(np.ascontiguousarray(column), option=orjson.OPT_SERIALIZE_NUMPY)
