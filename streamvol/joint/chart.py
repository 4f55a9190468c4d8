"""The ``joint`` alarm: a control chart of all keys' residuals together.

The residuals are smoothed into ``m`` (the multivariate EWMA of Lowry, Woodall, Champ and Rigdon),
and Hotelling's ``T² = m' C⁻¹ m`` measures how unusual they are. ``C`` is their past covariance,
shrunk towards its diagonal while steps are few. Heavy tails spread ``T²`` far beyond its textbook
distribution, so its cube root is held against its own past mean and deviation, in Page's CUSUM.
The same alarm is raised for a key that `strays` finds.
"""

import math

import numpy as np

from streamvol.jit import Ints, Row, Rows, Vector, inner, kernel, make_row, scratch
from streamvol.joint import matrices, strays
from streamvol.joint.part import Part
from streamvol.models.common.algebra import clamp, dot, fill

_SMOOTHING = 0.7  # tuned: the weight of the latest residual in m
_SKIPPED = 20  # tuned: a key's first residuals, which are not learned from
_LEAST_STEPS = 20  # tuned: a key is watched once so many of its steps are in the covariance
_MOST_STEPS = 5000.0  # tuned: the steps that the covariance remembers
_LATE = 10  # How many steps late m enters the baseline. A change would break saved state.
_WILD, _LEARNED = 8.0, 4.0  # tuned: the most deviations of a residual, and of what is learned
_SCORE_STEPS = 1000.0  # tuned: the most steps that the mean and deviation of the score remember
_LEAST_SCORES = 40  # tuned: the scores that must be known before an alarm
_MOST_SCORE = 4.0  # tuned: the most deviations that one step's score counts for
_CARRIED = 1.5  # tuned: the most deviations of the score that m carries into the next step
_ALLOWANCE = 1.0  # tuned: the deviations that the CUSUM takes off each score
_LIMIT_SLOPE = 0.85  # tuned: the CUSUM's limit over the logarithm of --false-alarm-every
_CALM_STEPS = 50  # tuned: the steps within the limit that end the condition
_BLAMED_SHARE, _MOST_BLAMED = 0.1, 10  # tuned: blame goes to keys with this share of the first's


def key_row() -> Rows:
    return make_row(
        "charted",
        seen=0,
        steps=0.0,  # In the covariance.
        deviation=0.0,  # As of the last inverse; 0 if the key is not watched.
        smoothed=0.0,
        waiting=np.full(_LATE, np.nan),
        blame=0.0,
        stray=strays.stray_row(),
        astray=False,  # Whether that is beyond its limit.
    )


class Chart(Part):
    """Watches the residuals, for a false alarm once in ``false_alarm_every`` steps at the most."""

    def __init__(self, false_alarm_every: int) -> None:
        self._log_every = math.log(false_alarm_every)
        self.row = make_row(
            "chart",
            steps=0,
            due=0,  # Steps until the next inverse.
            expected=1.0,  # The mean of T² for each key, which is too high while steps are few.
            waiting=np.full(_LATE, np.nan),
            scores=0.0,
            mean=0.0,
            variance=0.0,
            cusum=0.0,
            lasting=0,  # Calm steps until the condition ends.
        )
        self.keys = key_row()
        self.covariance, self.precision = np.empty((0, 0)), np.empty((0, 0))

    @property
    def lasting(self) -> bool:
        """Whether the condition is in force."""
        return bool(self.row["lasting"][0])

    def regroup(self, kept: Ints, joining: int) -> None:
        """Keep these keys and add some."""
        self.keys = np.concatenate([self.keys[kept], *[key_row()] * joining], dtype=self.keys.dtype)
        self.covariance = np.pad(self.covariance[np.ix_(kept, kept)], (0, joining))
        self.precision = np.zeros_like(self.covariance)
        self.row["due"] = 0

    def learn(self, residuals: Vector, armed: bool) -> bool:
        """Take one step's residuals, with NaN for the keys that have none. True for an alarm."""
        room = matrices.room_to_fill(np.flatnonzero(np.isnan(residuals)))
        state = self.row, self.keys, self.covariance, self.precision
        return _watch(*state, self._log_every if armed else math.inf, residuals, *room)

    def blamed(self) -> list[int]:
        """Any stray keys, and then those that have added most to T² since its CUSUM last rested."""
        blame, astray = self.keys["blame"], self.keys["astray"] > 0
        guilty = astray | (blame > _BLAMED_SHARE * blame.max())
        return [int(slot) for slot in np.lexsort((-blame, ~astray)) if guilty[slot]][:_MOST_BLAMED]


