"""The generalised error distribution of unit variance, as Nelson used it for EGARCH.

    f(z) = c exp(-|k z|^nu),   k² = Gamma(3/nu) / Gamma(1/nu),   c = k / (2 Gamma(1 + 1/nu))

``nu`` is 2 for the normal and 1 for Laplace's distribution. The record holds ``eta = 1/(4 nu)``,
which has the range of a t's ``1/nu``: from 0 for the thinnest tails to 1/2 for the thickest. So the
two families share their bounds, their prior and the grid of their quantiles.
"""

import math

import numpy as np

from streamvol.jit import Row, Vector, inner
from streamvol.models.common.settings import MAX_GED_NU, MIN_GED_NU

START_NU = 1.5  # tuned: the shape to start from
_MAX_SCORE = 100.0  # tuned: the most that nu |k z|^nu counts for in learning
_INFORMATION = 1.5  # About Fisher's information on eta, times eta, for a nu up to 2.
_KURTOSIS_SLOPE = 5.6  # That of ln E z⁴ in eta, which is 5.2 at nu = 2 and 5.8 at nu = 1/2.


@inner
def digamma(x: float) -> float:
    """The derivative of ``lgamma``, by recurrence and then its asymptotic series."""
    shift = 0.0
    while x < 8:
        shift += 1 / x
        x += 1
    y = 1 / (x * x)
    return math.log(x) - 0.5 / x - y * (1 / 12 - y * (1 / 120 - y / 252)) - shift


def update_constants(dist: Row) -> None:
    """The slopes are derivatives in ``eta``, and ``t_mean_abs`` is ``E|z|``."""
    x = 4 * dist.eta
    first, third = math.lgamma(x), math.lgamma(3 * x)
    dist.log_k = (third - first) / 2
    dist.log_c = dist.log_k - first - math.log(2 * x)
    dist.log_k_slope = 6 * digamma(3 * x) - 2 * digamma(x)
    dist.log_c_slope = dist.log_k_slope - 4 * digamma(1 + x)
    dist.t_mean_abs = math.exp(math.lgamma(2 * x) - first - dist.log_k)
    dist.kurtosis = math.exp(math.lgamma(5 * x) + first - 2 * third)


@inner
def log_power(dist: Row, z: float) -> float:
    """``ln |k z|^nu``, kept within the range of ``exp``."""
    return float(min((dist.log_k + math.log(max(abs(z), 1e-300))) / (4 * dist.eta), 600.0))


def log_density(dist: Row, z: float) -> float:
    return float(dist.log_c - math.exp(log_power(dist, z)))


@inner
def eta_slope(dist: Row, logged: float, power: float) -> float:
    """The log density's derivative in ``eta``, where ``|k z|^nu`` and its log have these values."""
    return float(dist.log_c_slope - power * (dist.log_k_slope / 4 - logged) / dist.eta)


@inner
def _tempered(dist: Row, z: float) -> float:
    """`log_power`, capped. Under thin tails one outlier would outweigh all other evidence."""
    return min(log_power(dist, z), math.log(4 * dist.eta * _MAX_SCORE))


def scale_score(dist: Row, z: float) -> float:
    return float(math.exp(_tempered(dist, z)) / (4 * dist.eta) - 1)


def dilution(dist: Row) -> float:
    return float(8 * dist.eta)


def add_shape_scores(dist: Row, z: float) -> None:
    """The information is about its expectation: a squared score would let outliers freeze eta."""
    logged = _tempered(dist, z)
    dist.eta_score += eta_slope(dist, logged, math.exp(logged))
    dist.eta_information += _INFORMATION / dist.eta


@inner
def widened(eta: float, log_ratio: float) -> float:
    """About the ``eta`` of the GED whose kurtosis is ``exp(log_ratio)`` times that of this one."""
    return min(max(eta + log_ratio / _KURTOSIS_SLOPE, 0.25 / MAX_GED_NU), 0.25 / MIN_GED_NU)


def draw(eta: float, log_k: float, size: int, rng: np.random.Generator) -> Vector:
    """Draw noise, as uniform values on intervals of random width."""
    widths = rng.standard_gamma(1 + 4 * eta, size) ** (4 * eta) * math.exp(-log_k)
    noise: Vector = widths * rng.uniform(-1, 1, size)
    return noise


def tail_figures(eta: Vector, p: float) -> Vector:
    """For each ``eta``, the loss that is passed with probability ``p``, and the mean loss then."""
    from scipy.special import gammainc, gammaincinv, gammaln

    x = 4 * eta
    log_k, power = (gammaln(3 * x) - gammaln(x)) / 2, gammaincinv(x, abs(1 - 2 * p))
    loss = np.sign(0.5 - p) * power**x * np.exp(-log_k)
    beyond = np.exp(gammaln(2 * x) - gammaln(x) - log_k) * (1 - gammainc(2 * x, power)) / 2
    return np.stack([loss, beyond / p], axis=-1)
