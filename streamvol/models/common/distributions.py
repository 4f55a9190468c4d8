"""The noise distributions, all of unit variance: normal, Student's t, Hansen's skewed t, and GED.

`ged` has the formulas of the last, whose record is of another kind, so that a model compiles only
the family that it uses. One record serves the other three.

``eta = 1/nu`` is zero for the normal, and Hansen's density is

    f(z) = b c (1 + u²/(nu - 2))^(-(nu + 1)/2),   u = (b z + a) / (1 + skew sign(b z + a))
"""

import math
from typing import Any

import numpy as np

from streamvol.jit import Method, Row, Rows, Vector, inner, make_row
from streamvol.models.common import ged
from streamvol.models.common.algebra import clamp

_START_NU = 8.0  # tuned: the degrees of freedom to start from
MIN_ETA, MAX_ETA = 0.005, 0.4  # tuned: the range of a learned 1/nu, so nu is from 2.5 to 200
_MAX_SKEW = 0.9  # tuned: the largest learned skew, which must stay below 1
PRIOR_INFORMATION = 100.0  # tuned: one over the prior variance of 1/nu, and of the skew
_BLOCK = 8  # tuned: steps between updates of the shape, each of which costs more than a GARCH step
MOVES_RATE = 0.005  # tuned: the weight of a step in the share of residuals that are not zero

_CONSTANTS, _DENSITY, _SCALE_SCORE, _DILUTION, _SHAPE_SCORES = (Method() for _ in range(5))
update_constants, log_density, scale_score = _CONSTANTS.call, _DENSITY.call, _SCALE_SCORE.call
dilution, _add_shape_scores = _DILUTION.call, _SHAPE_SCORES.call
_CONSTANTS.of("ged")(ged.update_constants)
_DENSITY.of("ged")(ged.log_density)
_SCALE_SCORE.of("ged")(ged.scale_score)
_DILUTION.of("ged")(ged.dilution)
_SHAPE_SCORES.of("ged")(ged.add_shape_scores)


def distribution_row(
    dist: str = "normal", nu: float | None = None, skew: float | None = None, forgetting: float = 1
) -> Rows:
    """The record of a noise distribution, whose stored name is ``law``.

    ``eta`` is ``1/nu``, and ``moves`` the recent share of residuals that were not zero. The scores
    and ``pending`` gather a block of steps. `update_constants` sets the fields from ``a`` on.
    """
    general = dist == "ged"
    row = make_row(
        "ged" if general else "law",
        eta=_eta_times_nu(dist) / (nu or (ged.START_NU if general else _START_NU)),
        skew=float(skew or 0),
        skewed=dist == "skewt",
        forgetting=float(forgetting),
        moves=1.0,
        pending=0,
        eta_score=0.0,
        skew_score=0.0,
        eta_information=PRIOR_INFORMATION,
        skew_information=PRIOR_INFORMATION,
        a=0.0,
        b=1.0,
        log_c=0.0,
        log_c_slope=0.0,
        t_mean_abs=0.0,
        **dict.fromkeys(("log_k", "log_k_slope", "kurtosis") if general else (), 0.0),
    )
    update_constants(row.view(np.recarray)[0])
    return row


def is_ged(dist: Rows) -> bool:
    """Whether these records are of the generalised error distribution."""
    return "log_k" in (dist.dtype.names or ())


def _eta_times_nu(family: str) -> float:
    return {"normal": 0.0, "ged": 0.25}.get(family, 1.0)


def distribution_params(dist: Rows, family: str) -> dict[str, Any]:
    """The shape parameters that this family of distributions has, named as the settings are."""
    if family == "normal":
        return {}
    tails = {"nu": _eta_times_nu(family) / dist["eta"]}
    return tails | {"skew": dist["skew"]} if family == "skewt" else tails


def write_shape(dists: Rows, family: str, params: dict[str, Vector]) -> None:
    """Give each record its row of the shape parameters. Its constants are then out of date."""
    if "nu" in params:
        dists["eta"] = _eta_times_nu(family) / params["nu"][:, 0]
    if "skew" in params:
        dists["skew"] = params["skew"][:, 0]


def draw(dist: Rows, size: int, rng: np.random.Generator) -> Vector:
    """Draw noise from the distribution in a one-record array."""
    eta, skew, a, b = (float(dist[name][0]) for name in ("eta", "skew", "a", "b"))
    if is_ged(dist):
        return ged.draw(eta, float(dist["log_k"][0]), size, rng)
    if eta == 0:
        return rng.standard_normal(size)
    u = rng.standard_t(1 / eta, size) * math.sqrt(1 - 2 * eta)
    if skew == 0:
        return u
    side = np.where(rng.random(size) < (1 + skew) / 2, 1 + skew, skew - 1)
    noise: Vector = (side * np.abs(u) - a) / b
    return noise


