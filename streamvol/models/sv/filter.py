"""The assumed-density filter, and the learning of its parameters.

The hidden state is the autoregression, its previous value if there are two lags, and the slow
part; the log-variance is the first plus the last. With one component the slow part is the constant
level, which the filter thus learns by itself.

The belief about the state is kept normal: ``state`` and ``cover`` are its mean and covariance.
Beside them run their derivatives in each parameter, for the recursive prediction-error method.

``sigma`` is split into ``free = sigma sqrt(1 - rho²)`` and ``lean = sigma rho``. What is learned is

    persistence = (phi + 2 psi) / (1 + psi),   free / (1 + psi),   psi,   lean / (1 + psi),   drift

The data pin down the slow swings of the log-variance far better than they do ``psi``. In these
terms ``psi`` leaves those swings alone, so learning need not follow a curved ridge.
"""

import math

from streamvol.jit import Method, Row, Vector, inner, scratch
from streamvol.models.common import ged
from streamvol.models.common.algebra import clamp, clear
from streamvol.models.common.distributions import (
    MAX_ETA,
    MIN_ETA,
    PRIOR_INFORMATION,
    dilution,
    update_constants,
)
from streamvol.models.common.driver import GIVEN_LEVEL_STEPS, LOG_CEILING, LOG_FLOOR
from streamvol.models.common.level import track_level
from streamvol.models.common.protocol import AHEAD, BEGIN, LEARN, Step
from streamvol.models.common.scoring import scoring_step
from streamvol.models.sv.observe import Evidence, observe

PERSISTENCE, FREE, PSI = 0, 1, 2
_LEVEL_PRIOR, _GIVEN_LEVEL_PRIOR = 0.5, 0.05  # tuned: prior variance of the level, and if given
_OPENING_NOISE = 0.2  # tuned: the error variance of the opening steps' log mean square
_MIN_NU = 3.0  # tuned: the fewest degrees of freedom that the noise may learn
_MAX_SWING = 0.9  # tuned: how near to -1 learning may take the first autocorrelation
_MAX_SHOCK = 30.0  # tuned: the largest noise that enters the leverage term
_MAX_GRADIENT = 100.0  # tuned: the largest derivative of the log-variance in a parameter
_LEVEL_STEPS, _CALIBRATION_STEPS = 50.0, 200.0  # tuned: the steps that the start of each counts for
_BIAS_NOISE = 0.1  # tuned: a mean e²/h within about this much of 1 is taken for noise
_SHAPE_BLOCK = 16  # tuned: steps between updates of the two distributions, which are slow to make
_MIXTURE = Method()
_mixture_eta = _MIXTURE.call


@BEGIN.of("sv")
def _begin(s: Row, variance: float) -> None:
    last, given = len(s.state) - 1, s.variance == 0 and not math.isnan(s.given_level)
    correlation = s.phi / (1 - s.psi)
    stationary = (s.free**2 + s.lean**2) / ((1 - s.psi**2) * (1 - correlation**2))
    for i in range(last + 1):
        for j in range(last + 1):
            s.cover[i, j] = 0.0 if last in (i, j) else stationary * (1.0 if i == j else correlation)
    if given:
        s.cover[last, last] = _GIVEN_LEVEL_PRIOR * s.learning
    else:
        # The opening steps have measured the sum of the two parts, but neither of them.
        s.cover[last, last] = _LEVEL_PRIOR
        link = scratch(s.state)
        _add_outer(s.cover, -1 / (_covariances(s.cover, link) + _OPENING_NOISE), link, link)
    log_mean = math.log(variance) - _uncertainty(s.cover) / 2
    s.state[last] = s.given_level if given else log_mean
    for i in range(last):
        s.state[i] = (log_mean - s.state[last]) * (correlation if i else 1.0)
    clear(s.state_slopes)
    for k in range(len(s.cover_slopes)):
        clear(s.cover_slopes[k])
    s.level, s.level_count = s.state[last], GIVEN_LEVEL_STEPS if given else _LEVEL_STEPS
    s.variance, s.calibration, s.bias, s.count = variance, 1.0, 1.0, _CALIBRATION_STEPS
    _update_distributions(s)