@kernel
def _watch(
    row: Rows,
    keys: Rows,
    covariance: Vector,
    precision: Vector,
    log_every: float,
    residuals: Vector,
    missing: Ints,
    left: Vector,
    work: Vector,
) -> bool:
    s, m, solved, watched = row[0], scratch(residuals), scratch(residuals), 0
    s.steps += 1
    _learn_baseline(s, keys, covariance)
    if s.due == 0:
        s.due = matrices.steps_per_inverse(len(keys))
        _invert(s, keys, covariance, precision)
    s.due -= 1
    for i in range(len(keys)):
        key, residual, at = keys[i], residuals[i], s.steps % _LATE
        key.waiting[at] = math.nan
        if not math.isnan(residual):
            bound = _WILD * key.deviation if key.deviation else math.inf
            key.smoothed += _SMOOTHING * (clamp(residual, -bound, bound) - key.smoothed)
            key.seen += 1
            key.waiting[at] = key.smoothed if key.seen > _SKIPPED else math.nan
            if key.deviation:
                m[i], watched = key.smoothed / key.deviation, watched + 1
    matrices.fill_in(precision, m, missing, left, work)
    matrices.multiply(precision, m, solved)
    if not watched:
        return False
    distance = max(dot(m, solved), 0.0)
    score = (distance / (watched * s.expected)) ** (1 / 3)
    s.waiting[s.steps % _LATE] = score
    deviation = _deviation(s, watched)
    # One wild step must not linger in m, where it would count again.
    carried = min((s.mean + _CARRIED * deviation) / score, 1.0) ** 1.5 if s.scores else 1.0
    for i in range(len(keys)):
        if keys[i].deviation:
            keys[i].smoothed = carried * m[i] * keys[i].deviation
    if s.scores >= _LEAST_SCORES:
        s.cusum = max(s.cusum + min((score - s.mean) / deviation, _MOST_SCORE) - _ALLOWANCE, 0.0)
    limit, usual = _LIMIT_SLOPE * log_every, s.expected * (s.mean**3 if s.mean else 1.0)
    beyond = s.cusum > limit
    for i in range(len(keys)):
        key, fall = keys[i], solved[i] ** 2 / precision[i, i]  # Of T², without the key.
        key.astray = False
        if key.deviation and not math.isnan(residuals[i]):
            key.astray = strays.follow(key.stray, fall, distance, watched, usual, log_every)
        key.blame = key.blame + fall * carried**2 if s.cusum else 0.0
        beyond |= key.astray != 0
    raised = beyond and not s.lasting
    s.lasting = _CALM_STEPS if beyond else max(s.lasting - 1, 0)
    s.cusum = min(s.cusum, limit) if limit < math.inf else 0.0
    return bool(raised)


@inner
def _deviation(s: Row, watched: int) -> float:
    """Of the score. It is no less than in normal noise, where Wilson and Hilferty give it."""
    return math.sqrt(max(s.variance, 2 / (9 * watched)))


@inner
def _learn_baseline(s: Row, keys: Rows, covariance: Vector) -> None:
    """Learn from the step that came `_LATE` steps ago, so that a fault is not its own baseline.

    Each key has its own count of steps. Scaling rows and columns alike keeps the matrix definite.
    """
    at, size = s.steps % _LATE, len(keys)
    added, kept = scratch(covariance[0]), scratch(covariance[0])
    fill(kept, 1.0)
    for i in range(size):
        key = keys[i]
        if not math.isnan(key.waiting[at]):
            key.steps = min(key.steps + 1, _MOST_STEPS)
            bound = _LEARNED * key.deviation if key.deviation else math.inf
            added[i] = clamp(key.waiting[at], -bound, bound) / math.sqrt(key.steps)
            kept[i] = math.sqrt(1 - 1 / key.steps)
    for i in range(size):
        for j in range(size):
            covariance[i, j] = covariance[i, j] * (kept[i] * kept[j]) + added[i] * added[j]
    if not math.isnan(s.waiting[at]):
        s.scores = min(s.scores + 1, _SCORE_STEPS)
        bound = _MOST_SCORE * _deviation(s, size) if s.scores > _LATE else math.inf
        gap = clamp(s.waiting[at] - s.mean, -bound, bound)
        rate = min(2 / (s.scores + 1), 1.0)
        s.mean += rate * gap
        s.variance += rate * ((1 - rate) * gap * gap - s.variance)
    s.waiting[at] = math.nan


@inner
def _invert(s: Row, keys: Rows, covariance: Vector, precision: Vector) -> None:
    """Invert the watched keys' correlation, shrunk in the manner of Ledoit and Wolf."""
    size, watched, steps = len(keys), 0, 0.0
    scales, trust = scratch(covariance[0]), scratch(covariance[0])
    for i in range(size):
        known = keys[i].steps >= _LEAST_STEPS and covariance[i, i] > 1e-300
        keys[i].deviation = math.sqrt(covariance[i, i]) if known else 0.0
        if known:
            watched, steps = watched + 1, steps + keys[i].steps
            scales[i] = 1 / keys[i].deviation
            trust[i] = math.sqrt(keys[i].steps / (keys[i].steps + size))
    for i in range(size):
        for j in range(i):
            precision[i, j] = covariance[i, j] * scales[i] * scales[j] * trust[i] * trust[j]
        precision[i, i] = 1.0
    matrices.invert(precision, trust)
    if watched:
        fitted = 0.0  # The mean T² of the very steps that the covariance was learned from.
        for i in range(size):
            for j in range(size):
                fitted += precision[i, j] * (covariance[i, j] * scales[i] * scales[j])
        # Smoothing makes neighbouring steps alike, so that they count for fewer.
        lag = (1 - _SMOOTHING) ** 2
        leverage = fitted / ((steps / watched + size) * (1 - lag) / (1 + lag))
        s.expected = fitted / watched / max(1 - leverage, 0.1)
