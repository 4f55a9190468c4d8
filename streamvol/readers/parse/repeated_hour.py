"""Resolves local times in the hour that clocks show twice, when summer time ends."""

import math
from dataclasses import replace
from datetime import UTC, datetime, timedelta, tzinfo
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from streamvol.options.engine import DAY, QUARTER_HOUR, SECOND
from streamvol.readers.parse.times import MINUTE
from streamvol.ticks import NO_TIME, Ticks

_HOUR, _WEEK = 60 * MINUTE, 7 * DAY
_SLACK = 5 * SECOND  # tuned: how far a row of an hourly series may be from its place
_OVER = 4 * _HOUR  # A key whose time is so far on has left the repeated hour behind.
_IRREGULAR, _ALONE, _HOURLY = range(3)


class RepeatedHour:
    """Takes a time in that hour as its first occurrence, until its key's clock has gone back.

    In hourly rows the clock does not go back, but stands still for one row.

    ``seen`` is saved in the state. It holds each key's last time in or just before such an hour, as
    it was parsed, whether that was the second occurrence, and whether the key's rows are hourly.
    Keys beyond the ``most`` that it may hold always get the first occurrence.
    """

    def __init__(
        self, zone: tzinfo, seen: dict[str, list[int]] | None = None, most: float = math.inf
    ) -> None:
        self._zone, self._most = zone, most
        self.seen = dict(seen or {})

    def resolve(self, ticks: Ticks) -> Ticks:
        """Move the ticks of the second occurrence later. The ticks must come oldest first."""
        shifts, near = self._shifts(ticks.times)
        if not self.seen and not near.any():
            return ticks
        watched = np.array([name in self.seen for name in ticks.names], np.bool_)
        watched[ticks.codes[near]] = True
        rows = np.flatnonzero(watched[ticks.codes] & (ticks.times != NO_TIME))
        times = ticks.times.copy()
        columns = (rows, ticks.codes[rows], times[rows], shifts[rows], near[rows])
        for row, code, time, shift, is_near in zip(*(c.tolist() for c in columns), strict=True):
            key = ticks.names[code]
            if is_near:
                times[row] += shift * self._is_second(key, time, shift)
            elif key in self.seen and time - self.seen[key][0] > _OVER:
                del self.seen[key]
        return replace(ticks, times=times)

    def _is_second(self, key: str, time: int, shift: int) -> bool:
        """Follow a key to its next time. ``shift`` is 0 in the hour before the repeated one."""
        entry = self.seen.get(key)
        if entry is None or abs(time - entry[0]) > _OVER:
            if entry or len(self.seen) < self._most:
                self.seen[key] = [time, 0, _IRREGULAR if shift else _ALONE]
            return False
        last, was_second, pace = (*entry, _IRREGULAR)[:3]
        if not shift:
            # A late tick from before the hour says nothing of where the clock now stands.
            if not _shift(self._zone, last // QUARTER_HOUR):
                self.seen[key] = [time, 0, _ALONE if time - last > _HOUR - _SLACK else _IRREGULAR]
            return False
        # A smaller step back is a late tick.
        went_back = abs(last - time) < shift and (was_second or 2 * (last - time) >= shift)
        second = bool(went_back or (pace == _HOURLY and abs(time - last) <= _SLACK))
        hourly = pace == _ALONE and abs(time - last - shift) <= _SLACK
        self.seen[key] = [time, int(second), _HOURLY if hourly else _IRREGULAR]
        return second

    def _shifts(self, times: NDArray[np.int64]) -> tuple[NDArray[np.int64], NDArray[np.bool_]]:
        """How much later each time is shown again, and which are at most an hour before that."""
        shifts, near = np.zeros(len(times), np.int64), np.zeros(len(times), np.bool_)
        weeks = times // _WEEK
        known = np.unique(weeks[times != NO_TIME]).tolist()
        if changing := [week for week in known if _goes_back(self._zone, week)]:
            rows = np.flatnonzero(np.isin(weeks, changing))
            quarters, which = np.unique(times[rows] // QUARTER_HOUR, return_inverse=True)
            ahead = [[_shift(self._zone, q + n) for n in (0, 4)] for q in quarters.tolist()]
            found = np.array(ahead, np.int64)[which]
            shifts[rows], near[rows] = found[:, 0], found.any(axis=1)
        return shifts, near


@lru_cache(1024)
def _goes_back(zone: tzinfo, week: int) -> bool:
    """Whether the clocks go back within a day of this week since the epoch."""
    before, after = (_local(week * _WEEK + days * DAY, zone).utcoffset() for days in (-1, 8))
    return (after or timedelta()) < (before or timedelta())


@lru_cache(1024)
def _shift(zone: tzinfo, quarter: int) -> int:
    """How much later the clocks show this quarter of an hour again; 0 if they do not."""
    moment = _local(quarter * QUARTER_HOUR, zone)
    now, again = moment.utcoffset(), moment.replace(fold=1).utcoffset()
    return int(((now or timedelta()) - (again or timedelta())).total_seconds()) * SECOND


def _local(time: int, zone: tzinfo) -> datetime:
    """As `datetime.fromtimestamp`, which on Windows refuses times before 1970."""
    return (datetime(1970, 1, 1, tzinfo=UTC) + timedelta(seconds=time // SECOND)).astimezone(zone)
