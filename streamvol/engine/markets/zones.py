"""A zone's clock, for arrays of times."""

from datetime import UTC, date, datetime, time, timedelta
from zoneinfo import ZoneInfo

import numpy as np

from streamvol.jit import Ints
from streamvol.options.engine import DAY, QUARTER_HOUR, SECOND
from streamvol.ticks import NO_TIME

_EPOCH = datetime.fromtimestamp(0, UTC)


def local_times(times: Ints, timezone: str) -> Ints:
    """What the zone's clocks showed, as nanoseconds since their own epoch. NO_TIME stays."""
    if timezone == "UTC":
        return times
    zone, timed = ZoneInfo(timezone), times != NO_TIME
    given = times[timed]
    offsets = _offsets(given // DAY, DAY, zone)
    changing = offsets != _offsets(given // DAY + 1, DAY, zone)
    offsets[changing] = _offsets(given[changing] // QUARTER_HOUR, QUARTER_HOUR, zone)
    local = times.copy()
    local[timed] += offsets
    return local


def day_ends(year: int, clock: time, timezone: str) -> Ints:
    """The sessions of a market that never closes, as `exchanges.sessions_of` gives them.

    A day bears the date on which most of it lies, so one that ends before noon ends on the next.
    """
    zone, first = ZoneInfo(timezone), date(year, 1, 1)
    count, later = (date(year + 1, 1, 1) - first).days, int(clock.hour < 12)
    ends = (datetime.combine(first + timedelta(n + later), clock, zone) for n in range(-1, count))
    minutes = np.array([(end - _EPOCH) // timedelta(minutes=1) for end in ends], np.int64)
    dates = (first - _EPOCH.date()).days + np.arange(count)
    return np.column_stack([dates, minutes[:-1], minutes[1:]])


def _offsets(counts: Ints, unit: int, zone: ZoneInfo) -> Ints:
    """The zone's offset from UTC, so many units after the epoch."""
    distinct, places = np.unique(counts, return_inverse=True)
    moments = (_EPOCH + timedelta(seconds=unit // SECOND * n) for n in distinct.tolist())
    seconds = [(at.astimezone(zone).utcoffset() or timedelta()).total_seconds() for at in moments]
    return np.array(seconds, np.int64)[places] * SECOND
