"""The kernel that takes records into each key's history, and derives what records lack.

Records do not carry the alarms' baseline, so one like it is kept here: a running mean that stands
still while a condition is in force, and moves to the new state if the condition ends there.
"""

import math

import numpy as np

from streamvol.engine.records import ALARMS
from streamvol.jit import Ints, Row, Rows, inner, kernel
from streamvol.ticks import NO_TIME

# Round figures, in steps. They shape what the page shows, and no forecast or alarm.
MEMORY = 1000  # What a baseline weighs.
_RECENT = 20  # What the recent mean and the usual gap weigh.
_LEAST = 20  # A baseline of fewer is not shown.
_SETTLED = 100  # A shorter condition is no new state.

BAND = 2.0  # The half-width of the forecast band, in standard deviations.
_LEVEL_KINDS = 1 << ALARMS.index("level_up") | 1 << ALARMS.index("level_down")

NUMBERS = (
    *("value", "z", "mean", "variance", "value_at_risk", "expected_shortfall"),
    *("annual_volatility", "total_variance"),
)
BASELINES = ("usual_volatility", "usual_level", "usual_spread")
STEP = np.dtype(
    [
        ("seq", "i8"),
        ("time", "i8"),
        *((name, "f8") for name in NUMBERS + BASELINES),
        ("ticks", "i4"),
        *((name, "u1") for name in ("ready", "alarms", "conditions")),
    ],
    align=True,
)
"""A record's plain fields, and its key's baselines. ``ticks`` is -1 where the record has none."""

_MOMENTS = np.dtype([("count", "f8"), ("mean", "f8"), ("variance", "f8")])
_BASELINE = np.dtype([("usual", _MOMENTS), ("during", _MOMENTS), ("recent", "f8")])
SUMMARY = np.dtype(
    [
        ("last", STEP),
        ("taken", "i8"),  # The steps that have ever been put in the history.
        ("first", "i8"),  # So many of them came before the key last began anew.
        ("gap", "f8"),  # The usual time between steps, in seconds.
        ("alarm_seq", "i8"),
        ("alarm_time", "i8"),
        ("alarm_kinds", "i8"),
        ("is_yearly", "i8"),  # Whether `variance` follows the yearly figure.
        ("variance", _BASELINE),
        ("level", _BASELINE),
        *((name, "i8") for name in ("scored", "inside", "at_risk", "breaches")),
        ("squared_z", "f8"),
    ],
    align=True,
)


@kernel
def fold(summaries: Rows, history: Rows, slots: Ints, steps: Rows, latest: Ints) -> None:
    """Take in the steps of the keys at ``slots``, and fill in their baselines.

    A step that was taken before has its slot set to -1. ``latest`` gets each key's last new row.
    """
    depth = history.shape[1]
    for row in range(len(slots)):
        slot = slots[row]
        if slot < 0:
            continue
        s, step = summaries[slot], steps[row]
        if s.taken > s.first and step.seq <= s.last.seq:
            if step.seq > 1 and step.time <= s.last.time:
                slots[row] = -1
                continue
            _begin_anew(s)
        if s.taken > s.first and step.seq == s.last.seq + 1:
            _score(s, step)
        _follow_baselines(s, step)
        if step.alarms:
            s.alarm_seq, s.alarm_time, s.alarm_kinds = step.seq, step.time, step.alarms
        history[slot, s.taken % depth] = step
        s.last = step
        s.taken += 1
        latest[slot] = row


@inner
def _begin_anew(s: Row) -> None:
    s.first, s.gap, s.alarm_kinds, s.squared_z = s.taken, 0.0, 0, 0.0
    s.scored = s.inside = s.at_risk = s.breaches = 0
    s.variance.usual.count = s.variance.during.count = 0.0
    s.level.usual.count = s.level.during.count = 0.0


@inner
def _score(s: Row, step: Row) -> None:
    """Hold a step against the forecast of the one before."""
    if step.time != NO_TIME and s.last.time != NO_TIME:
        gap = (step.time - s.last.time) / 1e9
        s.gap += (gap - s.gap) / (_RECENT if s.gap > 0 else 1)
    if s.last.ready and math.isfinite(step.z):
        s.scored += 1
        s.inside += abs(step.z) <= BAND
        s.squared_z += (step.z * step.z - s.squared_z) / min(s.scored, MEMORY)
        if math.isfinite(s.last.value_at_risk):
            s.at_risk += 1
            s.breaches += step.value < -s.last.value_at_risk


@inner
def _follow_baselines(s: Row, step: Row) -> None:
    step.usual_volatility = step.usual_level = step.usual_spread = math.nan
    if not (step.ready and 0 < step.variance < math.inf):
        return
    # The yearly figure is free of the time of day, which only periods have.
    is_yearly = step.ticks >= 0 and 0 < step.annual_volatility < math.inf
    variance = step.annual_volatility**2 if is_yearly else step.variance
    if is_yearly != (s.is_yearly != 0):
        s.is_yearly = is_yearly
        s.variance.usual.count = s.variance.during.count = 0.0
    _follow(s.variance, variance, (step.conditions & ~_LEVEL_KINDS) != 0)
    if s.variance.usual.count >= _LEAST:
        step.usual_volatility = math.sqrt(step.variance * (s.variance.usual.mean / variance))
    if math.isnan(step.value_at_risk) and math.isfinite(step.value):  # It is a reading.
        _follow(s.level, step.value, step.conditions != 0)
        if s.level.usual.count >= _LEAST:
            step.usual_level = s.level.usual.mean
            step.usual_spread = math.sqrt(s.level.usual.variance)


@inner
def _follow(b: Row, x: float, is_shifted: bool) -> None:
    b.recent += (x - b.recent) / (_RECENT if b.usual.count + b.during.count else 1)
    if is_shifted:
        _add(b.during, x)
        return
    if b.during.count >= _SETTLED and _surprise(b.during, b.recent) < _surprise(b.usual, b.recent):
        b.usual = b.during
    b.during.count = 0.0
    _add(b.usual, x)


@inner
def _surprise(m: Row, x: float) -> float:
    return abs(x - m.mean) if m.count else math.inf


@inner
def _add(m: Row, x: float) -> None:
    if not m.count:
        m.mean, m.variance = x, 0.0
    m.count = min(m.count + 1, MEMORY)
    step = x - m.mean
    m.mean += step / m.count
    m.variance += (step * (x - m.mean) - m.variance) / m.count
