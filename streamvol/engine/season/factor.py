"""The factor of each step, and of the steps that come next.

    ln factor = sum over the three grids of the `day`, and the `week`, of weight * curve(time)

The curves learn from the ratio of a step's variance to the level of the last few hours. A curve's
weight, stored as ``trust``, falls as far as the curve fails to help a plain EWMA to forecast, so
that where there is no pattern the factor goes back to 1.
"""

import math

import numpy as np

from streamvol.engine.season import day, rounding, week
from streamvol.jit import Ints, Row, Rows, Vector, inner, kernel, make_row, prefetch, scratch
from streamvol.models.common.algebra import clamp, dot, total
from streamvol.models.common.driver import CEILING, FLOOR
from streamvol.options.engine import DAY
from streamvol.ticks import NO_TIME

_LEVEL_DAYS, _LEVEL_STEPS = 0.2, 8.0  # tuned: the memory of the level is the longer of the two
_TRUST_PRIOR, _MOST_TRUST = 10.0, 1.0  # tuned: a curve's weight: its prior information, its cap
_TRUST_INFORMATION = 5000.0  # tuned: the cap on that information, which keeps the weight adapting
_LEAST_NOISE = 0.7  # tuned: the relative variance of a realised variance from many fine returns
_RETURNS_A_RANGE = 3  # tuned: the returns that a bar with a high and a low counts for
_CURVE_TAIL, _MOST_RATIO = 0.05, 20.0  # tuned: the robustness of the curves' score, and its cap
_HEAVY_TAIL, _EWMA_RATE = 0.3, 0.22  # tuned: that of the weights' score; the plain EWMA's rate


def season_row(period: int) -> Rows:
    grids = day.grid_count(period)
    return make_row(
        "season",
        **day.day_fields(period),
        trust=np.ones(grids),
        trust_information=np.zeros(grids),
        recent=np.zeros(grids),  # Each curve, smoothed as the EWMA smooths the squares.
        ewma=0.0,
        level=0.0,
        count=2.0,
        last=np.nan,
        moved=False,  # Whether the latest step's variance was above zero.
        dither=0,
        week=week.week_row(period),
    )


@kernel
def adjust(
    states: Rows,
    steps: Rows,
    ends: Rows,
    starts: Ints,
    period: int,
    priors: Vector,
    levels: bool,
    factors: Vector,
) -> None:
    """Multiply each step's scale by its own, learn from it, and multiply ``factors`` by the next.

    A row of ``starts`` holds the local start of a step's period, and then those of the periods that
    come next. Where one of these is NO_TIME, it is the next that is usually open.
    """
    length = period / DAY
    for i in range(len(steps)):
        prefetch(states, steps["slot"], i)
        step, start = steps[i], starts[i, 0]
        s = states[step.slot]
        parts = scratch(s.trust)
        factor, weekly = _factor(s, start, period, parts)
        square, noise = _square(step, ends[i])
        if levels:
            square = 0.0 if step.fresh else (step.value - s.last) ** 2
            s.last = step.value
        square /= step.scale**2
        step.scale *= math.sqrt(factor)
        score = 0.0
        # A run of zeros tells of the feed more than of its variance, and would sink the level.
        follows_move, s.moved = s.moved and not step.fresh, square > FLOOR
        if s.moved or follows_move:
            score = _learn_level(s, square / math.exp(total(parts) + weekly), noise, length)
            _learn_trust(s, parts, weekly, square / factor, noise)
        dither = rounding.next_dither(s)
        day.learn(s, _phase(start, period), score, noise, length, priors, dither)
        week.learn(s.week, start, period, score, noise, dither)
        for k in range(factors.shape[1]):
            told = starts[i, k + 1]
            start = _next_open(s, start, starts[i, 0], period) if told == NO_TIME else told
            factors[i, k] *= _factor(s, start, period, parts)[0]


@inner
def _phase(start: int, period: int) -> float:
    """The time of day in the middle of a period, from 0 to 1."""
    return (start + period // 2) % DAY / DAY


@inner
def _factor(s: Row, start: int, period: int, parts: Vector) -> tuple[float, float]:
    """The factor of a period, and the week's curve there. ``parts`` receives those of the day."""
    day.read(s, _phase(start, period), parts)
    weekly = week.read(s.week, start)
    return math.exp(dot(s.trust, parts) + s.week.trust[0] * weekly), weekly


@inner
def _square(step: Row, end: Row) -> tuple[float, float]:
    """The best measure of a step's variance, and that measure's own relative variance."""
    square, count = step.realised if step.fine_count else step.value**2, max(step.fine_count, 1)
    if end.bars:
        square, count = (square + end.ranged + end.gap) / 2, count * _RETURNS_A_RANGE
    return square, _LEAST_NOISE + 2 / count


@inner
def _score(ratio: float, tail: float) -> float:
    """``ratio - 1``, bounded as under a distribution with heavy tails."""
    ratio = min(ratio, 1e9)
    return (ratio - 1) * (1 + tail) / (1 + tail * ratio)


@inner
def _learn_level(s: Row, square: float, noise: float, length: float) -> float:
    """Follow the level of the squares, and return this one's score against it."""
    if s.level == 0:
        s.level = s.ewma = square
    score = max(_score(min(square / s.level, _MOST_RATIO), _CURVE_TAIL * noise), -1.0)
    s.count = min(s.count + 1, max(_LEVEL_DAYS / length, _LEVEL_STEPS))
    s.level = clamp(s.level * (1 + score / s.count), FLOOR, CEILING)
    return score


@inner
def _learn_trust(s: Row, parts: Vector, weekly: float, square: float, noise: float) -> None:
    """A scoring step on the loss of an EWMA that is given the factor."""
    score, rate = _score(square / s.ewma, _HEAVY_TAIL * noise), _EWMA_RATE / noise
    for grid in range(len(parts)):
        _reweigh(s, grid, parts[grid], score, noise)
    _reweigh(s.week, 0, weekly, score, noise)
    s.ewma = clamp(s.ewma * (1 + rate * score), FLOOR, CEILING)


@inner
def _reweigh(s: Row, k: int, part: float, score: float, noise: float) -> None:
    g = part - s.recent[k]
    s.recent[k] += _EWMA_RATE / noise * g
    information = min(s.trust_information[k] + g * g / noise, _TRUST_INFORMATION)
    moved = s.trust[k] + g * score / (noise * (information + _TRUST_PRIOR))
    s.trust[k], s.trust_information[k] = clamp(moved, 0.0, _MOST_TRUST), information


@inner
def _next_open(s: Row, start: int, busy: int, period: int) -> int:
    """The start of the period after this one: after a market's close, that of its opening."""
    stride, phase = day.spacing(s), _phase(busy, period)
    for passed in range(0, week.WEEK, stride):
        time = start + period + passed
        if passed and period < stride:
            time -= time % stride
        daily = day.is_open(s, _phase(time, period), phase)
        if daily and week.is_open(s.week, time, busy):
            return time
    return start + period
