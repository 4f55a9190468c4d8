"""All that the page knows of the keys, in bounded memory."""

import logging
import threading
from collections.abc import Callable, Sequence
from itertools import repeat
from typing import Any, NamedTuple

import numpy as np

from streamvol.engine.records import Columns
from streamvol.jit import Ints, Rows
from streamvol.web.fold import STEP, SUMMARY, Batch, batch_of, fold
from streamvol.web.pulse import Pulse
from streamvol.web.rest import Rest

log = logging.getLogger(__name__)

HISTORY = {100: 1000, 1500: 1000, 3000: 500, 10_000: 150, 25_000: 60, 100_000: 15}
"""The steps that each key keeps, with up to so many keys: 1.5 million in all, at the most."""

MAX_KEYS = max(HISTORY)
MAX_STEPS = max(HISTORY.values())
MAX_ALARMS = 1000  # A round figure.


class Alarm(NamedTuple):
    """A step that raised alarms. Tuples compare by time, and then by arrival."""

    time: int
    number: int
    key: str
    step: tuple[Any, ...]  # As a `STEP`.


class Board:
    """Each key's summary and recent steps, by slot, and the recent alarms.

    One thread writes, and the server's reads. Whoever reads holds `lock`, and never waits for a
    client while doing so.
    """

    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.pulse = Pulse()
        self.alarms_taken = self.left_out = self.era = 0
        self.clear()
        nothing = np.empty(0, np.int64)
        self._fold(nothing, batch_of(dict.fromkeys(Batch._fields, nothing), 0))  # It compiles now.

    def clear(self) -> None:
        """Forget every key, and begin a new `era`, in which slots mean other keys."""
        with self.lock:
            self.era += 1
            self.names: list[str] = []
            self.slot_of: dict[str, int] = {}
            self._summaries, self._history = np.zeros(0, SUMMARY), np.zeros((1, 0), STEP)
            self.rest = Rest(MAX_KEYS)
            self._alarms: dict[tuple[str, int, int], Alarm] = {}
            self._order = np.empty(0, np.int64)

    # Writing.

    def take(self, batch: Batch, slots_of: Callable[[], Ints], rest: Columns) -> None:
        """Take in a batch. ``slots_of`` gives the records' slots, by means of `admit`.

        ``rest`` has what else the records hold, of which only each key's latest is kept.
        """
        with self.lock:
            slots = slots_of()
            self.left_out += int((slots < 0).sum())
            latest = self._fold(slots, batch)
            changed = np.flatnonzero(latest >= 0)
            self.rest.keep(rest, latest[changed], changed)
            self.pulse.beat(len(slots))

    def admit(self, names: Sequence[str]) -> Ints:
        """The slots of distinct keys that are about to get a step; -1 where there is no room."""
        if new := [name for name in names if name not in self.slot_of]:
            start, room = len(self.names), MAX_KEYS - len(self.names)
            if len(new) > room and not self.left_out:
                log.warning("The page holds %s keys, and leaves out any more", f"{MAX_KEYS:,}")
            self.names.extend(new[:room])
            self.slot_of.update(zip(new, range(start, len(self.names)), strict=False))
            if len(self.names) > len(self._summaries):
                self._grow(start)
        return np.fromiter(map(self.slot_of.get, names, repeat(-1)), np.int64, len(names))

    def _grow(self, used: int) -> None:
        capacity, depth = next(size for size in HISTORY.items() if size[0] >= len(self.names))
        summaries, history = np.zeros(capacity, SUMMARY), np.zeros((depth, capacity), STEP)
        summaries[:used] = self._summaries[:used]
        slots, taken = np.arange(used), summaries["taken"][:used]
        for back in range(1, min(depth, taken.max(initial=0)) + 1):
            kept = self._history[(taken - back) % self.depth, slots]
            history[(taken - back) % depth, slots] = kept
        self._summaries, self._history = summaries, history

    def _fold(self, slots: Ints, batch: Batch) -> Ints:
        """Take in steps and their alarms. Return each key's last new row, or -1."""
        latest, rows = np.full(len(self.names), -1, np.int64), np.flatnonzero(batch.alarms != 0)
        raised = np.empty(len(rows), STEP)
        fold(self._summaries, self._history, slots, batch, latest, raised)
        alarming = slots[rows][slots[rows] >= 0]
        self._note_alarms(alarming, raised[: len(alarming)])
        return latest

    def _note_alarms(self, slots: Ints, steps: Rows) -> None:
        rows = np.sort(np.argsort(steps["time"], kind="stable")[-MAX_ALARMS:])
        for slot, step in zip(slots[rows].tolist(), steps[rows].tolist(), strict=True):
            key, (seq, time, *_) = self.names[slot], step
            if (key, seq, time) not in self._alarms:
                self.alarms_taken += 1
                self._alarms[key, seq, time] = Alarm(time, self.alarms_taken, key, step)
        if len(self._alarms) > 2 * MAX_ALARMS:
            self._alarms = {(a.key, a.step[0], a.time): a for a in self.alarms()}

    # Reading.

    @property
    def depth(self) -> int:
        """How many steps each key keeps."""
        return len(self._history)

    @property
    def summaries(self) -> Rows:
        """A `SUMMARY` for each slot."""
        return self._summaries[: len(self.names)]

    def by_name(self) -> Ints:
        """The slots, in the order of their keys."""
        if len(self._order) != len(self.names):
            folded = [name.casefold() for name in self.names]
            self._order = np.array(sorted(range(len(folded)), key=folded.__getitem__), np.int64)
        return self._order

    def recent(self, slot: int, most: int, field: str | None = None) -> Rows:
        """A copy of a key's latest steps, or of one field of them, oldest first."""
        taken, first = self._summaries["taken"][slot], self._summaries["first"][slot]
        begin = max(taken - min(most, self.depth), first)
        history = self._history[field] if field else self._history
        steps: Rows = history[np.arange(begin, taken) % self.depth, slot]
        return steps

    def alarms(self) -> list[Alarm]:
        """The recent alarms, newest first."""
        return sorted(self._alarms.values(), reverse=True)[:MAX_ALARMS]
