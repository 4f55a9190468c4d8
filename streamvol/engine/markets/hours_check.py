"""Watches when a run's first key ticks, and says if its periods or its calendar do not fit."""

import logging

import numpy as np

from streamvol.engine.markets import calendar_fit, cuts
from streamvol.engine.markets.timetable import Timetable
from streamvol.options.engine import DAY, MINUTE, QUARTER_HOUR, Options
from streamvol.text import quoted
from streamvol.ticks import NO_TIME, Ticks

log = logging.getLogger(__name__)

_WITH_CALENDAR = 3 * DAY  # Long enough that a feed which starts before the open is not misjudged.
_WITHOUT = 22 * DAY  # Three weekends.


class HoursCheck:
    """It only ever logs, and once. With calendars, it watches the first key that has one."""

    def __init__(self) -> None:
        self._key: str | None = None
        self._first = NO_TIME
        self._ticked = np.empty(0, np.int64)  # The minutes, or the quarter hours, with a tick.
        self._done = False

    def add(self, ticks: Ticks, options: Options, timetable: Timetable) -> None:
        """Take in a batch that the engine of this timetable has taken."""
        by_utc = options.period > QUARTER_HOUR and not options.day_end and options.input != "level"
        if self._done or not (options.calendar or by_utc):
            return
        if not (timed := (ticks.times != NO_TIME) & ~np.isnan(ticks.values)).any():
            return
        names = filter(timetable.market_of, ticks.names) if options.calendar else iter(ticks.names)
        self._key = self._key or next(names, None)
        self._first = int(ticks.times[timed][0]) if self._first == NO_TIME else self._first
        early = ticks.times < self._first + (_WITH_CALENDAR if options.calendar else _WITHOUT)
        self._done = bool((timed & ~early).any())
        own = np.array([name == self._key for name in ticks.names])[ticks.codes]
        times, before = ticks.times[timed & own & early], len(self._ticked)
        if not options.calendar:
            quarters = (times - (options.bar_stamp == "end")) // QUARTER_HOUR
            self._ticked = np.union1d(self._ticked, quarters)
            self._done |= len(self._ticked) > before and cuts.judge(self._ticked, options)
            return
        self._ticked = np.union1d(self._ticked, times // MINUTE)
        if self._done and self._key is None:
            shown = quoted(ticks.names[0])
            log.warning("no key, such as %s, has matched a pattern of --calendar so far", shown)
        elif self._done and self._key and 0 < options.period < DAY:
            sessions = timetable.sessions_of(self._key)
            calendar_fit.judge(self._key, self._ticked * MINUTE, sessions, options)
