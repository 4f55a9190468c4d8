"""What the filter needs of the noise within a regime, for each family of distributions."""

import math

from streamvol.jit import Method, Row
from streamvol.models.common import ged

_MAX_Z2 = 1e300  # A guard against overflow.
_DENSITY, _SLOPES, _MIXTURE = Method(), Method(), Method()
density, slopes, mixture_eta = _DENSITY.call, _SLOPES.call, _MIXTURE.call


@_DENSITY.of("law")
def _t_density(noise: Row, gap: float, h: float) -> tuple[float, float]:
    """The log density of ``gap`` at the variance ``h``, and a logarithm that `slopes` reuses."""
    eta, loss, tail = noise.eta, min(gap * gap / h, _MAX_Z2), 0.0
    if eta:
        tail = math.log(1 + loss * eta / (1 - 2 * eta))
        loss = (1 + 1 / eta) * tail
    return noise.log_c - (math.log(h) + loss) / 2, tail


@_DENSITY.of("ged")
def _ged_density(noise: Row, gap: float, h: float) -> tuple[float, float]:
    tail = ged.log_power(noise, gap / math.sqrt(h))
    return noise.log_c - math.log(h) / 2 - math.exp(tail), tail


@_SLOPES.of("law")
def _t_slopes(noise: Row, z2: float, tail: float) -> tuple[float, float]:
    """The weight ``w`` of the score ``w z² - 1``, and the log density's derivative in ``1/eta``."""
    eta = noise.eta
    w = (1 + eta) / (1 - 2 * eta + eta * z2)
    return w, noise.log_c_slope + (w * z2 * eta / (1 - 2 * eta) - tail) / 2


@_SLOPES.of("ged")
def _ged_slopes(noise: Row, z2: float, tail: float) -> tuple[float, float]:
    power = math.exp(tail)
    w = power / (4 * noise.eta * z2) if z2 > 0 else 0.0
    return w, -noise.eta * noise.eta * ged.eta_slope(noise, tail, power)


@_MIXTURE.of("law")
def _t_mixture(noise: Row, s: Row) -> float:
    """The ``eta`` of the distribution in the noise's family that has the mixture's kurtosis."""
    eta, inverse = noise.eta, 1 / s.variance
    if eta >= 0.25:
        return float(eta)
    noise_kurtosis, kurtosis = 3 * (1 - 2 * eta) / (1 - 4 * eta), 0.0
    for k in range(len(s.omega)):
        h, gap2 = s.variances[k] * inverse, (s.means[k] - s.mean) ** 2 * inverse
        kurtosis += s.predicted[k] * h * noise_kurtosis * h
        kurtosis += s.predicted[k] * gap2 * (6 * h + gap2)
    return 0.25 - 1.5 / (4 * kurtosis - 6) if kurtosis > 3 else 0.0


@_MIXTURE.of("ged")
def _ged_mixture(noise: Row, s: Row) -> float:
    ratio = 0.0
    for k in range(len(s.omega)):
        h, gap2 = s.variances[k] / s.variance, (s.means[k] - s.mean) ** 2 / s.variance
        if s.predicted[k] > 0:
            ratio += s.predicted[k] * (h * h + gap2 * (6 * h + gap2) / noise.kurtosis)
    return ged.widened(noise.eta, math.log(ratio))
