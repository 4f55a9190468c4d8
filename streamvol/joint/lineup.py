"""Holds records until their step is complete, however they are spread over partitions and files.

A step is *due* once every key has reported for it or gone past it. A key that has done neither is
given up on when both clocks agree: the records' times are past the grace, and the key has since
been silent for a while by the source's clock. That keeps a burst from outrunning a slow worker.
"""

import math
from bisect import bisect_right
from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from streamvol.engine.records import Reject
from streamvol.errors import InputError
from streamvol.jit import Rows, make_row
from streamvol.joint.forecasts import FORECAST, Forecasts
from streamvol.joint.options import MOST_KEYS, JointOptions
from streamvol.joint.part import Part
from streamvol.sinks import jsonl
from streamvol.text import matcher, quoted
from streamvol.ticks import NO_TIME

END = int(np.iinfo(np.int64).max)
"""A time by which every step is due."""

_NEW_KEY = make_row("awaited", latest=NO_TIME, taken=NO_TIME, awaited=False)


class Added(NamedTuple):
    """What became of a batch: the records that are held, and those that are not."""

    chosen: Forecasts  # Those of the keys that match the patterns.
    held: int
    rejects: list[Reject]
    repeated: int  # They had been taken before.


class Lineup(Part):
    """``now`` is always seconds on the source's clock.

    ``closed`` is the time of the last step, and ``mixed`` says that an older key has been heard
    since the newest one came. Each key has the time of its ``latest`` record, and of the last one
    that was ``taken`` into a step or rejected.
    """

    def __init__(self, options: JointOptions) -> None:
        self._options, self._chosen = options, matcher(options.keys)
        self.names: list[str] = []
        self.keys = _NEW_KEY[:0]
        self.row = make_row("lineup", closed=NO_TIME, mixed=False)
        self.held = np.empty(0, FORECAST)
        self._codes: dict[str, int] = {}
        self._arrived: list[Rows] = []  # Held too, and not yet sorted in.
        self.restart_clock()

    def restart_clock(self) -> None:
        """Begin again at 0 on the source's clock."""
        self._overdue_since: dict[int, float] = {}  # Of the keys that were not heard from since.
        self.newest_key_at = 0.0

    def __len__(self) -> int:
        return len(self.held) + sum(map(len, self._arrived))

    @property
    def closed(self) -> int:
        return int(self.row["closed"][0])

    def code_of(self, name: str) -> int | None:
        """The index in ``names`` of a key that has come."""
        if len(self._codes) != len(self.names):
            self._codes = {name: code for code, name in enumerate(self.names)}
        return self._codes.get(name)

    def add(self, batch: Forecasts, now: float) -> Added:
        """Hold the records of the chosen keys whose step is still open."""
        batch, known = batch.of_keys(self._chosen), len(self.names)
        self._admit(batch.names)
        rows, places = batch.rows.copy(), batch.places
        rows["key"] = np.array(list(map(self.code_of, batch.names)), int)[rows["key"]]
        newest, first = len(self.names) - 1, 0
        if newest >= known:
            self.newest_key_at, first = now, int(np.argmax(rows["key"] == newest))
            self.row["mixed"] = False
        self.row["mixed"] |= (rows["key"][first:] != newest).any()

        fresh = rows["time"] > self.keys["taken"][rows["key"]]
        rows, places = rows[fresh], places[fresh]
        self.keys["latest"][rows["key"]] = rows["time"]
        self.keys["awaited"][rows["key"]] = True
        heard = set(rows["key"].tolist())
        since = {code: at for code, at in self._overdue_since.items() if code not in heard}
        self._overdue_since = {code: since.get(code, now) for code in self._overdue()[1]}
        late = rows["time"] <= self.closed
        np.maximum.at(self.keys["taken"], rows["key"][late], rows["time"][late])
        # A key's first record adds nothing to a step, so nothing is lost with it.
        lost = late & ~rows["first"]
        rejects = list(map(self._late, places[lost].tolist(), rows[lost]))
        if not late.all():
            self._arrived.append(rows[~late])
        return Added(batch, int((~late).sum()), rejects, int((~fresh).sum()))

    def _admit(self, names: Sequence[str]) -> None:
        new = [name for name in names if self.code_of(name) is None]
        if new and self.keys["awaited"].sum() + len(new) > MOST_KEYS:
            raise InputError(
                f"there are more keys than the limit of {MOST_KEYS:,}. Choose a group of them "
                "with --keys PATTERN, and give each group a job of its own"
            )
        if new:
            self.names += new
            self.keys = np.append(self.keys, np.resize(_NEW_KEY, len(new)))

    def _late(self, place: int, record: Rows) -> Reject:
        name, time = (
            quoted(self.names[record["key"]]),
            jsonl.time_texts(np.array([record["time"]]))[0],
        )
        return Reject(place, "late", f"the step at {time} had been closed without {name}")

    @property
    def one_by_one(self) -> bool:
        """Whether the input may hold one key after another, so that all must wait for its end."""
        return self.closed == NO_TIME and not self.row["mixed"][0]

    def due(self, now: float, patience: float, opening: float = 0.0) -> int:
        """The time up to which steps may be closed. A key is silent after ``patience`` seconds.

        The first step is not due until no new key has come for ``opening`` seconds.
        """
        if self.closed == NO_TIME and (len(self.names) < 2 or now - self.newest_key_at < opening):
            return NO_TIME
        limit, overdue = self._overdue()
        reached = self.keys["latest"].copy()
        reached[[k for k in overdue if now - self._overdue_since.get(k, 0.0) >= patience]] = limit
        return int(reached[self.keys["awaited"] > 0].min(initial=END))

    def _overdue(self) -> tuple[int, list[int]]:
        """The latest time whose grace is over, and the keys that have not reached it."""
        latest, awaited = self.keys["latest"], self.keys["awaited"] > 0
        limit = int(latest[awaited].max(initial=NO_TIME)) - max(self._options.grace_length, 1)
        return limit, np.flatnonzero(awaited & (latest < limit)).tolist()

    def due_at_end(self) -> int:
        """`due`, at the end of an input that a later run may carry on. The last step waits."""
        times = self.sorted()["time"]
        return min(self.due(math.inf, 0.0), int(times[-1]) - 1) if len(times) else NO_TIME

    def sorted(self) -> Rows:
        """All that is held, by time, and in the order of arrival within a step."""
        if self._arrived:
            rows = np.concatenate([self.held, *self._arrived], dtype=FORECAST)
            self._arrived = []
            self.held = rows[np.argsort(rows["time"], kind="stable")]
        return self.held

    def next_steps(self, until: int, most: int) -> Rows:
        """The records of the first steps up to this time: whole steps, of about ``most`` in all."""
        if until <= self.closed:
            return self.held[:0]
        times = self.sorted()["time"]
        until = min(until, int(times[most])) if len(times) > most else until
        # `searchsorted` would first copy the whole strided column.
        return self.held[: bisect_right(times, until)]

    def close(self, rows: Rows, members: Collection[str]) -> None:
        """Let go of what `next_steps` gave, and stop waiting for the keys that have expired."""
        self.held = self.held[len(rows) :]
        self.row["closed"] = rows["time"][-1]
        np.maximum.at(self.keys["taken"], rows["key"], rows["time"])
        idle = float(self.closed) - self.keys["latest"] > self._options.expiry_length
        for code in np.flatnonzero(idle & self.keys["awaited"]).tolist():
            self.keys["awaited"][code] = self.names[code] in members
