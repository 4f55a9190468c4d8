"""Assembles cells into ticks: the step that tables and messages share."""

from collections.abc import Callable, Container, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamvol.engine.records import Reject
from streamvol.options.layout import BarFields, Layout
from streamvol.readers.decode.missing import Readings
from streamvol.readers.decode.stamps import assemble_times
from streamvol.readers.decoded import Decoded, Unreadable
from streamvol.readers.parse import cells as convert
from streamvol.readers.parse.bars import to_bars
from streamvol.readers.parse.cells import Cells, Faults
from streamvol.readers.parse.keys import to_keys
from streamvol.text import quoted
from streamvol.ticks import DEFAULT_KEY, NO_TICKS, OPTIONAL_COLUMNS, Ticks

_NAMED = 3  # The most columns that one reject names.


def assemble(
    layout: Layout,
    cells: Mapping[str, Cells],
    rows: NDArray[np.int64],
    rejects: Sequence[Reject],
    stamps: Callable[[NDArray[np.int64]], NDArray[np.int64]] | None = None,
    untimed: Container[int] = (),
) -> Decoded:
    """Convert cells to ticks, adding a reject for each row that cannot be read.

    Cell ``i`` of each field came from ``rows[i]``. ``stamps`` supplies times for rows that have
    none, and the ``untimed`` rows need none. With several value fields, each is a series.
    """
    size = len(rows)
    if not size:
        return Decoded(NO_TICKS, rows, sorted(rejects))
    faults: Faults = {}
    names, codes = [DEFAULT_KEY], np.zeros(size, np.int64)
    if layout.key:
        names, codes = to_keys(layout, cells, faults)
    times = assemble_times(layout, cells, rows, stamps, untimed, faults)

    readings = Readings(layout, cells)
    numbers = partial(readings.numbers, faults=faults)
    convert_to: dict[type, Callable[[str], NDArray[Any]]] = {
        np.float64: numbers,
        np.bool_: lambda name: convert.to_flags(cells[name], faults),
        np.uint64: lambda name: convert.to_ids(cells[name]),
    }
    bars = to_bars(layout, cells, size)
    extras: dict[str, Any] = {} if bars is None else {"bars": bars}
    for name, kind in OPTIONAL_COLUMNS.items():
        convert_one = readings.known if name == "variance_regressor" else convert_to.get(kind.dtype)
        if convert_one and name not in BarFields._fields and (fields := layout.fields_of(kind)):
            parts = list(map(convert_one, fields))
            extras[name] = parts[0] if kind.axes == 1 else np.column_stack(parts)
    width = len(layout.value)
    if layout.bid and layout.ask:
        values = readings.middle(layout.bid, layout.ask, faults)
    elif width == 1:
        values = numbers(layout.value[0])
    else:
        own: list[Faults] = [{} for _ in layout.value]
        values = np.column_stack(list(map(readings.numbers, layout.value, own))).ravel()
        _name_columns(layout.value, own)
        faults = {
            row * width + column: faults.get(row) or found[row]
            for column, found in enumerate(own)
            for row in {*faults, *found}
        }
        prefixes = ["" if name == DEFAULT_KEY else f"{name}/" for name in names]
        names = [prefix + field for prefix in prefixes for field in layout.value]
        codes = (codes[:, None] * width + np.arange(width)).ravel()
        times, rows = times.repeat(width), rows.repeat(width)
        extras = {name: extra.repeat(width, axis=0) for name, extra in extras.items()}
    extras |= readings.bar_prices(values)
    rejects = sorted({*rejects, *(fault.at(int(rows[i])) for i, fault in faults.items())})
    decoded = Decoded(
        Ticks(names, codes, times, values, **extras), rows, rejects, notes=readings.notes
    )
    return decoded.take(np.delete(np.arange(len(rows)), list(faults))) if faults else decoded


def _name_columns(names: Sequence[str], own: Sequence[Faults]) -> None:
    """Add the column's name to each error. Cells of a row that fail alike share one reject."""
    alike: dict[tuple[int, str, str], list[int]] = {}
    for column, found in enumerate(own):
        for row, fault in found.items():
            alike.setdefault((row, fault.reason, str(fault)), []).append(column)
    for (row, reason, cause), columns in alike.items():
        listed = " and ".join(quoted(names[column]) for column in columns[:_NAMED])
        more = f" and {len(columns) - _NAMED:,} more" if len(columns) > _NAMED else ""
        fault = Unreadable(reason, f"in {listed}{more}, {cause}")
        for column in columns:
            own[column][row] = fault
