"""Joins pieces of JSON text into lines, in compiled code. `jsonl` prepares the pieces."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamvol.jit import Ints, Rows, inner, kernel
from streamvol.ticks import NO_TIME

Bytes = NDArray[np.uint8]

# A piece is a row of three numbers: its kind, and two that are explained here.
SAME = 0  # The text from the first to the second, in every line.
NEXT = 1  # The next item of the JSON array in which the first stands. That moves on as it is used.
CHOSEN = 2  # A text that a row of `numbers`, the second, chooses among `bounds` from the first on.
TIME = 3  # The nanoseconds in a row of `numbers`, the second, as RFC 3339 in quotes, or null.
TIME_BYTES = 32

BLOCK = np.dtype([("bytes", "u1", 32)])
"""Text is copied a block at a time, so it and the lines need one block of spare room at the end."""

_WORD = np.dtype([("bits", "<u8")])
_OPEN, _CLOSE, _QUOTE, _ZERO = b'[]"0'
_NULL = np.frombuffer(b"null", np.uint8)
_ONES, _COMMAS, _HIGH_BITS = (np.uint64(0x0101010101010101 * byte) for byte in b"\x01,\x80")
_PLACES = np.uint64(0x0001020304050607)


def join(text: bytes, pieces: Ints, bounds: Ints, numbers: Ints, lines: Bytes) -> int:
    """Write a line for each column of ``numbers``, and return their size. They must fit."""
    read = np.frombuffer(text, np.uint8), _at_each_byte(text, _WORD), _at_each_byte(text, BLOCK)
    return _join(*read, pieces, bounds, numbers, lines, _at_each_byte(lines, BLOCK))


def _at_each_byte(buffer: Any, dtype: np.dtype[Any]) -> Rows:
    """Overlapping items, of which one begins at each byte."""
    return np.ndarray(len(buffer) - dtype.itemsize + 1, dtype, buffer, strides=(1,))


@kernel
def _join(
    text: Bytes,
    words: Rows,
    blocks: Rows,
    pieces: Ints,
    bounds: Ints,
    numbers: Ints,
    lines: Bytes,
    line_blocks: Rows,
) -> int:
    at = 0
    for line in range(numbers.shape[1]):
        for p in range(len(pieces)):
            kind, start, end = pieces[p, 0], pieces[p, 1], pieces[p, 2]
            if kind == TIME:
                at = _write_time(numbers[end, line], lines, at)
                continue
            if kind == CHOSEN:
                choice = start + numbers[end, line]
                start, end = bounds[choice], bounds[choice + 1]
            elif kind == NEXT:
                end = _end_of_list(text, start) if text[start] == _OPEN else _comma(words, start)
                pieces[p, 1] = end + 1
            # An unsigned index cannot count from the end, which saves a test.
            line_blocks[np.uint64(at)] = blocks[np.uint64(start)]
            while end - start > 32:
                at, start = at + 32, start + 32
                line_blocks[at] = blocks[start]
            at += end - start
    return at


@inner
def _comma(words: Rows, at: int) -> int:
    """The place of the next comma, found eight bytes at a time. One follows the last item too."""
    while True:
        others = words[np.uint64(at)].bits ^ _COMMAS
        zeros = (others - _ONES) & ~others & _HIGH_BITS
        if zeros:
            lowest = (zeros & (~zeros + np.uint64(1))) >> np.uint64(7)
            return at + int(np.int64((lowest * _PLACES) >> np.uint64(56)))
        at += 8


@inner
def _end_of_list(text: Bytes, at: int) -> int:
    depth = 1
    while depth:
        at += 1
        depth += int(text[at] == _OPEN) - int(text[at] == _CLOSE)
    return at + 1


@inner
def _write_time(time: int, lines: Bytes, at: int) -> int:
    """With 0, 3, 6 or 9 decimals. The date comes from the days by Howard Hinnant's method."""
    if time == NO_TIME:
        for k in range(4):
            lines[at + k] = _NULL[k]
        return at + 4
    seconds, fraction = time // 10**9, time % 10**9
    days, clock = seconds // 86_400 + 719_468, seconds % 86_400  # From the first of March, year 0.
    era, day = days // 146_097, days % 146_097
    year = (day - day // 1460 + day // 36_524 - day // 146_096) // 365
    day -= 365 * year + year // 4 - year // 100
    month = (5 * day + 2) // 153
    at = _write_number(_QUOTE, 400 * era + year + (month >= 10), 4, lines, at)
    at = _write_number(ord("-"), (month + 2) % 12 + 1, 2, lines, at)
    at = _write_number(ord("-"), day - (153 * month + 2) // 5 + 1, 2, lines, at)
    at = _write_number(ord("T"), clock // 3600, 2, lines, at)
    at = _write_number(ord(":"), clock // 60 % 60, 2, lines, at)
    at = _write_number(ord(":"), clock % 60, 2, lines, at)
    if fraction:
        digits = 9
        while fraction % 1000 == 0:
            fraction, digits = fraction // 1000, digits - 3
        at = _write_number(ord("."), fraction, digits, lines, at)
    lines[at], lines[at + 1] = ord("Z"), _QUOTE
    return at + 2


@inner
def _write_number(mark: int, number: int, digits: int, lines: Bytes, at: int) -> int:
    lines[at] = mark
    rest, ten = np.uint64(number), np.uint64(10)  # Unsigned division is the cheaper.
    for k in range(digits, 0, -1):
        lines[at + k], rest = np.uint64(_ZERO) + rest % ten, rest // ten
    return at + digits + 1
