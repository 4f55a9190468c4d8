"""The kernel that takes records into each key's history, and derives what records lack.

Records do not carry the alarms' baseline, so one like it is kept here: a running mean that stands
still while a condition is in force, and moves to the new state if the condition ends there.
"""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamvol.jit import Ints, Row, Rows, Vector, inner, kernel, prefetch
from streamvol.ticks import NO_TIME

# Round figures, in steps. They shape what the page shows, and no forecast or alarm.
MEMORY = 1000  # What a baseline weighs.
_RECENT = 20  # What the recent mean and the usual gap weigh.
_LEAST = 20  # A baseline of fewer is not shown.
_SETTLED = 100  # A shorter condition is no new state.

BAND = 2.0  # The half-width of the forecast band, in standard deviations.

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


class Batch(NamedTuple):
    """Records' plain fields, as the columns that the kernel reads."""

    seq: Ints
    time: Ints
    value: Vector
    z: Vector
    mean: Vector
    variance: Vector
    value_at_risk: Vector
    expected_shortfall: Vector
    annual_volatility: Vector
    total_variance: Vector
    ticks: Ints
    ready: NDArray[np.bool_]
    alarms: NDArray[np.uint8]
    conditions: NDArray[np.uint8]


def batch_of(columns: Mapping[str, NDArray[Any]], size: int) -> Batch:
    """The columns in the one form that is compiled for. One that is left out is null."""

    def column(name: str) -> Any:
        kind = {"ticks": np.int64, "ready": np.bool_}.get(name, STEP[name])
        if name not in columns:
            return np.full(size, -1 if name == "ticks" else np.nan, kind)
        return np.require(columns[name], kind, ["C", "W"])

    return Batch._make(map(column, Batch._fields))


@kernel
def fold(
    summaries: Rows, history: Rows, slots: Ints, batch: Batch, latest: Ints, raised: Rows
) -> None:
    """Take in the steps of the keys at ``slots``. One that was taken before has its slot set to -1.

    ``latest`` gets each key's last new row, and ``raised`` the new steps that raised an alarm.
    ``history`` is a ring of steps by slot, so that keys which tick together are written together.
    """
    depth, alarmed = len(history), 0
    for row in range(len(slots)):
        prefetch(summaries, slots, row)
        slot, seq = slots[row], batch.seq[row]
        if slot < 0:
            continue
        s = summaries[slot]
        if s.taken > s.first and seq <= s.last.seq:
            if seq > 1 and batch.time[row] <= s.last.time:
                slots[row] = -1
                continue
            _begin_anew(s)
        if s.taken > s.first and seq == s.last.seq + 1:
            _score(s, batch.time[row], batch.value[row], batch.z[row])
        _read(s.last, batch, row)
        _follow_baselines(s, s.last)
        if s.last.alarms:
            s.alarm_seq, s.alarm_time, s.alarm_kinds = seq, s.last.time, s.last.alarms
            raised[alarmed] = s.last
            alarmed += 1
        history[s.taken % depth, slot] = s.last
        s.taken += 1
        latest[slot] = row


@inner
def _read(step: Row, b: Batch, row: int) -> None:
    step.seq, step.time, step.ticks = b.seq[row], b.time[row], b.ticks[row]
    step.value, step.z, step.ready = b.value[row], b.z[row], b.ready[row]
    step.mean, step.variance = b.mean[row], b.variance[row]
    step.value_at_risk, step.expected_shortfall = b.value_at_risk[row], b.expected_shortfall[row]
    step.annual_volatility, step.total_variance = b.annual_volatility[row], b.total_variance[row]
    step.alarms, step.conditions = b.alarms[row], b.conditions[row]


@inner
def _begin_anew(s: Row) -> None:
    s.first, s.gap, s.alarm_kinds, s.squared_z = s.taken, 0.0, 0, 0.0
    s.scored = s.inside = s.at_risk = s.breaches = 0
    s.variance.usual.count = s.variance.during.count = 0.0
    s.level.usual.count = s.level.during.count = 0.0


@inner
def _score(s: Row, time: int, value: float, z: float) -> None:
    """Hold a step against the forecast of the one before."""
    if time != NO_TIME and s.last.time != NO_TIME:
        gap = (time - s.last.time) / 1e9
        s.gap += (gap - s.gap) / (_RECENT if s.gap > 0 else 1)
    if s.last.ready and math.isfinite(z):
        s.scored += 1
        s.inside += abs(z) <= BAND
        s.squared_z += (z * z - s.squared_z) / min(s.scored, MEMORY)
        if math.isfinite(s.last.value_at_risk):
            s.at_risk += 1
            s.breaches += value < -s.last.value_at_risk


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
    _follow(s.variance, variance, step.conditions != 0)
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
