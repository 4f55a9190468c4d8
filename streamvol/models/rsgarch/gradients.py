"""The derivatives of the filter in ``theta``, carried forward beside it.

``variance_slopes[k]`` is the gradient of ``ln h_k``. ``regime_slopes[k]`` is that of the predicted
probability of regime ``k``, and between `score` and `propagate_regimes` that of the filtered one.
"""

import math

from streamvol.jit import Row, Vector, inner, scratch
from streamvol.models.common.algebra import clear, fill
from streamvol.models.rsgarch import coordinates, noise
from streamvol.models.rsgarch.coordinates import BETA, ETA, HEIGHT, REACTION, mean_at, move_at
from streamvol.models.rsgarch.transitions import EXPONENTIAL, MARKOV

_MAX_SCORE = 1e6  # A guard: a larger gradient has diverged, and is dropped.


@inner
def forget(s: Row) -> None:
    """Set the gradients to zero."""
    clear(s.variance_slopes)
    clear(s.regime_slopes)


@inner
def collapse(s: Row, mean_slope: Vector, variance_slope: Vector) -> None:
    """The gradients of the predictive mixture's mean and variance, which Gray carries forward."""
    for k in range(len(s.omega)):
        p, h, gap = s.predicted[k], s.variances[k], s.means[k] - s.mean
        for i in range(len(mean_slope)):
            mean_slope[i] += s.regime_slopes[k, i] * gap
            variance_slope[i] += s.regime_slopes[k, i] * (h + gap * gap)
            variance_slope[i] += p * h * s.variance_slopes[k, i]
        if s.own_means:
            mean_slope[mean_at(s, k)] += p * math.sqrt(s.unit)
            variance_slope[mean_at(s, k)] += 2 * p * gap * math.sqrt(s.unit)


@inner
def score(s: Row, e: float, tails: Vector, g: Vector) -> None:
    """Write the gradient of the log predictive density of ``e``, which has just been filtered.

    ``tails[k]`` is the logarithm that `noise.density` gave for regime ``k``.
    """
    eta, slopes = s.noise.eta, s.regime_slopes
    for k in range(len(s.omega)):
        share, gap, h = s.filtered[k], e - s.means[k], s.variances[k]
        z2 = gap * gap / h
        w, by_nu = noise.slopes(s.noise, z2, tails[k])
        ratio = share / s.predicted[k] if share else 0.0
        by_variance = share * (w * z2 - 1) / 2
        for i in range(len(g)):
            slopes[k, i] = ratio * slopes[k, i] + by_variance * s.variance_slopes[k, i]
        if eta:
            slopes[k, ETA] -= share * by_nu / (eta * eta)
        if s.own_means:
            slopes[k, mean_at(s, k)] += share * w * gap / h * math.sqrt(s.unit)
        for i in range(len(g)):
            g[i] += slopes[k, i]
    size = 0.0
    for i in range(len(g)):
        size += abs(g[i])
        for k in range(len(s.omega)):
            slopes[k, i] -= s.filtered[k] * g[i]
    if not size < _MAX_SCORE:
        forget(s)
        fill(g, 0.0)


@inner
def propagate_variance(
    s: Row, k: int, shock: float, past: float, mean_slope: Vector, variance_slope: Vector
) -> None:
    """Update the gradient of ``ln h_k`` after ``h_k = omega + alpha shock² + beta past``."""
    slopes, inverse, at = s.variance_slopes, 1 / s.variances[k], coordinates.regime_at(k)
    omega, pushed = s.omega[k] * inverse, s.alpha[k] * shock * shock * inverse
    beta, by_mean = s.beta[k], -2 * s.alpha[k] * shock * inverse
    kept = beta * past * inverse
    if s.gray:
        for i in range(len(mean_slope)):
            slopes[k, i] = beta * inverse * variance_slope[i] + by_mean * mean_slope[i]
    else:
        for i in range(len(mean_slope)):
            slopes[k, i] *= kept
        if s.own_means:
            slopes[k, mean_at(s, k)] += by_mean * math.sqrt(s.unit)
    slopes[k, at + HEIGHT] += omega + pushed
    slopes[k, at + REACTION] += (1 - s.reaction[k]) * pushed - s.reaction[k] * omega
    slopes[k, at + BETA] += (1 - beta) * kept - beta * (omega + pushed)


@inner
def propagate_regimes(s: Row, e: float) -> None:
    """Turn the gradients of the filtered probabilities into those of the predicted ones."""
    n, slopes = len(s.omega), scratch(s.regime_slopes)
    if s.transition == MARKOV:
        for j in range(n):
            for k in range(n):
                for i in range(slopes.shape[1]):
                    slopes[k, i] += s.matrix[j, k] * s.regime_slopes[j, i]
                for m in range(n):
                    if m != j:
                        flow = s.filtered[j] * s.matrix[j, k]
                        slopes[k, move_at(n, j, m)] += flow * ((k == m) - s.matrix[j, m])
    else:
        exponential = s.transition == EXPONENTIAL
        for m in range(1, n):
            odds, decay = move_at(n, 0, m), coordinates.decay_at(n, m)
            rival = s.matrix[0, m] if exponential else s.predicted[m]
            for k in range(1, n):
                slopes[k, odds] = s.predicted[k] * ((k == m) - rival)
                by_exponent = s.predicted[k] * (k == m) if exponential else slopes[k, odds]
                slopes[k, decay] = -by_exponent * s.decay[m - 1] * e * e
                slopes[0, odds] -= slopes[k, odds]
                slopes[0, decay] -= slopes[k, decay]
    for k in range(n):
        for i in range(slopes.shape[1]):
            s.regime_slopes[k, i] = slopes[k, i]
