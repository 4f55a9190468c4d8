"""Encodes records and ticks as JSON, CSV or data frames.

A record's bytes never depend on the others in its batch.
"""

import io
import re
from collections.abc import Iterator, Sequence
from typing import Any, Protocol

import numpy as np
import orjson
import polars as pl
from numpy.typing import NDArray

from streamvol.engine.records import ALARM_LISTS, MASKS, Columns, Records
from streamvol.sinks import jsonl
from streamvol.text import printable
from streamvol.ticks import BAR, NO_TIME, OPTIONAL_COLUMNS, Ticks

# %.f writes 0, 3, 6 or 9 digits: as many as that one time needs.
_RFC_3339 = "%Y-%m-%dT%H:%M:%S%.fZ"
_ALARMS = pl.Series("alarms", ALARM_LISTS, pl.List(pl.String))
_ALARM_TEXTS = pl.Series("alarms", [" ".join(names) or None for names in ALARM_LISTS], pl.String)
_ALARM_JSON = list(map(orjson.dumps, ALARM_LISTS))
_LATER_FIELDS = ("conditions", "annual_volatility", "total_variance")
_FORMULA = re.compile(r"\s*[=+\-@]")


class Encodable(Protocol):
    """A batch of another kind than `Records`, which gives what the functions of these names do."""

    def __len__(self) -> int: ...
    def record_keys(self) -> list[str]: ...
    def record_frame(self) -> pl.DataFrame: ...
    def json_messages(self) -> list[bytes]: ...
    def csv_rows(self) -> tuple[bytes, bytes]: ...


AnyRecords = Records | Encodable


def record_keys(records: AnyRecords) -> list[str]:
    """The key of each record."""
    if not isinstance(records, Records):
        return records.record_keys()
    return jsonl.gather(records.names, records.slots)


def _keys(names: Sequence[str], codes: NDArray[np.int64]) -> pl.Series:
    if len(codes) <= len(names):
        return pl.Series("key", jsonl.gather(names, codes), pl.String)
    return pl.Series("key", list(names), pl.String).gather(codes)


def _times(times: NDArray[Any], as_text: bool) -> pl.Series:
    numbers = np.ascontiguousarray(times).view(np.int64)
    if not as_text:
        return pl.Series("time", numbers.view("M8[ns]")).dt.replace_time_zone("UTC")
    # Neighbouring records often share their time, and writing one is slow.
    new = np.ones(len(numbers), np.bool_)
    new[1:] = numbers[1:] != numbers[:-1]
    texts = pl.Series("time", numbers[new].view("M8[ns]")).dt.to_string(_RFC_3339)
    return texts if new.all() else texts.gather(np.cumsum(new) - 1)


def _series(name: str, column: Any, size: int) -> pl.Series:
    if isinstance(column, dict):
        fields = [_series(field, inner, size) for field, inner in column.items()]
        return pl.DataFrame(fields).to_struct(name) if fields else pl.Series(name, [{}] * size)
    if isinstance(column, list):
        items = [_series(str(index), item, size) for index, item in enumerate(column)]
        return pl.DataFrame(items).select(pl.concat_list(pl.all()).alias(name)).to_series()
    if column.ndim > 1:
        if not column.size:
            return pl.Series(name, [[]] * size, pl.List(pl.Float64))
        return _series(name, column.ravel(), column.size).reshape(column.shape)
    if column.dtype.kind in "OU":
        return pl.Series(name, column.tolist(), pl.String)
    if isinstance(column, np.ma.MaskedArray):
        return pl.Series(name, column.tolist(), pl.Int64)
    return pl.Series(name, np.ascontiguousarray(column), nan_to_null=True)


def record_frame(records: AnyRecords) -> pl.DataFrame:
    """The records as a data frame with native times, for Parquet."""
    if not isinstance(records, Records):
        return records.record_frame()
    return _frame(records, records.columns, _ALARMS, as_text=False)


def _frame(records: Records, columns: Columns, alarms: pl.Series, as_text: bool) -> pl.DataFrame:
    size = len(records)
    made = [_keys(records.names, records.slots)]
    for name, column in columns.items():
        if name == "time":
            model = pl.Series("model", [records.model]).new_from_index(0, size)
            made += [_times(column, as_text), model]
        elif name in MASKS:
            made.append(alarms.gather(column).alias(name))
        else:
            made.append(_series(name, column, size))
    return pl.DataFrame(made)


def _json_keys(names: Sequence[str], codes: NDArray[np.int64]) -> jsonl.Coded:
    if len(codes) <= len(names):
        return jsonl.Coded(jsonl.strings(jsonl.gather(names, codes)), np.arange(len(codes)))
    return jsonl.Coded(jsonl.strings(names), codes)


