"""The latest forecast of each key, as a table that is redrawn in place."""

import math
import sys
import threading
from heapq import nsmallest
from typing import Any, NamedTuple

import numpy as np
from rich import box
from rich.console import Console
from rich.live import Live
from rich.table import Table
from rich.text import Text

from streamvol.engine.records import ALARM_LISTS, Records
from streamvol.sinks.encode import AnyRecords
from streamvol.text import counted, printable

_ALARM_SHOWN_FOR_STEPS = 20  # Chosen by hand. It affects only the display.
_LINES_AROUND = 8  # The lines of the screen that are kept for headings, caption and prompt.


class _Number(NamedTuple):
    """A column of numbers. It is shown on a screen of ``width`` or more, if any key has a value."""

    field: str
    title: str
    form: str
    width: int = 0


_WIDE = 100  # A round figure: the columns of a screen that has room for more.
_NUMBERS = (
    _Number("value", "value", ".4g", _WIDE),
    _Number("z", "z", "+.2f"),
    _Number("volatility", "volatility", "#.4g"),
    _Number("annual_volatility", "a year", "#.3g", _WIDE),
    _Number("total_variance", "total var", "#.3g", _WIDE),
    _Number("value_at_risk", "VaR", "#.3g"),
)


class _LastRecord(NamedTuple):
    """What the table shows of a key's latest record. ``numbers`` follows `_NUMBERS`."""

    seq: int
    time: np.datetime64
    ready: bool
    conditions: int
    numbers: tuple[float, ...]


class TableSink:
    """Shows a row for each key. If they do not all fit, those that are not ok are chosen."""

    def __init__(self, console: Console | None = None) -> None:
        self._console = console or Console()
        self._latest: dict[str, _LastRecord] = {}
        self._alarms: dict[str, tuple[int, int]] = {}
        self._model, self._count = "", 0
        self._lock = threading.Lock()
        self._drawn: Table | None = None
        self.note = ""  # Shown under the table.
        self._live = Live(
            console=self._console,
            get_renderable=self._current_table,
            redirect_stdout=False,
            redirect_stderr=sys.stderr.isatty(),
        )

    def write(self, records: AnyRecords) -> None:
        assert isinstance(records, Records)
        if len(records):
            with self._lock:
                self._remember(records)
            self._live.start(refresh=True)

    def sync(self) -> dict[str, Any]:
        return {}

    def close(self) -> None:
        with self._lock:
            self.note, self._drawn = "", None
        self._live.stop()

    def _current_table(self) -> Table:
        """The table, rebuilt if records have come. The thread that redraws calls this."""
        with self._lock:
            if self._drawn is None:
                self._drawn = self._table()
            return self._drawn

    def _remember(self, records: Records) -> None:
        columns, slots, names = records.columns, records.slots, records.names
        self._model, self._count = records.model, self._count + len(records)
        rows = len(slots) - 1 - np.unique(slots[::-1], return_index=True)[1]
        absent = np.broadcast_to(np.nan, len(slots))
        found = (columns.get(number.field, absent)[rows].tolist() for number in _NUMBERS)
        numbers = zip(*found, strict=True)
        picked = [columns["seq"][rows].tolist(), columns["time"][rows], columns["ready"][rows]]
        picked.append(columns["conditions"][rows].tolist())
        for slot, *fields in zip(slots[rows].tolist(), *picked, numbers, strict=True):
            self._latest[names[slot]] = _LastRecord._make(fields)
        for row in np.flatnonzero(columns["alarms"]).tolist():
            self._alarms[names[slots[row]]] = int(columns["seq"][row]), int(columns["alarms"][row])
        self._drawn = None

    def _recent_alarms(self, key: str) -> int:
        seq, mask = self._alarms.get(key, (0, 0))
        return mask if self._latest[key].seq - seq < _ALARM_SHOWN_FOR_STEPS else 0

    def _urgency(self, key: str) -> tuple[bool, bool, str]:
        return not self._recent_alarms(key), not self._latest[key].conditions, key

    def _state(self, key: str) -> Text:
        """A recent alarm and the conditions in force, which turn from red to yellow as it ages."""
        recent, latest = self._recent_alarms(key), self._latest[key]
        if names := " ".join(ALARM_LISTS[recent | latest.conditions]):
            return Text(names.replace("variance", "var"), "bold red" if recent else "yellow")
        return Text("ok" if latest.ready else "warm-up", "dim")

    def _table(self) -> Table:
        room = max(self._console.height - _LINES_AROUND, 1)
        keys = nsmallest(room, self._latest, self._urgency)
        caption = [self._model, counted(self._count, "record"), counted(len(self._latest), "key")]
        caption += [f"{len(keys)} shown"] * (len(keys) < len(self._latest)) + [self.note]
        table = Table(
            box=box.SIMPLE_HEAD,
            caption=Text(", ".join(filter(None, caption))),
            caption_justify="left",
            padding=(0, 0, 0, 1),
            pad_edge=False,
            show_edge=False,
        )
        width = self._console.width
        shown = {
            i: number
            for i, number in enumerate(_NUMBERS)
            if width >= number.width
            and any(math.isfinite(self._latest[k].numbers[i]) for k in keys)
        }
        table.add_column("key", no_wrap=True, max_width=24 if width >= _WIDE else 12)
        for title in ("step", "time (UTC)", *(number.title for number in shown.values())):
            table.add_column(title, justify="right", no_wrap=True)
        table.add_column("state", no_wrap=True)
        for key in sorted(keys):
            seq, moment, _, _, numbers = self._latest[key]
            table.add_row(
                Text(printable(key, 60)),
                f"{seq:,}",
                "" if np.isnat(moment) else str(moment)[:19].replace("T", " "),
                *(_shown(numbers[i], number.form) for i, number in shown.items()),
                self._state(key),
            )
        return table


def _shown(number: float, form: str) -> str:
    return format(number, form) if math.isfinite(number) else ""
