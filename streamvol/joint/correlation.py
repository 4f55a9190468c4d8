"""The forecast of the keys' correlation: a weighted mean of six matrices, learned online.

Three are exponentially weighted moments of ``z``, at different rates. The others shrink them: the
equal correlation of the quickest (Engle and Kelly), one factor of the middle one, and the identity.
The weights follow the gradient of the Gaussian loss. The identity never loses all its weight, so
the mean is positive definite however many keys there are.
"""

import math

import numpy as np

from streamvol.jit import Ints, Row, Rows, Vector, inner, kernel, make_row, scratch
from streamvol.joint import matrices
from streamvol.joint.part import Part
from streamvol.models.common.algebra import clamp, dot, total

_QUICK = 0.03  # tuned: the rate of the quickest moments; the others' are 1/4 and 1/16 of it
_PRIOR_STEPS = 5.0  # tuned: for how many steps the starting identity counts
_CLIP = 4.0  # tuned: the largest z that is learned from
_GAIN = 0.02  # tuned: how far a usual gradient moves the logarithm of a weight
_SHARE = 0.001  # tuned: the share of the weights that is spread evenly at each update
_GRADIENT_STEPS = 100  # tuned: the updates over which the usual gradient is averaged
_MOST_LOADING = 0.999  # Below 1, so that each key has some variance of its own.
_LEAST_MOMENT = 1e-12  # Keeps a key that never moves from a division by zero.
_RATES, _EQUAL, _FACTOR, _MEMBERS = 3, 3, 4, 6  # The moments come first, and the identity last.


class Correlation(Part):
    """``forecast`` is the matrix for the next step."""

    def __init__(self) -> None:
        weights = np.full(_MEMBERS, 1 / _MEMBERS)
        self.row = make_row(
            "correlation", steps=0, due=0, updates=0, weights=weights, usual=0.0, equal=0.0
        )
        self.moments = np.empty((_RATES, 0, 0))
        self.scales = np.empty((_RATES, 0))  # One over the roots of the moments' diagonals.
        self.loadings = np.empty(0)
        self.forecast, self.precision = np.empty((0, 0)), np.empty((0, 0))

    def regroup(self, kept: Ints, joining: int) -> None:
        """Keep these keys and add some. A new key starts as correlated as the usual one is."""
        old, size = len(kept), len(kept) + joining
        moments = np.zeros((_RATES, size, size))
        for rate, scales in enumerate(self.scales[:, kept]):
            matrix = self.moments[rate][np.ix_(kept, kept)]
            moments[rate, :old, :old] = matrix
            if old > 1:
                # It is a share of the keys' mean, with noise of its own.
                means = (matrix * scales * scales[:, None]).mean(axis=1)
                share = max((old * means.mean() - 1) / (old - 1), 0) / max(means.mean(), 1 / old)
                moments[rate, old:, :old] = share * means / scales
                moments[rate, :old, old:] = moments[rate, old:, :old].T
                moments[rate, old:, old:] = share**2 * means.mean()
            np.fill_diagonal(moments[rate, old:, old:], 1.0)
        self.moments, self.scales = moments, np.empty((_RATES, size))
        self.loadings = np.append(self.loadings[kept], np.zeros(joining))
        self.forecast, self.precision = np.empty((size, size)), np.empty((size, size))
        self.row["due"] = 0
        self._mix()

    def learn(self, z: Vector) -> None:
        """Take one step's standardised residuals, with NaN for the keys that have none."""
        missing = np.flatnonzero(np.isnan(z))
        if len(z) - len(missing) > 1:
            state = self.row, self.moments, self.scales, self.loadings, self.forecast
            room = matrices.room_to_fill(missing)
            _learn(*state, self.precision, z.clip(-_CLIP, _CLIP), *room)
            self._mix()

    def mean(self) -> float | None:
        """The mean correlation of all pairs."""
        size = len(self.forecast)
        return (float(self.forecast.sum()) - size) / (size * (size - 1)) if size > 1 else None

    def _mix(self) -> None:
        _mix(self.row, self.moments, self.scales, self.loadings, self.forecast)


