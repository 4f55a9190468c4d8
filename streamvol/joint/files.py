"""Reads a file or a pipe of records, in any of the formats that ``run`` writes."""

from collections.abc import Iterator
from contextlib import suppress

from streamvol.joint import forecasts
from streamvol.joint.forecasts import Forecasts
from streamvol.options.input import InputOptions
from streamvol.readers.decoded import Unreadable
from streamvol.readers.detect.rows import cells_of
from streamvol.readers.files.container import MESSAGE_FORMS, UNITS, open_contents
from streamvol.readers.files.lines import Lines
from streamvol.readers.files.source import ByteSource
from streamvol.readers.parse.numbers import parse_number
from streamvol.sinks.encode import without_formula_guard


class RecordFile:
    """A last line without its ending is taken only if ``whole``, since it may still grow."""

    def __init__(self, source: ByteSource, whole: bool) -> None:
        contents = open_contents(source, InputOptions())
        self._form, self._header = contents.form, ""
        self._lines = Lines(contents.chunks, lambda: whole and not source.interrupted)
        self._first = 1  # The number of the latest batch's first line.

    @property
    def unfinished(self) -> bool:
        """Whether a last line was left out."""
        return bool(self._lines.partial.strip())

    def place(self, row: int) -> str:
        """Where a row of the latest batch stands in the file."""
        return f"{UNITS[self._form]} {self._first + row}"

    def batches(self) -> Iterator[Forecasts]:
        """Yield the records as they come, and an empty batch now and then while a pipe is idle."""
        lines = self._lines
        while not lines.ended:
            lines.fill()
            self._first, rows = lines.count + 1, lines.ready.split(b"\n")[:-1]
            lines.use(len(lines.ready))
            if self._form in MESSAGE_FORMS:
                yield forecasts.from_json(rows)
            else:
                yield forecasts.from_mappings(map(self._table_row, rows))

    def _table_row(self, line: bytes) -> object:
        text = line.decode(errors="replace")
        if not self._header and text.strip():
            self._header, self._delimiter = text, max(",;\t", key=text.count)
            self._names = cells_of(text, self._delimiter)
        if text == self._header or not text.strip(",; \t"):
            return None
        cells = cells_of(text, self._delimiter)
        if len(cells) != len(self._names):
            return Unreadable("bad_row", f"it has {len(cells)} cells, not {len(self._names)}")
        record: dict[str, object] = dict(zip(self._names, cells, strict=True))
        for name in record.keys() & forecasts.NUMBERS:
            with suppress(Unreadable):
                record[name] = parse_number(record[name])
        if "key" in record and self._form == "csv":
            record["key"] = without_formula_guard(str(record["key"]))
        return record
