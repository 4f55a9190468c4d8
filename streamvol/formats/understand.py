"""A first look at the lines of a file, to settle how all of them are read."""

import logging
import re
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import asdict, dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np
import orjson

from streamvol.engine.ticks import NO_TIME, Ticks
from streamvol.errors import InputError
from streamvol.formats import agreement, table, words
from streamvol.formats.assemble import time_cells
from streamvol.formats.cells import Cells, as_list, shallow, to_numbers
from streamvol.formats.decoded import Decoded
from streamvol.formats.dialect import Dialect, sniff
from streamvol.formats.fields import Column, Finder, column_named
from streamvol.formats.layout import Layout
from streamvol.formats.messages import MessageDecoder
from streamvol.formats.options import NONE, InputOptions
from streamvol.formats.paths import Path, leaves
from streamvol.formats.stamps import number_form
from streamvol.formats.survey import Survey
from streamvol.formats.table import TableDecoder
from streamvol.text import quoted

log = logging.getLogger(__name__)

Blocks = Callable[[int], Iterator[bytes]]
"""All the lines that can be had without using them up, from the given line on."""


class LineDecoder:
    """JSON messages, one to a line, behind the same calls as a table."""

    dialect = None

    def __init__(self, messages: MessageDecoder) -> None:
        self.messages = messages

    @property
    def layout(self) -> Layout:
        return self.messages.layout

    def decode(self, block: bytes, final: bool) -> tuple[Decoded, int]:
        lines = block.split(b"\n")[:-1]
        return replace(self.messages.decode(lines), messages=lines), len(block)


Decoder = TableDecoder | LineDecoder


@dataclass(frozen=True, slots=True)
class Earlier:
    """How the input of an earlier run was understood."""

    layout: Layout | None = None
    dialect: Dialect | None = None

    @classmethod
    def of(cls, stored: Mapping[str, Any]) -> "Earlier":
        layout, dialect = stored.get("layout"), stored.get("dialect")
        return cls(Layout.of(layout) if layout else None, Dialect(**dialect) if dialect else None)

    def decoder(self, options: InputOptions) -> Decoder:
        """For more of the same input. An option that contradicts the earlier run is refused."""
        if self.dialect is None or self.layout is None:
            stored = self.layout.stored() if self.layout else None
            return LineDecoder(MessageDecoder(options, stored, in_file=True))
        columns = [Column(name, name, []) for name in self.dialect.names]
        said = _layout_of(columns, agreement.inherit(options, self.layout))
        return TableDecoder(self.dialect, agreement.agree(self.layout, said, options))


def stored_form(decoder: Decoder) -> dict[str, Any]:
    if isinstance(decoder, LineDecoder):
        return {"layout": decoder.messages.understood()}
    return {"layout": decoder.layout.stored(), "dialect": asdict(decoder.dialect)}


def understand_messages(
    sample: list[bytes], blocks: Blocks, options: InputOptions, earlier: Earlier
) -> LineDecoder:
    if earlier.layout and not earlier.dialect:
        same = MessageDecoder(options, earlier.layout.stored(), in_file=True)
        if same.extract(sample).rows:
            return LineDecoder(same)
    decoder = MessageDecoder(options, in_file=True)
    decoder.extract(sample)
    if decoder.settled:
        survey = Survey(decoder.layout, True, earlier.layout, plain=True)
        for block in blocks(0):
            survey.add(decoder.extract(block.split(b"\n")[:-1]).cells)
            if survey.settled:
                break
        decoder.adopt(survey.result())
        _check_for_a_mixture(sample, decoder, ask_for_key=not earlier.layout)
    decoder.announces = True  # If it is settled only later.
    return LineDecoder(decoder)


def _check_for_a_mixture(sample: list[bytes], decoder: MessageDecoder, ask_for_key: bool) -> None:
    layout, found = decoder.layout, decoder.extract(sample)
    if layout.where or not found.rows:
        return
    parsed = {}
    for row in set(found.rows):
        with suppress(ValueError):
            parsed[row] = orjson.loads(sample[row])
    documents = list(parsed.values())
    if ask_for_key and layout.key in layout.optional and not any(found.cells[layout.key]):
        paths = [
            Path(name) for name in leaves(parsed.get(found.rows[0])) if name not in layout.fields
        ]
        unused = [
            Column(
                path.text,
                path.steps[-1],
                [str(shallow(path.find(parsed.get(row)))) for row in found.rows],
            )
            for path in paths[:50]
        ]
        _refuse_mixed_series(layout, found.cells, unused)
    # A feed's tickers repeat the prices of its trades, which would then count twice.
    for name in ("type", "event", "e", "data.e"):
        kinds = {kind for d in documents if isinstance(kind := Path(name).find(d), str)}
        if len(kinds - {"heartbeat", "buy", "sell", "snapshot", "update"}) > 1:
            listed = ", ".join(map(quoted, sorted(kinds)[:6]))
            log.warning("messages of every %s are read (%s): see --where", quoted(name), listed)