@kernel
def _learn(
    row: Rows,
    moments: Vector,
    scales: Vector,
    loadings: Vector,
    forecast: Vector,
    precision: Vector,
    z: Vector,
    missing: Ints,
    left: Vector,
    work: Vector,
) -> None:
    s, size = row[0], len(z)
    if s.due == 0:
        s.due, long_work = matrices.steps_per_inverse(size), scratch(z)
        for i in range(size):
            for j in range(i + 1):
                precision[i, j] = forecast[i, j]
        for k in range(size):
            if not math.isnan(z[k]):
                matrices.sweep(precision, k, long_work)
        _learn_weights(s, moments, scales, loadings, precision, z)
        for k in missing:
            matrices.sweep(precision, k, long_work)
        matrices.finish_inverse(precision)
    s.due -= 1
    s.steps += 1
    # As in the EM algorithm, missing keys add their expected products, which changes them least.
    matrices.fill_in(precision, z, missing, left, work)
    for k in range(_RATES):
        rate = max(_QUICK / 4**k, 1 / (s.steps + _PRIOR_STEPS))
        for i in range(size):
            for j in range(size):
                moments[k, i, j] += rate * (z[i] * z[j] - moments[k, i, j])
            moments[k, i, i] = max(moments[k, i, i], _LEAST_MOMENT)
        for a in range(len(missing)):
            for b in range(len(missing)):
                moments[k, missing[a], missing[b]] += rate * left[a, b]


@inner
def _learn_weights(
    s: Row, moments: Vector, scales: Vector, loadings: Vector, swept: Vector, z: Vector
) -> None:
    """One exponentiated gradient step. ``swept`` is minus the inverse for the keys that came."""
    solved, gradient = scratch(z), scratch(s.weights)
    for i in range(len(z)):
        for j in range(len(z)):
            if not math.isnan(z[j]):
                solved[i] -= swept[max(i, j), min(i, j)] * z[j]
    for i in range(len(z)):
        for j in range(i):
            if not math.isnan(z[i] + z[j]):
                slope = -swept[i, j] - solved[i] * solved[j]
                for k in range(_RATES):
                    gradient[k] += slope * moments[k, i, j] * scales[k, i] * scales[k, j]
                gradient[_EQUAL] += slope * s.equal
                gradient[_FACTOR] += slope * loadings[i] * loadings[j]
    centre, spread = dot(s.weights, gradient), 0.0
    for k in range(_MEMBERS):
        gradient[k] -= centre
        spread += s.weights[k] * gradient[k] ** 2
    if spread > 0:
        s.updates += 1
        s.usual += (spread - s.usual) / min(s.updates, _GRADIENT_STEPS)
        gain = _GAIN * math.sqrt(s.due) / math.sqrt(s.usual)
        for k in range(_MEMBERS):
            s.weights[k] *= math.exp(clamp(-gain * gradient[k], -1.0, 1.0))
        whole = total(s.weights)
        for k in range(_MEMBERS):
            s.weights[k] = (1 - _SHARE) * s.weights[k] / whole + _SHARE / _MEMBERS


@kernel
def _mix(row: Rows, moments: Vector, scales: Vector, loadings: Vector, forecast: Vector) -> None:
    s, size, product = row[0], len(loadings), scratch(loadings)
    for k in range(_RATES):
        for i in range(size):
            scales[k, i] = 1 / math.sqrt(moments[k, i, i])
    matrices.multiply(moments[0], scales[0], product)
    s.equal = (dot(scales[0], product) - size) / max(size * (size - 1), 1)
    _follow_factor(moments[1], scales[1], loadings)
    equal, factor = s.weights[_EQUAL] * s.equal, s.weights[_FACTOR]
    for i in range(size):
        for j in range(size):
            forecast[i, j] = equal + factor * (loadings[i] * loadings[j])
        for k in range(_RATES):
            weight, scale = s.weights[k], scales[k, i]
            for j in range(size):
                forecast[i, j] += weight * moments[k, i, j] * (scale * scales[k, j])
        forecast[i, i] = 1.0


@inner
def _follow_factor(moments: Vector, scales: Vector, loadings: Vector) -> None:
    """One power iteration of principal axis factoring. Loadings that have died start again."""
    scaled, product = scratch(loadings), scratch(loadings)
    restart = dot(loadings, loadings) < _LEAST_MOMENT
    for i in range(len(loadings)):
        loadings[i] = 0.1 if restart else loadings[i]
        scaled[i] = loadings[i] * scales[i]
    matrices.multiply(moments, scaled, product)
    for i in range(len(loadings)):
        product[i] = product[i] * scales[i] - (1 - loadings[i] ** 2) * loadings[i]
    length = math.sqrt(max(abs(dot(loadings, product)), _LEAST_MOMENT))
    for i in range(len(loadings)):
        loadings[i] = clamp(product[i] / length, -_MOST_LOADING, _MOST_LOADING)
