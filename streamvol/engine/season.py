"""The time-of-day factor of the variance, learned for each key beside any model."""

import math
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

from streamvol.engine.options import DAY, SECOND
from streamvol.jit import Row, Rows, Vector, inner, kernel, make_row

Ints = NDArray[np.int64]

_QUARTER_HOUR = 900 * SECOND
_MAX_BINS = 288


def season_row(period: int) -> Rows:
    bins = min(DAY // period, _MAX_BINS)
    return make_row("season", level=0.0, count=0.0, sums=np.zeros(bins), weights=np.zeros(bins))


def local_times(times: Ints, timezone: str) -> Ints:
    """What the zone's clocks showed, as nanoseconds since their own epoch."""
    if timezone == "UTC":
        return times
    zone, epoch = ZoneInfo(timezone), datetime.fromtimestamp(0, UTC)
    quarters, places = np.unique(times // _QUARTER_HOUR, return_inverse=True)
    moments = (epoch + timedelta(minutes=15 * quarter) for quarter in quarters.tolist())
    offsets = [(moment.astimezone(zone).utcoffset() or timedelta()) for moment in moments]
    seconds = np.array([offset.total_seconds() for offset in offsets], np.int64)
    return times + seconds[places] * SECOND


@inner
def _factor(s: Row, place: int) -> float:
    return float((s.sums[place] + 10) / (s.weights[place] + 10))


@kernel
def adjust(
    states: Rows, steps: Rows, starts: Ints, period: int, levels: bool, factors: Vector
) -> None:
    """Set each step's scale, learn from it, and fill in the factors of the steps after it."""
    for i in range(len(steps)):
        step = steps[i]
        s = states[step.slot]
        bins = len(s.sums)
        step.scale = math.sqrt(_factor(s, starts[i] % DAY * bins // DAY))
        for k in range(factors.shape[1]):
            factors[i, k] = _factor(s, (starts[i] + (k + 1) * period) % DAY * bins // DAY)
