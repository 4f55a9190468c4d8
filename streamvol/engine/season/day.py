"""The pattern of the day: three curves of the log variance, each linear between its knots.

The coarse grid learns the day's outline within days, and the fine one its spikes within weeks.
"""

import math
from typing import Any

import numpy as np

from streamvol.engine.season import rounding
from streamvol.engine.season.rounding import days_of, log_of, stored_days, stored_log
from streamvol.jit import Row, Rows, Vector, inner
from streamvol.models.common.algebra import clamp
from streamvol.options.engine import DAY

_KNOTS = (8, 32, 288)  # tuned: the knots of each grid in a day
_PRIOR_VARIANCE = (0.15, 0.03, 0.02)  # tuned: the prior variance of a knot of each grid
_PRIOR_POWER, _MOST_PRIOR = 1.2, 0.5  # tuned: how the last grows with a longer period, and its cap
CLUSTER_VARIANCE = 0.2  # tuned: how the log variance at one time of day varies between days
# `rounding` has no room for more of these two.
_MEMORY_DAYS = 200.0  # tuned: the memory of the curves
MOST_LOG_FACTOR = 4.0  # tuned: the cap on a knot's value
_CLOSED_SHARE = 0.1  # tuned: a time of day with less than this share of the usual steps is closed


def grid_count(period: int) -> int:
    """There is no pattern of the day where a step is a whole one."""
    return len(_KNOTS) if period < DAY else 0


def day_fields(period: int) -> dict[str, Any]:
    knots = np.minimum(_KNOTS, DAY // period)[: grid_count(period)]
    return {
        "knots": knots,
        "offsets": knots.cumsum() - knots,
        "logs": np.zeros(knots.sum(), np.int16),  # The curves, as `rounding` stores them.
        "days": np.zeros(knots.sum(), np.uint8),  # How many days' steps each knot has seen.
    }


def upgrade(period: int, stored: Rows) -> Rows:
    """Stored seasons in today's fields. Format 1 had floats, and counted steps and not days."""
    names = stored.dtype.names or ()
    if "weights" not in names:
        return stored
    kept = [name for name in names if name not in ("curves", "weights")]
    knots, shape = day_fields(period)["knots"], stored.dtype["curves"].shape
    fields = [("logs", np.int16, shape), ("days", np.uint8, shape)]
    rows = np.empty(len(stored), [*((name, stored.dtype[name]) for name in kept), *fields])
    rows[kept] = stored[kept]
    rows["logs"] = np.rint(stored["curves"] * rounding.LOG_UNITS)
    days = stored["weights"] * np.repeat(knots, knots) * (period / DAY)
    rows["days"] = np.rint(np.sqrt(days) * rounding.ROOT_UNITS)
    return rows


def prior_variances(period: int) -> Vector:
    """Of a knot of each grid. Whole hours differ from their neighbours more than minutes do."""
    widening = (_KNOTS[-1] / min(_KNOTS[-1], DAY // period)) ** _PRIOR_POWER
    return np.array([*_PRIOR_VARIANCE[:-1], min(_PRIOR_VARIANCE[-1] * widening, _MOST_PRIOR)])


@inner
def _between(s: Row, grid: int, phase: float) -> tuple[int, int, float]:
    """The knots on either side of a time of day, and the weight of the second."""
    size = s.knots[grid]
    position = phase * size + 0.5
    after = int(position)
    before = after - 1 if after else size - 1
    return s.offsets[grid] + before, s.offsets[grid] + after * (after < size), position - after


@inner
def read(s: Row, phase: float, parts: Vector) -> None:
    """Write each grid's curve at a time of day, from 0 to 1, to ``parts``."""
    for grid in range(len(s.knots)):
        before, after, w = _between(s, grid, phase)
        parts[grid] = (1 - w) * log_of(s.logs[before]) + w * log_of(s.logs[after])


@inner
def learn(
    s: Row, phase: float, score: float, noise: float, length: float, priors: Vector, dither: float
) -> None:
    """Move the knots around a step that lasted ``length`` of a day, as running means would."""
    for grid in range(len(s.knots)):
        share = length * s.knots[grid]  # Of the steps that a knot sees in a day.
        prior = (noise * share + CLUSTER_VARIANCE * (1 - share)) / priors[grid]  # In days.
        before, after, w = _between(s, grid, phase)
        for knot, weight in ((before, 1 - w), (after, w)):
            if weight > 0:
                seen = min(days_of(s.days[knot]) + weight * share, _MEMORY_DAYS)
                moved = log_of(s.logs[knot]) + math.log1p(weight * share * score / (seen + prior))
                s.days[knot] = stored_days(seen, dither)
                s.logs[knot] = stored_log(clamp(moved, -MOST_LOG_FACTOR, MOST_LOG_FACTOR), dither)


@inner
def spacing(s: Row) -> int:
    """The nanoseconds between the finest knots."""
    return int(DAY // s.knots[len(s.knots) - 1]) if len(s.knots) else DAY


@inner
def is_open(s: Row, phase: float, busy: float) -> bool:
    """Whether steps usually come at ``phase``, going by ``busy``, where one has just come."""
    if not len(s.knots):
        return True
    size, first = s.knots[len(s.knots) - 1], s.offsets[len(s.knots) - 1]
    usual = days_of(s.days[first + min(int(busy * size), size - 1)])
    if usual < 1.5:  # Less than two days of it have been seen.
        return True
    return bool(days_of(s.days[first + min(int(phase * size), size - 1)]) >= _CLOSED_SHARE * usual)