@_CONSTANTS.of("law")
def _update_constants(dist: Row) -> None:
    """Work out the constants that follow from ``eta`` and ``skew``."""
    if dist.eta == 0:
        dist.log_c = -0.5 * math.log(2 * math.pi)
        dist.t_mean_abs = math.sqrt(2 / math.pi)
        return
    nu = 1 / dist.eta
    dist.log_c = (
        math.lgamma((nu + 1) / 2) - math.lgamma(nu / 2) - 0.5 * math.log(math.pi * (nu - 2))
    )
    dist.log_c_slope = 0.5 * (_digamma_gap(nu / 2) - 1 / (nu - 2))
    dist.t_mean_abs = 2 * math.exp(dist.log_c) * (nu - 2) / (nu - 1)
    dist.a = 2 * dist.skew * dist.t_mean_abs
    dist.b = math.sqrt(1 + 3 * dist.skew**2 - dist.a**2)


@inner
def _digamma_gap(x: float) -> float:
    """``digamma(x + 1/2) - digamma(x)``, by recurrence and then its asymptotic series."""
    gap = 0.0
    while x < 5:
        gap += 0.5 / (x * (x + 0.5))
        x += 1
    y = 1 / (x * x)
    return gap + 0.5 / x + y * (1 / 8 - y * (1 / 64 - y / 128))


@inner
def _symmetrised(dist: Row, z: float) -> tuple[float, float]:
    """``u`` in Hansen's density, and the scale of the side that ``z`` is on."""
    shifted = dist.b * z + dist.a
    side = 1 + dist.skew if shifted >= 0 else 1 - dist.skew
    return shifted / side, side


@_DENSITY.of("law")
def _log_density(dist: Row, z: float) -> float:
    """The logarithm of the density at ``z``."""
    if dist.eta == 0:
        return float(dist.log_c - 0.5 * z * z)
    nu = 1 / dist.eta
    u, _ = _symmetrised(dist, z)
    tail = 0.5 * (nu + 1) * math.log1p(u * u / (nu - 2))
    return float(dist.log_c + (math.log(dist.b) if dist.skewed else 0.0) - tail)


@_SCALE_SCORE.of("law")
def _scale_score(dist: Row, z: float) -> float:
    """Twice the derivative of the log density in ``ln h``, which is ``w z² - 1``."""
    eta = dist.eta
    if not dist.skewed:
        return float((1 + eta) * z * z / (1 - 2 * eta + eta * z * z) - 1)
    u, side = _symmetrised(dist, z)
    return float((1 + eta) * u * dist.b * z / (side * (1 - 2 * eta + eta * u * u)) - 1)


@_DILUTION.of("law")
def _dilution(dist: Row) -> float:
    """``(nu + 3) / nu``: how many observations tell as much about ``ln h`` as a normal one."""
    return float(1 + 3 * dist.eta)


@inner
def learn_shape(dist: Row, z: float) -> float:
    """Adapt the shape to one standardised residual, and return its `scale_score`.

    Exact zeros, which are most of a tick feed's returns, would drive the scale of a t distribution
    to nothing. They are treated as a separate point mass, with the share that was seen lately.
    """
    if dist.eta == 0:
        return z * z - 1
    dist.moves += MOVES_RATE * ((z != 0) - dist.moves)
    if z == 0:
        return -1.0
    z *= math.sqrt(dist.moves)
    score = (scale_score(dist, z) + 1) / dist.moves - 1
    _add_shape_scores(dist, z)
    dist.pending += 1
    if dist.pending == _BLOCK:
        _update_shape(dist)
    return float(score)


@_SHAPE_SCORES.of("law")
def _shape_scores(dist: Row, z: float) -> None:
    """Add one residual's derivatives of the log density in ``eta`` and ``skew`` to the block."""
    nu = 1 / dist.eta
    u, side = _symmetrised(dist, z) if dist.skewed else (z, 1.0)
    ratio = u * u / (nu - 2)
    w = (nu + 1) / (nu - 2 + u * u)
    by_nu = dist.log_c_slope + 0.5 * (w * ratio - math.log(1 + ratio))
    if dist.skewed:
        a, b, u_score = dist.a, dist.b, w * u / side
        a_by_nu = a * (dist.log_c_slope + 1 / (nu - 2) - 1 / (nu - 1))
        by_nu -= a_by_nu * (a / (b * b) + u_score * (1 - a * z / b))
        a_by_skew = 2 * dist.t_mean_abs
        b_by_skew = (3 * dist.skew - a * a_by_skew) / b
        by_skew = b_by_skew / b - u_score * (b_by_skew * z + a_by_skew - abs(u))
        dist.skew_score += by_skew
        dist.skew_information += by_skew * by_skew
    by_eta = -nu * nu * by_nu
    dist.eta_score += by_eta
    dist.eta_information += by_eta * by_eta


@inner
def _update_shape(dist: Row) -> None:
    """Take a scoring step on the block's sums, and start a new block."""
    dist.eta = clamp(dist.eta + dist.eta_score / dist.eta_information, MIN_ETA, MAX_ETA)
    dist.skew = clamp(dist.skew + dist.skew_score / dist.skew_information, -_MAX_SKEW, _MAX_SKEW)
    lost = _BLOCK * (1 - dist.forgetting)
    dist.eta_information += lost * (PRIOR_INFORMATION - dist.eta_information)
    dist.skew_information += lost * (PRIOR_INFORMATION - dist.skew_information)
    dist.pending, dist.eta_score, dist.skew_score = 0, 0.0, 0.0
    update_constants(dist)