@LEARN.of("sv")
def _learn(s: Row, e: float, step: Step) -> None:
    link, last = scratch(s.state), len(s.state) - 1
    uncertainty = _covariances(s.cover, link)
    seen = observe(s.noise, e, s.state[0] + s.state[last], uncertainty)
    s.log_density = seen.log_density
    if s.learning:
        _calibrate(s, e)
        if step.value == 0 and e * e < 0.01 * s.variance:
            # An unchanged price is not a draw of the noise: it only lowers the calibration.
            seen = Evidence(seen.log_density, 0.0, 0.0, 0.0, 0.0, 0.0)
        else:
            _learn_parameters(s, seen, link, uncertainty)
    for i in range(last + 1):
        s.state[i] += seen.slope * link[i]
    _add_outer(s.cover, seen.curvature, link, link)

    shock = clamp(seen.shock, -_MAX_SHOCK, _MAX_SHOCK)
    tilt = clamp(s.lean * seen.shock_slope, -1.0, 1.0)
    if s.learning:
        _propagate_gradients(s, shock, tilt)
    _transition(s, s.state, 0.0)
    s.state[0] += s.lean * shock
    s.state[last] += s.reversion * s.level
    _predict_covariance(s, s.cover, tilt, s.free**2)
    if s.learning and not s.drift_at:
        s.cover[last, last] *= 2 - s.scorer.forgetting
    s.state[last] = clamp(s.state[last], LOG_FLOOR, LOG_CEILING)
    s.state[0] = clamp(s.state[0], LOG_FLOOR - s.state[last], LOG_CEILING - s.state[last])
    _follow_level(s)
    s.variance = _expected(s, s.state, s.cover)
    s.pending += 1
    if s.pending == _SHAPE_BLOCK:
        _update_distributions(s)


@AHEAD.of("sv")
def _ahead(s: Row, out: Vector) -> None:
    state, cover = scratch(s.state), scratch(s.cover)
    for i in range(len(state)):
        state[i] = s.state[i]
        for j in range(len(state)):
            cover[i, j] = s.cover[i, j]
    out[0] = s.variance
    for k in range(1, len(out)):
        _transition(s, state, 0.0)
        state[len(state) - 1] += s.reversion * s.level
        _predict_covariance(s, cover, 0.0, s.free**2 + s.lean**2)
        out[k] = _expected(s, state, cover)


@inner
def _calibrate(s: Row, e: float) -> None:
    """Correct the forecast by the slow mean of ``e²/h``, where that is clearly not 1."""
    s.count = s.scorer.forgetting * s.count + 1
    s.bias += (s.calibration * e * e / s.variance - s.bias) / s.count
    s.bias = clamp(s.bias, 1e-3, 50.0)
    gap = s.bias - 1
    s.calibration = 1 + gap**3 / (gap**2 + _BIAS_NOISE**2 * s.bias)


@inner
def _follow_level(s: Row) -> None:
    """Update the long-run level: the slow part itself, or with two components a running mean."""
    slow = s.state[len(s.state) - 1]
    if not s.drift_at:
        s.level = slow
    elif s.learning or math.isnan(s.given_level):
        track_level(s, s.state[0] + slow, s.scorer.forgetting)


@inner
def _expected(s: Row, state: Vector, cover: Vector) -> float:
    """``E exp(l)``, which is more than ``exp(E l)``."""
    log_variance = state[0] + state[len(state) - 1] + _uncertainty(cover) / 2
    return float(s.calibration * math.exp(clamp(log_variance, LOG_FLOOR, LOG_CEILING)))


@inner
def _uncertainty(cover: Vector) -> float:
    """The variance of the log-variance."""
    last = len(cover) - 1
    return float(cover[0, 0] + 2 * cover[0, last] + cover[last, last])


@inner
def _covariances(cover: Vector, out: Vector) -> float:
    """Write each part's covariance with the log-variance, and return the latter's variance."""
    last = len(out) - 1
    for i in range(last + 1):
        out[i] = cover[i, 0] + cover[i, last]
    return float(out[0] + out[last])


@inner
def _add_outer(matrix: Vector, factor: float, a: Vector, b: Vector) -> None:
    """Add ``factor`` times the symmetric part of ``a b'``."""
    for i in range(len(a)):
        for j in range(len(a)):
            matrix[i, j] += factor / 2 * (a[i] * b[j] + a[j] * b[i])


@inner
def _transition(s: Row, x: Vector, tilt: float) -> None:
    """Apply the transition. ``tilt`` is the leverage term's slope in the log-variance."""
    last = len(s.state) - 1
    first = s.phi * x[0] + tilt * (x[0] + x[last])
    if last == 2:
        first += s.psi * x[1]
        x[1] = x[0]
    x[0] = first
    x[last] *= 1 - s.reversion


@inner
def _sandwich(s: Row, matrix: Vector, tilt: float) -> None:
    """Apply the transition to both sides of a symmetric matrix."""
    size = len(s.state)
    for i in range(size):
        _transition(s, matrix[i], tilt)
    for i in range(size):
        for j in range(i):
            matrix[i, j], matrix[j, i] = matrix[j, i], matrix[i, j]
    for i in range(size):
        _transition(s, matrix[i], tilt)


@inner
def _predict_covariance(s: Row, cover: Vector, tilt: float, innovation: float) -> None:
    """Take a covariance through the transition. ``innovation`` is the first part's new variance."""
    last = len(s.state) - 1
    _sandwich(s, cover, tilt)
    cover[0, 0] += innovation
    cover[last, last] += s.drift**2