def understand_table(
    sample: list[bytes], blocks: Blocks, options: InputOptions, earlier: Earlier, form: str
) -> TableDecoder | None:
    """None while the sample holds no data."""
    lines = [line.decode(errors="replace") for line in sample]
    delimiter = options.delimiter if form == "csv" else ","
    dialect = sniff(lines, delimiter, 1 if form == "parquet" else options.header)
    if dialect is None:
        return None
    before = earlier.dialect
    if before and dialect.header is None and _fits(lines[dialect.skip], before):
        dialect = replace(before, skip=dialect.skip)
    data = b"".join(line + b"\n" for line in sample[dialect.skip :])
    cells = table.cut(data, dialect, dialect.names, final=True).cells
    columns = [
        Column(name, "" if name == str(number) else name, as_list(cells[name]))
        for number, name in enumerate(dialect.names, 1)
    ]
    if before and earlier.layout and set(earlier.layout.fields) <= set(dialect.names):
        layout = Earlier(earlier.layout, dialect).decoder(options).layout
        layout = replace(layout, **{name: getattr(options, name) for name in agreement.SPELLINGS})
        layout = replace(layout, time_format=layout.time_format or earlier.layout.time_format)
    else:
        layout = _layout_of(columns, options)
    if layout.time and layout.time_format is None:
        layout = replace(
            layout, time_format=number_form(layout.time[0], cells[layout.time[0]], True)
        )

    decoder = TableDecoder(dialect, layout)
    unused = [column for column in columns if column.name not in layout.fields]
    # Between unquoted commas there is no room for a decimal comma, so a point is one.
    plain = form == "parquet" or (dialect.delimiter == "," and not re.search(rb'"-?[\d.,]+"', data))
    survey = Survey(layout, dialect.delimiter != ";", earlier.layout, plain)
    others = [] if plain else [column.filled for column in unused[:50]]
    for block in blocks(dialect.skip):
        survey.add(decoder.cut(block, final=True)[0].cells, others)
        others = []
        if survey.settled:
            break
    layout = survey.result()
    if layout.key is None and options.key != NONE and not earlier.layout:
        _refuse_mixed_series(layout, cells, unused)
    return TableDecoder(dialect, layout)


def _fits(line: str, dialect: Dialect) -> bool:
    return not table.cut(f"{line}\n".encode(), dialect, [], final=True).rejects


def _layout_of(columns: list[Column], options: InputOptions) -> Layout:
    return Finder(columns, options, lambda *name: column_named(columns, *name), True).layout()


def _refuse_mixed_series(layout: Layout, cells: Mapping[str, Cells], unused: list[Column]) -> None:
    """Several series read as one give nonsense, so ask about a column that seems to part them."""
    values = to_numbers(cells[layout.prices[0]], layout.decimal, {})
    stamps = as_list(time_cells(layout, cells)) if layout.time else []
    times = [shallow(stamp) for stamp in stamps if stamp is not None]
    for column in unused[:50] if not layout.where else ():
        labels = column.cells
        if not 2 <= len(set(labels)) <= len(labels) / 2 or column.word in ("side", "type"):
            continue
        if column.dated or (column.numeric and not _names_things(column)):
            continue
        groups = defaultdict(list)
        for label, value in zip(labels, values.tolist(), strict=True):
            groups[label].append(value)
        within = np.nansum([abs(b - a) for group in groups.values() for a, b in pairwise(group)])
        smoother = len(labels) >= 6 and 5 * within < np.nansum(np.abs(np.diff(values)))
        named = column.word in ("id", "name") and not column.numeric
        pairs = set(zip(times, labels, strict=False))
        if (
            named
            or smoother
            or (len(pairs) == len(times) >= 1.8 * len(set(times)) and len(times) >= 6)
        ):
            raise InputError(
                f"{quoted(column.name)} seems to tell several series apart: give "
                f"--key {quoted(column.name)}, or --key none if all rows are one series"
            )


def _names_things(column: Column) -> bool:
    return bool({"id", "code", "permno", "channel", "unit"} & set(words.parts(column.label)))


def first_cells(decoder: Decoder, sample: bytes) -> dict[str, list[Any]]:
    """The cells of each field that is read, as they are written."""
    found: Mapping[str, Cells]
    if isinstance(decoder, LineDecoder):
        found = decoder.messages.extract(sample.split(b"\n")[:-1]).cells
    else:
        found = decoder.cut(sample, final=True)[0].cells
    return {name: list(map(shallow, as_list(cells))) for name, cells in found.items()}


def has_local_times(decoder: Decoder, sample: bytes) -> bool:
    """Whether the times name no zone, so that ``--timezone`` decides what they mean."""
    if decoder.layout.timezone is None:
        return False
    times = []
    for zone in ("UTC", "Asia/Tokyo"):
        layout = replace(decoder.layout, timezone=zone)
        trial = Earlier(layout, decoder.dialect).decoder(InputOptions())
        times.append(trial.decode(sample, True)[0].ticks.times.tolist())
    return bool(times[0] != times[1])


def direction(ticks: Ticks) -> int:
    """Positive if more of each key's times rise than fall, negative if clearly more fall."""
    order = np.argsort(ticks.codes, kind="stable")
    codes, times = ticks.codes[order], ticks.times[order]
    pairs = (codes[1:] == codes[:-1]) & (times[1:] != NO_TIME) & (times[:-1] != NO_TIME)
    rises = int((pairs & (times[1:] > times[:-1])).sum())
    falls = int((pairs & (times[1:] < times[:-1])).sum())
    return -1 if falls > 3 * rises else int(rises > 0)
