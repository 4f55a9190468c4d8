"""Which market each key trades on, and the sessions of all of them as one table for the kernels.

Market 0 holds the keys that no ``--calendar`` matches. Its sessions are the days of ``--day-end``.
Without that option it has none, and its periods count from 1970 in UTC.
"""

import math
from collections.abc import Mapping, Sequence
from datetime import time
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from streamvol.engine.markets import zones
from streamvol.engine.markets.calendar import Calendar
from streamvol.jit import Ints, Rows, Vector
from streamvol.options import exchanges
from streamvol.options.engine import DAY, MINUTE, SECOND, Options
from streamvol.text import matcher
from streamvol.ticks import NO_TIME

SESSIONS = np.dtype(
    [("open", "i8"), ("close", "i8"), ("length", "f8"), ("listed", "i8"), ("weekend", "i8")]
)
"""A stretch of trading, or where steps are days or longer, a whole period. ``length`` is its open
time over the usual one. It is ``listed`` if a calendar gave its hours."""

LAST_TIME = int(np.iinfo(np.int64).max)
YEAR = 365.2425 * DAY
_FIRST_YEAR, _LAST_YEAR = 1679, 2260  # The whole years that nanoseconds reach.
_SATURDAY = 2  # Days from 1970-01-01 to the first one. A week runs from Saturday to Friday.
_USUAL_OF = 21  # A period's usual length is the median of so many: a month of trading days.


class Table(NamedTuple):
    """Market ``m`` has ``sessions[bounds[m] : bounds[m + 1]]``. Key ``k`` is on ``markets[k]``."""

    sessions: Rows
    bounds: Ints
    markets: Ints  # Empty where all keys are on market 0.


class Timetable:
    """The markets of one engine. It looks up a year's sessions when a tick first comes near it."""

    def __init__(self, options: Options) -> None:
        self._options = options
        self._rules = [exchanges.split(rule) for rule in options.calendar]
        self._names = list(dict.fromkeys(name for _, name in self._rules))
        ranked = sorted(self._rules, key=lambda rule: rule[0] == "*")
        self._matchers = [(matcher([pattern]), name) for pattern, name in ranked]
        self._has_sessions = bool(options.period and (self._rules or options.day_end))
        self._calendars: dict[str, Calendar] = {}
        self._reached: set[int] = set()
        self._yearly: dict[int, float] = {}  # The steps of each market and year.
        self._keys: Sequence[str] = ()
        self._table = Table(np.empty(0, SESSIONS), np.zeros(2, np.int64), np.empty(0, np.int64))

    def table(self, keys: Sequence[str], times: Ints) -> Table:
        """The sessions around these times, and the market of each key. ``keys`` is the bank's."""
        if self._rules:
            self._assign(keys)
        return self.table_around(times)

    def table_around(self, times: Ints) -> Table:
        """`table`, for the keys that it was last given."""
        if self._has_sessions and not (years := _years_of(times)) <= self._reached:
            self._reached |= years
            self._build()
        return self._table

    def market_of(self, key: str) -> int:
        """The first pattern that matches wins, and a calendar with no pattern takes the rest."""
        names = (name for matches, name in self._matchers if matches(key))
        return next((self._names.index(name) + 1 for name in names), 0)

    def sessions_of(self, key: str) -> Rows:
        """This key's part of the latest table, which is empty before the first tick is sampled."""
        market = self.market_of(key)
        return self._table.sessions[self._table.bounds[market] : self._table.bounds[market + 1]]

    def local_times(self, slots: Ints, times: Ints) -> Ints:
        """What the clocks of these keys' markets showed. ``times`` has a row for each slot."""
        if not self._rules:
            return zones.local_times(times, self._options.timezone)
        local, markets = times.copy(), self._table.markets[slots]
        for market in np.unique(markets).tolist():
            zone = self._calendar(market).zone if market else self._options.timezone
            local[markets == market] = zones.local_times(times[markets == market], zone)
        return local

    def steps_per_year(self, slots: Ints, times: Ints) -> Vector:
        """The full periods in each key's calendar, in the year of its time. It may be empty."""
        if not (self._rules and self._has_sessions):
            return np.empty(0)
        counts, period = np.full(len(slots), np.nan), self._options.period
        cases = self._table.markets[slots] * 10_000 + _year(times)
        for case in np.unique(cases[cases >= 10_000]).tolist():
            if case not in self._yearly:
                market, year = divmod(case, 10_000)
                dates, opens, closes = self._calendar(market).sessions([year], ()).T
                within = (closes - opens).sum() * (MINUTE / period)
                days = min(len(np.unique(dates)), YEAR / period)
                self._yearly[case] = within if period < DAY else days
            counts[cases == case] = self._yearly[case]
        return counts

    def open_seconds(self, keys: Sequence[str], since: Ints, now: float) -> Vector:
        """How long each key's exchange has been open between then and now; NaN without one.

        This may be called from another thread.
        """
        seconds, until = np.full(len(keys), np.nan), int(now * SECOND)
        markets = np.array([self.market_of(key) for key in keys]) * (since != NO_TIME)
        year = int(_year(np.array([until]))[0])
        for market in np.unique(markets[markets > 0]).tolist():
            hours = self._calendar(market).sessions([year - 1, year], ())[:, 1:] * 60.0
            passed = np.diff(hours).cumsum().repeat(2)
            passed = np.append(0, passed[:-1])
            then = np.interp(since[markets == market] / SECOND, hours.ravel(), passed)
            seconds[markets == market] = np.interp(now, hours.ravel(), passed) - then
        return seconds.clip(0)

    def stored(self) -> dict[str, Any]:
        """The calendars as plain values, for saved state."""
        return {name: self._calendar(m).stored() for m, name in enumerate(self._names, 1)}

    def restore(self, stored: Mapping[str, Any]) -> None:
        """Take up what `stored` gave, in place of whatever the library says."""
        self._calendars |= {name: Calendar(name, one) for name, one in stored.items()}
        self._reached, self._yearly = set(), {}

    def _calendar(self, market: int) -> Calendar:
        if (name := self._names[market - 1]) not in self._calendars:
            self._calendars[name] = Calendar(name)
        return self._calendars[name]

    def _assign(self, keys: Sequence[str]) -> None:
        # The bank makes a new list when it forgets keys, and otherwise only adds to it.
        known = self._table.markets[: len(keys) if keys is self._keys else 0]
        if len(known) < len(keys) or keys is not self._keys:
            new = np.array([self.market_of(key) for key in keys[len(known) :]], np.int64)
            self._keys, self._table = keys, self._table._replace(markets=np.append(known, new))

    def _build(self) -> None:
        options, span = self._options, max(self._options.period, DAY) / YEAR
        back, ahead = math.ceil(2 * _USUAL_OF * span), math.ceil(2 * (options.horizon + 1) * span)
        near = {year + n for year in self._reached for n in range(-back, ahead + 1)}
        years = sorted(year for year in near if _FIRST_YEAR <= year <= _LAST_YEAR)
        tables = [np.empty(0, SESSIONS)]
        if options.day_end:
            clock = time.fromisoformat(options.day_end)
            days = np.vstack([zones.day_ends(year, clock, options.timezone) for year in years])
            tables = [_sessions(days, options.period, listed=False)]
        for market in range(1, len(self._names) + 1):
            hours = self._calendar(market).sessions(years, self._reached)
            tables.append(_sessions(hours, options.period, listed=True))
        bounds = np.cumsum([0, *map(len, tables)])
        self._table = Table(np.concatenate(tables), bounds, self._table.markets)


