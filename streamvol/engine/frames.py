"""Converts Python callers' arrays to a batch of ticks, and records back to columns."""

import re
from datetime import date
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamvol.engine.epochs import DIGITS, may_be_seconds, scales_of
from streamvol.engine.records import ALARM_LISTS, MASKS, Columns, Records
from streamvol.errors import InputError
from streamvol.jit import Ints
from streamvol.models.common.arrays import floats
from streamvol.models.common.input_checks import warn_if_newest_first
from streamvol.text import printable, quoted
from streamvol.ticks import DEFAULT_KEY, NO_TIME, OPTIONAL_COLUMNS, Ticks

_LATEST = 9.2e18  # Nanoseconds: just below the largest int64.
_CHECKED_TIMES = 1000  # So many numbers are tested for being dates. More would only cost time.
_ENOUGH_FALLS = 20  # tuned: times must fall so often before a batch is refused as reversed


def as_ticks(keys: Any, times: Any, values: Any, **optional: Any) -> Ticks:
    """A batch from a caller's arrays. The keywords are optional columns, or None."""
    if times is None:
        warn_if_newest_first(values)
    values = floats(values, "values")
    if values.ndim != 1:
        raise InputError(f"values must have one dimension, not the shape {values.shape}")
    size = len(values)
    names, codes = _coded(keys, size)
    columns: dict[str, Any] = {"keys": codes}
    columns["times"] = np.full(size, NO_TIME) if times is None else nanoseconds(times)
    columns |= {name: _optional(name, x) for name, x in optional.items() if x is not None}
    for name, column in columns.items():
        axes = OPTIONAL_COLUMNS[name].axes if name in OPTIONAL_COLUMNS else 1
        if column.ndim != axes or len(column) != size:
            raise InputError(f"{name} has the shape {column.shape}, and there are {size:,} values")
    ticks = Ticks(names, columns.pop("keys"), values=values, **columns)
    _check_order(ticks)
    return ticks


def lack_zone(times: Any) -> bool:
    """Whether these valid times are dates and clock times with no zone, going by the first."""
    if times is None or getattr(getattr(times, "dtype", None), "tz", None) is not None:
        return False
    first = next((time for time in times if time is not None), None)
    if isinstance(first, str):
        return not re.search(r":\d\d(?:[.,]\d+)? ?(?:Z|UTC|[+-]\d\d(?::?\d\d)?)$", first.strip())
    return isinstance(first, np.datetime64 | date) and getattr(first, "tzinfo", None) is None


def _optional(name: str, given: Any) -> NDArray[Any]:
    kind, column = OPTIONAL_COLUMNS[name], floats(given, name)
    if kind.dtype is np.bool_:
        return np.asarray(np.nan_to_num(column) != 0)
    return column[:, None] if (column.ndim, kind.axes) == (1, 2) else column


def _check_order(ticks: Ticks) -> None:
    if (ticks.times[1:] < ticks.times[:-1]).sum() >= _ENOUGH_FALLS:
        rises, falls = ticks.rises_and_falls()
        if falls >= _ENOUGH_FALLS and falls > 3 * rises:
            raise InputError("the times run backwards: give the ticks oldest first")


def _coded(keys: Any, size: int) -> tuple[list[str], Ints]:
    if keys is None or isinstance(keys, str) or not hasattr(keys, "__iter__"):
        return [DEFAULT_KEY if keys is None else str(keys)], np.zeros(size, np.int64)
    listed = np.asarray(keys).tolist() if hasattr(keys, "__array__") else list(keys)
    try:
        code_of = {key: code for code, key in enumerate(dict.fromkeys(listed))}
    except TypeError:
        raise InputError("each key must be a string or a whole number") from None
    names = [DEFAULT_KEY if key is None or key != key else str(key) for key in code_of]
    return names, np.fromiter(map(code_of.__getitem__, listed), np.int64, len(listed))


