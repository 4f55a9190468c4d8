"""What one residual tells about a log-variance whose prior is normal.

The posterior's moments come from Gauss-Hermite quadrature about its mode, so that five nodes are
enough even far out in the tails. Apart from its clamps, the result is smooth in the data, which
the search for a maximum likelihood needs.
"""

import math
from typing import NamedTuple

from streamvol.jit import Method, Row, inner
from streamvol.models.common import ged

# The nodes and weights of the five-point Gauss-Hermite rule, beside 8/15 at zero.
_NEAR, _FAR = math.sqrt(5 - math.sqrt(10)), math.sqrt(5 + math.sqrt(10))
_NEAR_WEIGHT, _FAR_WEIGHT = (7 + 2 * math.sqrt(10)) / 60, (7 - 2 * math.sqrt(10)) / 60
_MAX_Z = 1e100  # A guard against overflow.
_OBSERVE = Method()
observe = _OBSERVE.call


class Evidence(NamedTuple):
    """What one residual says about the log-variance.

    Attributes
    ----------
    log_density
        That of the residual, before it was seen.
    slope
        Its derivative in the prior mean. The mean moves by this times the prior variance.
    curvature
        Its second derivative. The variance moves by this times the prior variance squared.
    shock
        The posterior mean of the noise, as it drives the leverage.
    shock_slope
        The coefficient in the regression of that noise on the log-variance.
    eta_score
        The derivative of ``log_density`` in the noise's ``eta``.
    """

    log_density: float
    slope: float
    curvature: float
    shock: float
    shock_slope: float
    eta_score: float


@_OBSERVE.of("law")
def _observe(noise: Row, e: float, mean: float, variance: float) -> Evidence:
    """Weigh the residual ``e`` against the prior ``N(mean, variance)``."""
    eta, precision = noise.eta, 1 / variance
    mode, width = _laplace(eta, e, mean, variance)
    z = math.copysign(min(abs(e) * math.exp(-(mean + mode) / 2), _MAX_Z), e)
    near, far = math.exp(-_NEAR * width / 2), math.exp(-_FAR * width / 2)
    stretch = 1 / (1 - 2 * eta)
    peak = mass = first = second = shock = cross = tail = 0.0
    for node, weight, u in (
        (0.0, 8 / 15, z),
        (_NEAR, _NEAR_WEIGHT, z * near),
        (-_NEAR, _NEAR_WEIGHT, z / near),
        (_FAR, _FAR_WEIGHT, z * far),
        (-_FAR, _FAR_WEIGHT, z / far),
    ):
        d = mode + node * width
        if eta:
            ratio = 1 + eta * stretch * u * u
            misfit = math.log(ratio) * (1 + eta) / eta
            u *= math.sqrt((1 + eta) * stretch / ratio)
        else:
            misfit = u * u
        height = (node * node - misfit - d - d * d * precision) / 2
        if node:
            weight *= math.exp(min(height - peak, 300.0))
        else:
            peak = height
        mass += weight
        first += weight * node
        second += weight * node * node
        shock += weight * u
        cross += weight * u * node
        tail += weight * (u * u * stretch - misfit / (1 + eta))
    by_eta = -(noise.log_c_slope / eta + tail / mass / 2) / eta if eta else 0.0
    sums = mass, first, second, shock, cross
    return _evidence(noise.log_c - mean / 2 + peak, mode, width, precision, sums, by_eta)


@_OBSERVE.of("ged")
def _observe_ged(noise: Row, e: float, mean: float, variance: float) -> Evidence:
    """In ``nu l / 2`` this likelihood is the normal one, but for a factor that shifts the prior."""
    half, precision = 1 / (8 * noise.eta), 1 / variance
    z = math.copysign(min(abs(e) * math.exp(-mean / 2), _MAX_Z), e)
    logged, shift = ged.log_power(noise, z), (half - 1) * variance / 2
    mode, width = _laplace(0.0, 2**0.5, half * shift - logged, half * half * variance)
    mode, width = mode / half + shift, width / half
    peak = mass = first = second = shock = cross = by_eta = 0.0
    for node, weight in (
        (0.0, 8 / 15),
        (_NEAR, _NEAR_WEIGHT),
        (-_NEAR, _NEAR_WEIGHT),
        (_FAR, _FAR_WEIGHT),
        (-_FAR, _FAR_WEIGHT),
    ):
        d = mode + node * width
        u, power = z * math.exp(-d / 2), math.exp(min(logged - half * d, 600.0))
        height = (node * node - d - d * d * precision) / 2 - power
        if node:
            weight *= math.exp(min(height - peak, 300.0))
        else:
            peak = height
        mass += weight
        first += weight * node
        second += weight * node * node
        shock += weight * u
        cross += weight * u * node
        by_eta += weight * ged.eta_slope(noise, logged - half * d, min(power, _MAX_Z))
    sums = mass, first, second, shock, cross
    return _evidence(noise.log_c - mean / 2 + peak, mode, width, precision, sums, by_eta / mass)


@inner
def _evidence(
    log_peak: float,
    mode: float,
    width: float,
    precision: float,
    sums: tuple[float, ...],
    by_eta: float,
) -> Evidence:
    """What the weighted sums over the nodes come to, whatever the noise's distribution."""
    mass, first, second, shock, cross = sums
    first, shock = first / mass, shock / mass
    spread = max(second / mass - first * first, 0.05)  # A guard: near 1 if the width is right.
    return Evidence(
        log_peak + math.log(mass * width * math.sqrt(precision)),
        (mode + first * width) * precision,
        min(spread * width * width * precision - 1, 0.0) * precision,
        shock,
        (cross / mass - shock * first) / (spread * width),
        by_eta,
    )


@inner
def _laplace(eta: float, e: float, mean: float, variance: float) -> tuple[float, float]:
    """The posterior's mode, from the prior mean, and its width there.

    For normal noise the mode is Lambert's W, taken in Winitzki's approximation. For t noise
    that value is shrunk towards a bound. One step of Newton's method finishes either.
    """
    half = variance / 2
    z2 = min(e * e * math.exp(min(half - mean, 700.0)), _MAX_Z**2)
    w = math.log(1 + half * z2)
    w *= 1 - math.log(1 + w) / (2 + w)
    if eta:
        w /= math.sqrt(1 + (w * eta / (half * (1 + eta))) ** 2)
    u2 = z2 * math.exp(-w)
    share = 1 / (1 - 2 * eta + eta * u2)
    gradient = half * (1 + eta) * u2 * share
    curvature = gradient * (1 - 2 * eta) * share
    step = (gradient - w) / (1 + curvature)
    return w + step - half, math.sqrt(variance / (1 + (curvature if eta else w + step)))