def _sessions(hours: Ints, period: int, *, listed: bool) -> Rows:
    """The table of one market, from rows of a date, an open and a close."""
    dates, opens, closes = hours.T
    lengths = np.ones(len(dates))
    if period >= DAY:
        firsts = np.unique((dates - _SATURDAY) // (period // DAY), return_index=True)[1]
        minutes = np.add.reduceat(closes - opens, firsts)
        recent = sliding_window_view(np.pad(minutes, (_USUAL_OF - 1, 0), "edge"), _USUAL_OF)
        lengths = minutes / np.median(recent, axis=1) if listed else np.ones(len(firsts))
        dates, opens, closes = dates[firsts], opens[firsts], np.maximum.reduceat(closes, firsts)
    table = np.zeros(len(dates) + 1, SESSIONS)
    table["open"], table["close"] = np.append(opens, closes[-1]), np.append(closes, 0)
    table["open"] *= MINUTE
    table["close"] *= MINUTE
    table["close"][-1] = LAST_TIME  # The last row takes whatever lies beyond the years in reach.
    table["length"], table["listed"] = np.append(lengths, 1), listed
    table["weekend"][:-1] = (period == DAY) & ((dates - _SATURDAY) % 7 < 2) & (not listed)
    return table


def _year(times: Ints) -> Ints:
    years = times.view("datetime64[ns]").astype("datetime64[Y]").view(np.int64) + 1970
    return years.clip(_FIRST_YEAR, _LAST_YEAR)


def _years_of(times: Ints) -> set[int]:
    if not len(times := times[times != NO_TIME]):
        return set()
    first, last = _year(np.array([times.min(), times.max()])).tolist()
    return {first, last} if last - first < 2 else set(np.unique(_year(times)).tolist())
