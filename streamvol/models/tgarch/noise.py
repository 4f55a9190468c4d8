"""Moments of a noise distribution once it is scaled to ``E|eps| = 1``, as this model has it.

`square` and `upper_share` use arithmetic only, so that they take columns of records too.
"""

import math
from typing import Any

import numpy as np

from streamvol.jit import Method, Row, inner

_PANELS = 32  # Of Simpson's rule: enough for the moments to match quadrature to 1e-5.
_PILOT_FACTOR = Method()
pilot_factor = _PILOT_FACTOR.call


@inner
def square(dist: Row) -> Any:
    """``E eps²``, or ``1 + B²``: the variance is this many times ``sigma²``."""
    skew, a = np.abs(dist.skew), np.abs(dist.a)
    below_mode = (1 - skew) / 2 * (a + (1 - skew) * dist.t_mean_abs)
    return (dist.b / (2 * (below_mode + _mode_to_mean(dist, 1)))) ** 2


@inner
def upper_share(dist: Row) -> Any:
    """The share of ``E eps²`` that comes from rises."""
    skew, a = np.abs(dist.skew), np.abs(dist.a)
    below_mode = (1 - skew) / 2 * (a * a + 2 * a * (1 - skew) * dist.t_mean_abs + (1 - skew) ** 2)
    short_side = (below_mode + _mode_to_mean(dist, 2)) / dist.b**2
    return 0.5 + np.sign(dist.skew) * (0.5 - short_side)


@inner
def _mode_to_mean(dist: Row, power: int) -> Any:
    """``E (a - w)^power`` over ``0 < w < a``, for Hansen's ``w = b z + a``, by Simpson's rule."""
    a, eta = np.abs(dist.a), np.maximum(dist.eta, 1e-9)
    result = 0.0 * a
    for i in range(_PANELS):
        w = a * i / _PANELS
        u = w / (1 + np.abs(dist.skew))
        density = np.exp(dist.log_c - (1 + eta) / (2 * eta) * np.log1p(eta * u * u / (1 - 2 * eta)))
        result += (4 if i % 2 else 2 if i else 1) * (a - w) ** power * density
    return result * a / (3 * _PANELS)


@_PILOT_FACTOR.of("law")
def _pilot_factor(dist: Row, n: int) -> float:
    """``B²`` times an upper bound on ``E[1 / sum eps²]`` over ``n`` steps.

    It is exact for normal noise. A t value is a normal one over the root of a variable of mean
    one, and a harmonic mean is at most the arithmetic one: so the normal formula bounds t
    noise at its textbook scale.
    """
    if dist.skew != 0:
        return _by_the_peak(dist, n)
    kappa = square(dist)
    return float((kappa - 1) * (1 / (kappa * (1 - 2 * dist.eta))) / (n - 2))


@_PILOT_FACTOR.of("ged")
def _by_the_peak(dist: Row, n: int) -> float:
    """The same for any density with a peak.

    ``|eps|`` is stochastically no smaller than a uniform value of the same peak density, whose
    square is less spread than a chi-square of the same mean.
    """
    kappa = square(dist)
    bound = 12 * (dist.b * math.exp(dist.log_c)) ** 2 / kappa
    return float((kappa - 1) * bound / (n - 2))
