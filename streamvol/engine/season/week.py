"""The pattern of the week: how each of its slots differs from the day's, and whether it is open.

A slot is half an hour, or a step if that is longer, but at most an hour where steps are shorter
than days. Times are those of the market's own clock.
"""

import math

import numpy as np

from streamvol.engine.season.day import CLUSTER_VARIANCE, MOST_LOG_FACTOR
from streamvol.engine.season.rounding import log_of, stored_log
from streamvol.jit import Row, Rows, inner, make_row
from streamvol.models.common.algebra import clamp
from streamvol.options.engine import DAY, MINUTE
from streamvol.ticks import NO_TIME

WEEK = 7 * DAY
_PRIOR_VARIANCE = 0.03  # tuned: the prior variance of a slot's log factor
_MEMORY_WEEKS = 100  # tuned: the memory of a slot. It must fit in a byte
_OPEN_RATE = 0.25  # tuned: the weight of the latest week in how often a slot is open
_ALWAYS, _UNSEEN = 250, 255  # The scale of `open`, and its mark for a slot that has not yet passed.


def week_row(period: int) -> Rows:
    width = DAY if period == DAY else 60 * MINUTE if period >= 60 * MINUTE else 30 * MINUTE
    return make_row(
        "week",
        width=width,
        latest=NO_TIME,  # The last slot that a step has covered, counted from 1970.
        trust=np.ones(1),
        trust_information=np.zeros(1),
        recent=np.zeros(1),
        logs=np.zeros(WEEK // width, np.int16),  # The curve, as `rounding` stores it.
        visits=np.zeros(WEEK // max(width, 60 * MINUTE), np.uint8),  # Weeks, by the hour.
        open=np.full(WEEK // width, _UNSEEN, np.uint8),  # The share of weeks with a step.
    )


@inner
def slot_of(s: Row, start: int) -> int:
    return int(start // s.width % len(s.logs))


@inner
def read(s: Row, start: int) -> float:
    """The curve at the period that begins at ``start``."""
    return log_of(s.logs[slot_of(s, start)])


@inner
def learn(s: Row, start: int, period: int, score: float, noise: float, dither: float) -> None:
    """Take in a step. The slots that have passed without one since the last were closed."""
    first, slot = start // s.width, slot_of(s, start)
    shared = len(s.logs) // len(s.visits)  # The slots that have one count of visits.
    if first != s.latest:
        if s.latest != NO_TIME and first - s.latest < len(s.logs):  # Longer is an outage.
            for skipped in range(s.latest + 1, first):
                _note(s, skipped % len(s.logs), 0)
        if first // shared != s.latest // shared:
            s.visits[slot // shared] = min(s.visits[slot // shared] + 1, _MEMORY_WEEKS)
        s.latest = first + max(period // s.width - 1, 0)
        for covered in range(first, s.latest + 1):
            _note(s, covered % len(s.logs), _ALWAYS)
    steps = max(s.width / period, 1.0)
    prior = (noise + CLUSTER_VARIANCE * (steps - 1)) / _PRIOR_VARIANCE
    gain = 1 / (s.visits[slot // shared] * steps + prior)
    # The prior is not forgotten with the data. That leaves what all days share to the day's curves.
    kept = log_of(s.logs[slot]) * (1 - gain * prior / (_MEMORY_WEEKS * steps))
    moved = clamp(kept + math.log1p(gain * score), -MOST_LOG_FACTOR, MOST_LOG_FACTOR)
    s.logs[slot] = stored_log(moved, dither)


@inner
def _note(s: Row, slot: int, seen: int) -> None:
    before = float(seen if s.open[slot] == _UNSEEN else s.open[slot])
    s.open[slot] = round(before + _OPEN_RATE * (seen - before))


@inner
def is_open(s: Row, start: int, busy: int) -> bool:
    """Whether a step more likely than not comes at ``start``, if one has just come at ``busy``."""
    return bool(2 * int(s.open[slot_of(s, start)]) >= s.open[slot_of(s, busy)])
