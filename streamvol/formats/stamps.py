"""What bare numbers in a time's field are: dates written as digits, day numbers or epoch times."""

import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from itertools import pairwise

from streamvol.errors import InputError
from streamvol.formats import words
from streamvol.formats.decoded import Unreadable
from streamvol.formats.layout import Layout
from streamvol.formats.numbers import is_missing
from streamvol.formats.times import LATEST, UNIT_BOUNDS, UNIT_NAMES, UNITS, TimeParser
from streamvol.text import quoted

_SERIALS = (3_000, 80_000)
"""A spreadsheet's day numbers from 1908 to 2119."""

_LIKELY_SERIALS = (32_000, 52_000)
"""From 1987 to 2042."""

_MONTHS, _YEAR_FIRST = "%Y%m", "%y%m%d"
_COMPACT = {
    "%Y": r"(?:1[89]|20)\d\d",
    _MONTHS: r"(?:1[89]|20)\d{4}",
    _YEAR_FIRST: r"\d{6}",
    "%d%m%y": r"\d{6}",
    "%m%d%y": r"\d{6}",
    "%d%m%Y": r"\d{4}(?:19|20)\d\d",
    "%m%d%Y": r"\d{4}(?:19|20)\d\d",
}
_YEAR_1980 = 315_532_800
_MOST = 0.8


def _texts(cells: Iterable[object]) -> list[str]:
    return [str(cell).strip() for cell in cells if cell is not None and not is_missing(str(cell))]


def _numbers(texts: Iterable[str]) -> list[float]:
    numbers = []
    for text in texts:
        with suppress(ValueError):
            numbers.append(float(text.replace(",", ".")))
    return numbers


def _times(texts: Iterable[str], form: str, shape: str) -> list[int]:
    """Those of the texts that have this shape and are real dates in this form."""
    parser, times = TimeParser(form), []
    for text in filter(re.compile(shape).fullmatch, texts):
        with suppress(Unreadable):
            times.append(parser(text))
    return times


def number_form(name: str, cells: Iterable[object], in_table: bool = False) -> str | None:
    """The ``--time-format`` of numbers in a time's field; None where their size is to tell."""
    every = _texts(cells)
    texts = every[:200]
    numbers = _numbers(texts)

    def mostly_within(low: float, high: float) -> bool:
        return sum(low < number < high for number in numbers) > _MOST * len(texts)

    digits = _times(texts, "digits", r"(?:18|19|20)(?:\d{6}|\d{10}|\d{12}|\d{15})")
    unit = words.time_unit(name)
    # A count of milliseconds passes through 20240101 too, but no date is named for them.
    if len(digits) > _MOST * len(texts) and not (unit and len(texts[0]) == 8):
        return "digits"
    if unit and mostly_within(-LATEST / UNITS[unit], LATEST / UNITS[unit]):
        return unit
    word = words.word(name)
    is_date = word in words.TIME[3] or "date" in word
    if is_date or word in words.PERIODS:
        forms = _compact_forms(list(dict.fromkeys(every)))
        if len(forms) == 1:
            return forms[0]
        if forms and in_table:
            options = " or ".join(f"--time-format {form}" for form in forms)
            raise InputError(
                f"dates such as {quoted(texts[0])} can be read in several ways: give {options}"
            )
    if is_date:
        return "excel" if mostly_within(*_SERIALS) else None
    if in_table and mostly_within(*_LIKELY_SERIALS):
        if "stamp" in word:
            return "excel"
        raise InputError(
            f"times such as {quoted(texts[0])} may be seconds or a spreadsheet's days: "
            "give --time-format s or --time-format excel"
        )
    return None


def _compact_forms(texts: Sequence[str]) -> list[str]:
    """The patterns that these distinct dates leave open."""
    read = {form: _times(texts, form, shape) for form, shape in _COMPACT.items()}
    most = max(map(len, read.values()))
    if most <= _MOST * len(texts):
        return []
    read = {form: times for form, times in read.items() if len(times) == most}
    if _MONTHS in read:
        # Days would not stop at the twelfth of every month.
        return [_MONTHS] if most > 12 else list(read)
    travel = {form: sum(abs(b - a) for a, b in pairwise(times)) for form, times in read.items()}
    # 240115, 240116 are days in a row, rather than one day of each year.
    if _YEAR_FIRST in travel and most > 1:
        year_first = travel.pop(_YEAR_FIRST)
        if all(year_first < other for other in travel.values()):
            return [_YEAR_FIRST]
    steady = [form for form, times in read.items() if sorted(times) in (times, times[::-1])]
    return steady or list(read)


def _epoch(layout: Layout, cells: Iterable[object]) -> float | None:
    """The middle size of the times, if they are numbers whose size tells their unit."""
    texts = _texts(cells)
    sizes = sorted(map(abs, _numbers(texts)))
    if layout.time_format or len(layout.time) != 1 or 2 * len(sizes) <= len(texts):
        return None
    return sizes[len(sizes) // 2]


def epoch_unit(layout: Layout, cells: Iterable[object]) -> str | None:
    """The unit that the size of these times gives them."""
    size = _epoch(layout, cells)
    return None if size is None else list(UNITS)[sum(size >= bound for bound in UNIT_BOUNDS)]


def doubt_about_epoch(layout: Layout, cells: Sequence[object]) -> str | None:
    """A warning where times fall so near 1970 that they are unlikely to be epoch times."""
    size, unit = _epoch(layout, cells), epoch_unit(layout, cells)
    if size is None or unit is None or size * UNITS[unit] >= _YEAR_1980 * UNITS["s"]:
        return None
    return (
        f"taking the numbers in {quoted(layout.time[0])} as "
        f"{UNIT_NAMES[unit]} since 1970: if they are not, give --time-format with a unit (s, ms, "
        f"us, ns) or a pattern such as %y%m%d (--time-format {unit} confirms it)"
    )
