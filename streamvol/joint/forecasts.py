"""The records that ``run`` wrote, as the columns that ``joint`` needs."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import orjson

from streamvol.engine.frames import nanoseconds
from streamvol.engine.records import Reject
from streamvol.errors import InputError
from streamvol.jit import Ints, Rows
from streamvol.readers.decoded import Unreadable
from streamvol.text import quoted
from streamvol.ticks import NO_TIME

NUMBERS = ("seq", "value", "z", "mean", "variance", "value_at_risk")
FORECAST = np.dtype(
    [("time", "i8"), ("key", "i4"), ("first", "?"), ("reading", "?")]
    + [(name, "f8") for name in ("value", "z", "mean", "variance")],
    align=True,
)
"""``key`` indexes a list of names. ``first`` marks a key's first record, and ``reading`` one of
``--input level``, which has no value at risk."""

_LARGEST = 1e100  # Products of such numbers stay finite.
_ABSENT = (None, "")


@dataclass(frozen=True, slots=True)
class Forecasts:
    """A batch of records. ``places`` says which row of the batch each came from."""

    names: Sequence[str]
    rows: Rows
    places: Ints
    rejects: Sequence[Reject]

    def of_keys(self, chosen: Callable[[str], object]) -> "Forecasts":
        """The records of the keys that pass this test, which are named in the order they come."""
        used = [
            code for code in dict.fromkeys(self.rows["key"].tolist()) if chosen(self.names[code])
        ]
        codes = np.full(len(self.names), -1)
        codes[used] = range(len(used))
        rows = self.rows[kept := codes[self.rows["key"]] >= 0]
        rows["key"] = codes[rows["key"]]
        return Forecasts([self.names[code] for code in used], rows, self.places[kept], self.rejects)

    def by_time(self) -> "Forecasts":
        order = np.argsort(self.rows["time"], kind="stable")
        return Forecasts(self.names, self.rows[order], self.places[order], self.rejects)


def from_json(lines: Iterable[bytes | None]) -> Forecasts:
    """Decode lines or messages. Empty ones are passed over."""
    return from_mappings(map(_parsed, lines))


def _parsed(line: bytes | None) -> object:
    try:
        return orjson.loads(line) if line and not line.isspace() else None
    except orjson.JSONDecodeError:
        return Unreadable("bad_message", "it is not JSON")


def from_mappings(records: Iterable[object]) -> Forecasts:
    """Take what is needed of each record. None stands for a row that holds none."""
    codes: dict[str, int] = {}
    rows, stamps, places, rejects = [], [], [], []
    for place, record in enumerate(records):
        if record is not None:
            try:
                key, stamp, *numbers = _fields(record)
            except Unreadable as error:
                rejects.append(error.at(place))
                continue
            rows.append((0, codes.setdefault(key, len(codes)), *numbers))
            stamps.append(stamp)
            places.append(place)
    table = np.array(rows, FORECAST)
    times = _times(list(dict.fromkeys(stamps)))
    table["time"] = [times[stamp] for stamp in stamps]
    timed = table["time"] != NO_TIME
    for row in np.flatnonzero(~timed).tolist():
        if stamps[row] in _ABSENT or stamps[row] != stamps[row]:
            rejects.append(Reject(places[row], "no_time", "it has no time"))
        else:
            rejects.append(Reject(places[row], "bad_time", f"{quoted(stamps[row])} is not a time"))
    return Forecasts(list(codes), table[timed], np.array(places, np.int64)[timed], sorted(rejects))


def _fields(record: object) -> tuple[Any, ...]:
    if isinstance(record, Unreadable):
        raise record
    if not isinstance(record, dict | Mapping):
        raise Unreadable("bad_message", "it is not an object with fields")
    try:
        variance, key, stamp = record["variance"], record["key"], record["time"]
        value, z, mean = record["value"], record["z"], record["mean"]
        value, mean, variance = float(value), float(mean), float(variance)
        z, at_risk = math.nan if z is None else float(z), record.get("value_at_risk", 0)
    except KeyError as error:
        raise Unreadable("bad_message", f"it has no field {quoted(error.args[0])}") from None
    except (TypeError, ValueError, OverflowError):
        raise Unreadable("bad_value", "its value, z, mean or variance is not a number") from None
    if not (abs(value) + abs(mean) < _LARGEST and 0 < variance < _LARGEST**2):
        raise Unreadable("bad_value", "its value, mean or variance is out of range")
    if not isinstance(key, str):
        raise Unreadable("bad_key", f"its key, {quoted(key)}, is not text")
    if isinstance(stamp, list | dict | bool):
        raise Unreadable("bad_time", f"{quoted(stamp)} is not a time")
    reading = at_risk is None or at_risk != at_risk
    return key, stamp, record.get("seq") == 1, reading, value, z, mean, variance


def _times(stamps: list[Any]) -> dict[Any, int]:
    """The nanoseconds of each stamp, or NO_TIME."""
    with suppress(InputError):
        return dict(zip(stamps, nanoseconds(stamps).tolist(), strict=True))
    half = len(stamps) // 2
    return _times(stamps[:half]) | _times(stamps[half:]) if half else dict.fromkeys(stamps, NO_TIME)
