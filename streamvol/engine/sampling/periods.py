"""Where one key's periods begin and end.

``sessions`` are those of the key's market. Where there are none, periods count from 1970 in UTC,
and a period's *number* is that count. Otherwise they run from each session's open, the last is cut
short at its close, and a period's number is the time of its end. Either way numbers rise with time.
"""

import math
from typing import NamedTuple

import numpy as np

from streamvol.engine.markets.timetable import LAST_TIME, Table
from streamvol.jit import Ints, Row, Rows, Vector, inner, kernel, make_row
from streamvol.options.engine import DAY, MINUTE, QUARTER_HOUR
from streamvol.ticks import NO_TIME

_OPENS_KEPT = 5  # A week of trading days, of which two may start late or early without effect.
_LEAST_CLOSURE = 60 * MINUTE  # The shortest daily pause of the futures exchanges.
LEAST_PAUSE = 30 * MINUTE  # A slot of the week. A shorter pause tells nothing of the season.
_STUB_SHARE = 0.4  # tuned: a weekend day with ticks in less than this share of the usual is a stub
_SPAN_RATE = 0.2  # tuned: the weight of the latest day in the usual span of a day's ticks


class Period(NamedTuple):
    """``length`` is the period's open time over that of a full one, as far as a calendar says."""

    number: int
    start: int
    length: float
    weekend: bool


def period_row() -> Rows:
    """What a key on a market knows of its open period, and has learned of its day."""
    return make_row(
        "period",
        start=NO_TIME,
        length=1.0,
        weekend=False,
        first=NO_TIME,  # The time of the period's first value.
        usual_span=0.0,  # From the first value of a day to its last.
        stubs=False,  # Whether the latest weekend day was a stub.
        bar=LAST_TIME,  # The shortest gap between two values.
        day=NO_TIME,  # The close of the latest session with a value.
        opens=np.full(_OPENS_KEPT, -1, np.int16),  # Quarter hours to the first value of each day.
        open=0,  # Their median, in nanoseconds.
    )


@inner
def rows_of(table: Table, slot: int) -> slice:
    """Which of the table's sessions are those of this key."""
    market = table.markets[slot] if len(table.markets) else 0
    return slice(table.bounds[market], table.bounds[market + 1])


@inner
def _session_at(sessions: Rows, time: int) -> int:
    """The first session that closes after this time."""
    low, high = 0, len(sessions) - 1
    while low < high:
        middle = (low + high) // 2
        low, high = (low, middle) if time < sessions[middle].close else (middle + 1, high)
    return low


@inner
def moment_of(sessions: Rows, time: int, at_end: bool) -> int:
    """The time that places a tick. One that is stamped with an exchange's close precedes it."""
    if not at_end and len(sessions) and sessions[0].listed:
        k = _session_at(sessions, time)
        at_end = k > 0 and sessions[k - 1].close == time < sessions[k].open
    return time - at_end