def json_lines(records: AnyRecords) -> bytes:
    """The records as JSON Lines."""
    return bytes(json_buffer(records))


def json_buffer(records: AnyRecords) -> bytes | memoryview:
    """`json_lines`, without a copy."""
    if not isinstance(records, Records):
        return b"\n".join([*records.json_messages(), b""])
    columns: Columns = {"key": _json_keys(records.names, records.slots)}
    for name, column in records.columns.items():
        if name in MASKS:
            column = jsonl.Coded(_ALARM_JSON, column) if column.any() else _ALARM_JSON[0]
        columns[name] = column
        if name == "time":
            columns["model"] = orjson.dumps(records.model)
    return jsonl.lines(columns, len(records))


def json_messages(records: AnyRecords) -> list[bytes]:
    """Each record as a JSON object of its own, without a line ending."""
    if not isinstance(records, Records):
        return records.json_messages()
    return json_lines(records).split(b"\n")[:-1]


def cell_text(text: str) -> str:
    """Escape text so that neither a spreadsheet nor a terminal will act on it."""
    text = printable(text)
    return "'" + text if _FORMULA.match(text) else text


def without_formula_guard(cell: str) -> str:
    """Take off the apostrophe that `cell_text` puts before what looks like a formula."""
    return cell[1:] if cell[:1] == "'" and _FORMULA.match(cell, 1) else cell


def _flat(name: str, column: Any) -> Iterator[tuple[str, NDArray[Any]]]:
    """Spread nested columns into flat ones with dotted names."""
    if isinstance(column, dict):
        for field, inner in column.items():
            yield from _flat(f"{name}.{field}" if name else field, inner)
    elif isinstance(column, list) or column.ndim > 1:
        items = column if isinstance(column, list) else column.swapaxes(0, 1)
        for number, item in enumerate(items, 1):
            yield from _flat(f"{name}.{number}", item)
    else:
        yield name, column


def csv_rows(records: AnyRecords, header: bytes | None = None) -> tuple[bytes, bytes]:
    """The header and the rows. Lists and objects are spread over columns: ``variances.2``.

    If ``header`` is that of an earlier release, the columns that have come since are left out.
    """
    if not isinstance(records, Records):
        return records.csv_rows()
    used, slots = np.unique(records.slots, return_inverse=True)
    names = [cell_text(records.names[slot]) for slot in used.tolist()]
    safe = Records(records.model, names, slots, records.rows, {})
    frame = _frame(safe, dict(_flat("", records.columns)), _ALARM_TEXTS, as_text=True)
    if header:
        had = header.decode(errors="replace").rstrip("\n").split(",")
        frame = frame.drop(name for name in frame.columns if _came_after(name, had))
    frame.write_csv(buffer := io.BytesIO(), include_header=False)
    return frame.clear().write_csv().encode(), buffer.getvalue()


def _came_after(name: str, had: list[str]) -> bool:
    """Whether the same options give this column now, and did not when a file had these."""
    if name in had or "conditions" in had:
        return False
    if name.startswith("detail."):
        return any(column.startswith("detail.") for column in had)
    return name in _LATER_FIELDS


def _tick_values(ticks: Ticks, input: str) -> Columns:
    found = ticks.columns()
    columns = {"price" if input == "price" else "value": ticks.values}
    columns |= {c.message_field: found[n] for n, c in OPTIONAL_COLUMNS.items() if n in found}
    if (breaks := columns.pop("break", None)) is not None and breaks.any():
        columns["break"] = breaks
    if ticks.bars is not None and ticks.bars.max(initial=BAR) == BAR:
        del columns["bar"]
    return columns


def tick_frame(ticks: Ticks, input: str = "price") -> pl.DataFrame:
    """Ticks as a data frame in streamvol's own input format, with only the fields they have."""
    made = [_keys(ticks.names, ticks.codes)]
    if (ticks.times != NO_TIME).any():
        made.append(_times(ticks.times, as_text=True))
    made += [_series(name, x, len(ticks)) for name, x in _tick_values(ticks, input).items()]
    return pl.DataFrame(made)


def tick_messages(ticks: Ticks, input: str = "price") -> list[bytes]:
    """Each tick as a JSON object in streamvol's own input format."""
    front = {"key": _json_keys(ticks.names, ticks.codes), "time": ticks.times.view("M8[ns]")}
    data = bytes(jsonl.lines(front | _tick_values(ticks, input), len(ticks)))
    return data.replace(b',"break":false', b"").replace(b',"time":null', b"").split(b"\n")[:-1]
