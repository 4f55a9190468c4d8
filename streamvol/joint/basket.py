"""The keys that are modelled together, and what one step does to them."""

import logging
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from streamvol.jit import Ints, Row, Rows, Vector, inner, kernel, make_row
from streamvol.joint.chart import Chart
from streamvol.joint.correlation import Correlation
from streamvol.joint.options import JointOptions
from streamvol.joint.part import Part
from streamvol.joint.portfolios import Portfolios
from streamvol.text import quoted

log = logging.getLogger(__name__)

ALARM = "joint"
_LEAST_MISSED = 20  # tuned: a key expires only after it has missed so many steps
_HABIT = 0.3  # tuned: the share of records beyond which a key's gaps or repeats are its habit
_HABIT_STEPS = 500  # tuned: the records over which those shares are taken
_SPIKE = 8.0  # tuned: a reading of this z may spoil the forecasts of its mean
_SPOILT_STEPS = 5  # tuned: the steps with a sound mean after which a spike is over

_NEW_MEMBER = make_row(
    "member",
    time=0,
    value=np.nan,
    mean=np.nan,
    variance=np.nan,
    reading=False,
    records=0,
    missed=0,  # Steps since its last record.
    gaps=0.0,  # The share of its records that came after a missed step,
    repeats=0.0,  # and of those that had the value of the one before.
    spoilt=0,  # Steps until a spike is over,
    calm_mean=0.0,  # and the forecast before it.
    calm_variance=0.0,
)


class Basket(Part):
    """``names`` are the members, in the order of ``members`` and of every matrix."""

    def __init__(self, options: JointOptions) -> None:
        self._options, self._expiry = options, options.expiry_length
        self.row = make_row("basket", seq=0, learned=0)
        self.names: list[str] = []
        self.members = _NEW_MEMBER[:0]
        self.correlation = Correlation()
        self.chart = Chart(options.false_alarm_every)
        self.portfolios = Portfolios(options.weights, options.risk)
        self._slots = np.empty(0, np.int64)  # For each key that has come, its place or -1.

    @property
    def seq(self) -> int:
        return int(self.row["seq"][0])

    @property
    def ready(self) -> bool:
        return len(self.names) > 1 and bool(self.row["learned"][0] >= self._options.warmup)

    def step(self, time: str, records: Rows, names: Sequence[str]) -> dict[str, Any]:
        """Learn from one time's records, whose keys index ``names``, and give the joint record."""
        self._regroup(records, names)
        values, z, residuals = np.empty((3, len(self.names)))
        before = self.members.copy() if self._options.weights else None
        present = _observe(self.members, self._slots, records, values, z, residuals)
        if before is not None:
            self.portfolios.observe(values, before, self.correlation.forecast)
        self.row["seq"] += 1
        raised = False
        if present > 1:
            self.correlation.learn(z)
            raised = self.chart.learn(residuals, self.ready)
            self.row["learned"] += 1
        record: dict[str, Any] = {
            "seq": self.seq,
            "time": time,
            "ready": (ready := self.ready),
            "mean_correlation": self.correlation.mean(),
            "alarms": [ALARM] * raised,
            "conditions": [ALARM] * self.chart.lasting,
            "blame": [self.names[slot] for slot in self.chart.blamed()] if raised else [],
        }
        correlation = self.correlation.forecast
        if self._options.matrix:
            volatility = np.sqrt(self.members["variance"])
            covariance = correlation * (volatility * volatility[:, None])
            np.fill_diagonal(covariance, self.members["variance"])
            record |= {"keys": list(self.names), "covariance": covariance}
        if self._options.weights:
            record["portfolios"] = self.portfolios.forecast(self.members, correlation, ready)
        return record

    def _regroup(self, records: Rows, names: Sequence[str]) -> None:
        """Let new keys join and silent ones expire.

        A key joins with its second record, because nothing could have waited for its first.
        """
        if len(self._slots) != len(names):
            self._find_slots(names)
        slots = self._slots[records["key"]]
        if slots.min() >= 0 and self.members["missed"].max() < _LEAST_MISSED:
            return
        new = records[slots < 0]
        new = new[~new["first"]] if self.names else new
        idle = float(records["time"][0]) - self.members["time"] > self._expiry
        expired = idle & (self.members["missed"] >= _LEAST_MISSED)
        expired[slots[slots >= 0]] = False
        if not len(new) and not expired.any():
            return
        for slot in np.flatnonzero(expired).tolist():
            self._log_expiry(self.names[slot])
        kept = np.flatnonzero(~expired)
        self.names = [self.names[slot] for slot in kept] + sorted(names[k] for k in new["key"])
        self.members = np.append(self.members[kept], np.resize(_NEW_MEMBER, len(new)))
        self.correlation.regroup(kept, len(new))
        self.chart.regroup(kept, len(new))
        self._find_slots(names)

    def _find_slots(self, names: Sequence[str]) -> None:
        place = {name: slot for slot, name in enumerate(self.names)}
        self._slots = np.array([place.get(name, -1) for name in names], np.int64)
        self.portfolios.regroup(self.names)

    def _log_expiry(self, name: str) -> None:
        message = f"{quoted(name)} has had no record for {self._options.expire} (--expire)"
        if any(name in keys for keys in self._options.weights.values()):
            log.warning("%s. Its portfolios have no figures until it returns", message)
        else:
            log.info("%s, and is left out until it returns", message)


@kernel
def _observe(
    members: Rows, slots: Ints, records: Rows, values: Vector, z: Vector, residuals: Vector
) -> int:
    """Spread a step's records over the members. Returns how many of those had one.

    A reading's residual is in its own units, since its variance forecast would soon swallow a
    fault. A return's is its ``z``, since markets' variance moves with no fault at all.
    """
    present = 0
    for slot in range(len(members)):
        members[slot].missed += 1
        values[slot], z[slot], residuals[slot] = math.nan, math.nan, math.nan
    for record in records:
        slot = slots[record.key]
        if slot < 0:
            continue
        key, present = members[slot], present + 1
        key.records += 1
        gap, repeat = key.missed > 1, record.reading and record.value == key.value
        rate = 1 / min(key.records, _HABIT_STEPS)
        key.gaps += rate * (gap - key.gaps)
        key.repeats += rate * (repeat - key.repeats)
        values[slot], z[slot] = record.value, record.z
        # After a holiday a value spans two steps, and an analyser holds one for several.
        spoilt = record.reading and _is_spoilt(key, record)
        if not spoilt and not (gap and key.gaps < _HABIT) and not (repeat and key.repeats > _HABIT):
            residuals[slot] = record.value - key.mean if record.reading else record.z
        key.time, key.value, key.reading, key.missed = record.time, record.value, record.reading, 0
        key.mean, key.variance = record.mean, record.variance
    return present


@inner
def _is_spoilt(key: Row, record: Row) -> bool:
    """Whether the reading is back where it was before a spike, and the forecast of its mean not."""
    if not key.spoilt:
        if abs(record.z) > _SPIKE and key.records > 1:
            key.spoilt, key.calm_mean, key.calm_variance = _SPOILT_STEPS, key.mean, key.variance
        return False
    astray = (key.mean - key.calm_mean) ** 2 > key.calm_variance
    spoilt = astray and abs(record.value - key.calm_mean) < abs(record.value - key.mean)
    key.spoilt = _SPOILT_STEPS if spoilt else key.spoilt - 1
    return bool(spoilt)