@inner
def period_at(s: Row, sessions: Rows, size: int, time: int) -> Period:
    """The period that holds this time. Before a market opens, it is the day's first."""
    if not len(sessions):
        return Period(time // size, time // size * size, 1.0, False)
    session = sessions[_session_at(sessions, time)]
    if size >= DAY:
        return Period(session.close, session.open, session.length, session.weekend != 0)
    origin = min(session.open + s.open, session.close - 1)
    start = origin + max(time - origin, 0) // size * size
    end = start + min(size, session.close - start)
    length = (end - start) / size if session.listed else 1.0
    return Period(end, start, length, False)


@inner
def end_of(sessions: Rows, size: int, number: int) -> int:
    return number if len(sessions) else min(number + 1, LAST_TIME // size) * size


@inner
def period_for(s: Row, sessions: Rows, size: int, time: int, closed: int) -> Period:
    """The period that takes a tick of this time, where none up to ``closed`` may open again."""
    period = period_at(s, sessions, size, time)
    if period.number > closed:
        return period
    return period_at(s, sessions, size, end_of(sessions, size, closed))


@inner
def follows_closure(s: Row, sessions: Rows, time: int, began: int, gap: int) -> bool:
    """Note a value within the day, and say whether its market was closed since the one before.

    Its bar ``began`` at or before ``time``, and ``gap`` is the time since that other value. Where
    no calendar gives the open, this learns it.
    """
    session = sessions[_session_at(sessions, time)]
    # Prints that spill over the end of the day before are not this one's open.
    since = time - gap - session.open
    spilled = not session.listed and gap - s.bar >= max(s.bar, LEAST_PAUSE, since)
    is_new, is_first = session.close != s.day, s.day == NO_TIME
    if not (is_new or spilled):
        return False
    # A day with nothing but such prints has had no open, so this one takes its place.
    is_further = is_new and (is_first or time - gap - (s.day - DAY) >= LEAST_PAUSE)
    s.day = session.close
    # A feed that is started in the first half of a day is not likely to have met an open.
    if not session.listed and (not is_first or session.close - time < DAY // 2):
        for k in range(_OPENS_KEPT - 1 if is_further else 0, 0, -1):
            s.opens[k] = s.opens[k - 1]
        s.opens[0] = min(max(began - session.open, 0), DAY) // QUARTER_HOUR
        s.open = _median(s.opens) * QUARTER_HOUR
    return bool(gap - s.bar >= max(s.bar, _LEAST_CLOSURE))


@inner
def _median(opens: Ints) -> int:
    """The median of those that are not below zero. Of an even number, it is the lower one."""
    median = LAST_TIME
    for candidate in opens:
        excess = 0
        for other in opens:
            excess += (0 <= other <= candidate) - (other > candidate)
        if candidate >= 0 and excess >= 0:
            median = min(median, candidate)
    return median


@inner
def is_stub(s: Row, last: int) -> bool:
    """Whether the open day, whose last value came at ``last``, only borders on a weekend."""
    return bool(s.weekend and float(last) - float(s.first) < _STUB_SHARE * s.usual_span)


@inner
def enter(s: Row, period: Period, time: int, last: int) -> None:
    """Open a period with a value at ``time``. The one before had its last value at ``last``."""
    if s.weekend:
        s.stubs = is_stub(s, last)
    elif s.first != NO_TIME:
        span = float(last) - float(s.first)
        s.usual_span += _SPAN_RATE * (span - s.usual_span) if s.usual_span else span
    s.start, s.length, s.weekend, s.first = period.start, period.length, period.weekend, time


@kernel
def look_ahead(
    states: Rows, table: Table, size: int, steps: Rows, ends: Rows, starts: Ints, factors: Vector
) -> None:
    """Fill in when each step's period and the coming ones start, as far as that is known.

    The tick that closed a step names the next period, and a calendar names them all. A short one
    gets its share of the variance, in its end's length, its step's scale and ``factors``.
    """
    for i in range(len(steps)):
        end, slot = ends[i], steps[i].slot
        sessions, time = table.sessions[rows_of(table, slot)], end.next
        if time != NO_TIME and float(time) - float(end.time) < LEAST_PAUSE:
            time = end.time  # So a key that is only sparse gets the same record from a heartbeat.
        night = end.night if size >= DAY else 0.0  # A short day follows a full night.
        end.length = night + (1 - night) * end.length
        steps[i].scale = math.sqrt(end.length)
        starts[i, 0] = _naming(size, end.start, end.time)
        for k in range(factors.shape[1]):
            starts[i, k + 1], factors[i, k] = NO_TIME, 1.0
            if len(sessions) and sessions[0].listed:
                time = end.time if time == NO_TIME else time
                period = period_at(states[slot].market, sessions, size, time)
                starts[i, k + 1], time = _naming(size, period.start, period.number), period.number
                factors[i, k] = night + (1 - night) * period.length
            elif k == 0 and time != NO_TIME:
                starts[i, 1] = _naming(size, time, time + size)


@inner
def _naming(size: int, start: int, end: int) -> int:
    """A period is named by its start, but a day by a time within its own date."""
    return start + (end - start) // 2 if size >= DAY else start