@inner
def _learn_parameters(s: Row, seen: Evidence, link: Vector, uncertainty: float) -> None:
    """Take a scoring step, and update the gradients for the observation.

    With one lag only the filter's mean is scored: its variance would be drawn to explain heavy
    tails, at the cost of the forecast. ``psi`` shows mostly in that variance, so two lags take the
    whole score, with its outer product as the information.
    """
    last = len(s.state) - 1
    g, link_slope = scratch(s.scorer.theta), scratch(s.state)
    a, b = seen.slope, seen.curvature
    for k in range(len(g)):
        state, cover = s.state_slopes[k], s.cover_slopes[k]
        g[k] = clamp(state[0] + state[last], -_MAX_GRADIENT, _MAX_GRADIENT)
        uncertainty_slope = _covariances(cover, link_slope)
        for i in range(last + 1):
            state[i] += a * link_slope[i] + link[i] * b * (g[k] + a * uncertainty_slope)
            link_slope[i] = 2 * link_slope[i] + b * uncertainty_slope * link[i]
        _add_outer(cover, b, link_slope, link)
        if last == 2:
            g[k] = a * g[k] + (a * a + b) / 2 * uncertainty_slope
    if last == 2:
        scoring_step(s.scorer, g, 2.0, 2.0)
    else:
        scoring_step(s.scorer, g, 2 * a, 1 / (dilution(s.noise) + uncertainty / 2))
    _unpack(s)
    s.noise.eta_score += seen.eta_score
    s.noise.eta_information += seen.eta_score**2


@inner
def _propagate_gradients(s: Row, shock: float, tilt: float) -> None:
    """Take the gradients through the transition, which the filter itself has yet to make."""
    theta, last, link = s.scorer.theta, len(s.state) - 1, scratch(s.state)
    for k in range(len(theta)):
        state, cover = s.state_slopes[k], s.cover_slopes[k]
        _transition(s, state, tilt)
        _sandwich(s, cover, tilt)
        if k == PERSISTENCE or (k == PSI and last == 2):
            by_phi, by_psi = (1 + s.psi, 0.0) if k == PERSISTENCE else (theta[PERSISTENCE] - 2, 1.0)
            state[0] += by_phi * s.state[0] + by_psi * (s.state[1] + s.lean * shock / (1 + s.psi))
            cover[0, 0] += by_psi * 2 * s.free * theta[FREE]
            for i in range(last + 1):
                link[i] = by_phi * s.cover[i, 0] + by_psi * s.cover[i, 1]
            _transition(s, link, tilt)
            for i in range(last + 1):
                cover[0, i] += link[i]
                cover[i, 0] += link[i]
        elif k == FREE:
            cover[0, 0] += 2 * s.free * (1 + s.psi)
        elif k == s.lean_at:
            state[0] += shock * (1 + s.psi)
        else:
            cover[last, last] += 2 * s.drift


@inner
def _unpack(s: Row) -> None:
    """Set the model's parameters from ``theta``."""
    theta = s.scorer.theta
    s.psi = theta[PSI] if len(s.state) == 3 else 0.0
    s.phi = max(theta[PERSISTENCE] * (1 + s.psi) - 2 * s.psi, -_MAX_SWING * (1 - s.psi))
    s.free = theta[FREE] * (1 + s.psi)
    s.lean = theta[s.lean_at] * (1 + s.psi) if s.lean_at else 0.0
    s.drift = theta[s.drift_at] if s.drift_at else 0.0


@inner
def _update_distributions(s: Row) -> None:
    """Learn the noise's ``nu``, and approximate the predictive mixture within its family."""
    noise = s.noise
    if noise.eta_score:
        noise.eta = clamp(noise.eta + noise.eta_score / noise.eta_information, MIN_ETA, 1 / _MIN_NU)
        lost = min(_SHAPE_BLOCK * (1 - s.scorer.forgetting), 1.0)
        noise.eta_information += lost * (PRIOR_INFORMATION - noise.eta_information)
        noise.eta_score = 0.0
        update_constants(noise)
    s.law.eta = _mixture_eta(noise, _uncertainty(s.cover))
    update_constants(s.law)
    s.pending = 0


@_MIXTURE.of("law")
def _t_mixture(noise: Row, uncertainty: float) -> float:
    """A t variable is a normal one whose log-variance varies by about ``2 / (nu - 1)``.

    The filter's uncertainty about the log-variance adds to that.
    """
    mixing = uncertainty + 2 * noise.eta / (1 - noise.eta)
    return clamp(mixing / (2 + mixing), MIN_ETA, MAX_ETA)


@_MIXTURE.of("ged")
def _ged_mixture(noise: Row, uncertainty: float) -> float:
    """A log-variance that is this uncertain multiplies the kurtosis by ``exp(uncertainty)``."""
    return ged.widened(noise.eta, uncertainty)