def nanoseconds(times: Any) -> Ints:
    """Datetimes, ISO text or epoch numbers as nanoseconds since the epoch."""
    try:
        zoned = getattr(getattr(times, "dtype", None), "tz", None) is not None
        array = np.asarray(times, "datetime64[ns]" if zoned else None)
        if array.dtype.kind in "OUT":
            array = _parsed(array.tolist())
        if array.dtype.kind == "M":
            coarse = array.astype("datetime64[s]")
            if (np.abs(coarse[~np.isnat(coarse)].view(np.int64)) > _LATEST / 1e9).any():
                raise ValueError("one lies outside the years 1679 to 2260")
            return np.array(array, "datetime64[ns]").view(np.int64)
        if array.dtype.kind not in "iuf":
            raise ValueError(f"found {array.dtype}")
        return _from_epoch(array)
    except (TypeError, ValueError, OverflowError) as error:
        cause = printable(str(error).partition("\n")[0], 120)
        raise InputError(f"times must be datetimes, ISO text or epoch numbers: {cause}") from None


def _parsed(times: list[Any]) -> NDArray[Any]:
    """Text, datetime objects or numbers, with None among them. A time without a zone is UTC."""
    import polars as pl

    try:
        column = pl.Series(times)
        if column.dtype == pl.String:
            if len(other := column.filter(~column.str.contains(r"^\d{4}-\d\d-\d\d"))):
                raise ValueError(f"{quoted(other[0])} does not begin with YYYY-MM-DD")
            column = column.str.to_datetime(time_unit="ns", time_zone="UTC")
    except pl.exceptions.PolarsError as error:
        raise ValueError(str(error)) from None
    return column.to_numpy()


def _from_epoch(numbers: NDArray[Any]) -> Ints:
    size = np.nan_to_num(np.abs(numbers.astype(float)))
    unit = scales_of(size)
    if (size > _LATEST / unit).any():
        raise ValueError("one lies outside the years 1679 to 2260")
    if _are_dates(numbers[size > 0]):
        raise ValueError("these look like dates, as YYYYMMDD or longer, so make datetimes of them")
    if numbers.dtype.kind != "f":
        return np.asarray(numbers.astype(np.int64) * unit, np.int64)
    # A float holds today's times to about a microsecond, so finer digits are noise.
    whole, part = np.divmod(np.nan_to_num(numbers.astype(float)), 1)
    times = whole.astype(np.int64) * unit + np.rint(part * unit / 1000).astype(np.int64) * 1000
    return np.where(np.isnan(numbers), NO_TIME, times)


def _are_dates(numbers: NDArray[Any]) -> bool:
    dates = []
    for number in numbers[:_CHECKED_TIMES]:
        if not DIGITS.fullmatch(text := str(int(number))):
            return False
        dates.append(text)
    return bool(dates) and not may_be_seconds(dates)


def as_columns(records: Records) -> dict[str, Any]:
    """One array or list for each field of a record."""
    slots, places = np.unique(records.slots, return_inverse=True)
    fields = dict(records.columns)
    columns: dict[str, Any] = {
        "key": np.array([records.names[slot] for slot in slots.tolist()], object)[places],
        "seq": fields.pop("seq"),
        "time": fields.pop("time"),
        "model": np.full(len(records), records.model, object),
    }
    for name, column in fields.items():
        if name in MASKS:
            columns[name] = [ALARM_LISTS[mask].copy() for mask in column.tolist()]
        else:
            flat = isinstance(column, np.ndarray) and column.ndim == 1
            columns[name] = column if flat else _by_row(column, len(records))
    return columns


def _by_row(column: Columns | list[Any] | NDArray[Any], size: int) -> list[Any]:
    if isinstance(column, dict):
        fields = {name: _by_row(inner, size) for name, inner in column.items()}
        return [{name: rows[i] for name, rows in fields.items()} for i in range(size)]
    if isinstance(column, list):
        items = [_by_row(inner, size) for inner in column]
        return [[rows[i] for rows in items] for i in range(size)]
    cells = column.astype(object)
    if column.dtype.kind == "f":
        cells[~np.isfinite(column)] = None
    return list(cells.tolist())
