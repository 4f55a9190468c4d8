"""Nelson's exponential GARCH, of any small order.

    ln h = omega + sum alpha_i (|z_{-i}| - c) + sum gamma_i z_{-i} + sum beta_j ln h_{-j}

``c`` is ``sqrt(2/pi)`` for any noise, as in the package ``arch``. Inside, a rise has the slope
``alpha + gamma`` and a fall ``alpha - gamma``, so that the admissible set is a box. A learning
model ties ``omega`` to a running level of ``e²`` and caps ``|z|``: its ``ln h`` is then a stable
filter of bounded input, and cannot diverge.
"""

import math
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, model_validator

from streamvol.jit import Row, Rows, Vector, inner, scratch
from streamvol.models.common.algebra import clamp, clear, dot, fill, push, push_row, total
from streamvol.models.common.calibration import fitter_row, learn_residual, recalibrate
from streamvol.models.common.coefficients import OrderedSettings
from streamvol.models.common.distributions import distribution_params, distribution_row, log_density
from streamvol.models.common.driver import FLOOR, LOG_CEILING, LOG_FLOOR
from streamvol.models.common.level import begin_level, level_fields, track_level
from streamvol.models.common.model import Model
from streamvol.models.common.protocol import AHEAD, BEGIN, LEARN, Step, core_row
from streamvol.models.common.scoring import scorer_row
from streamvol.models.common.settings import MAX_LAGS, Numbers
from streamvol.models.common.space import ALMOST_ONE, Block, Params, over_lags
from streamvol.models.common.spec import SIMULATED_VARIANCE, ModelSpec, lagged

NORMAL_MEAN_ABS = math.sqrt(2 / math.pi)  # E|z| for normal noise.
_SIDE_MEAN = NORMAL_MEAN_ABS / 2  # E max(z, 0)
MAX_PERSISTENCE = 0.998  # tuned: the largest learned sum of beta, which must stay below 1
SHOCK_CAP = 5.0  # tuned: the largest |z| that enters a learning recursion
_MAX_COEFFICIENT = 10.0  # A round limit on a given alpha or gamma, far beyond any fitted one.
_MIN_FIRST_SLOPE, _MAX_LEARNED_SLOPE = -0.1, 1.5  # tuned: the range of a learned alpha ± gamma
_MAX_GRADIENT = 200.0  # tuned: the largest derivative of ln h in a parameter
_START_ALPHA, _START_GAMMA, _START_BETA = 0.15, -0.04, 0.97  # tuned: the first lag's start
_SHOCK_SPREAD, _WIDE_SPREAD = 0.06, 0.2  # tuned: prior standard deviation of alpha ± gamma; of beta
_SUM_SPREAD = 0.02  # tuned: that of the sum of beta

# Gauss-Legendre on [0, SHOCK_CAP], in the square root of z so that the nodes crowd the peak.
_roots, _widths = np.polynomial.legendre.leggauss(16)
_NODES = SHOCK_CAP * ((_roots + 1) / 2) ** 2
_WIDTHS = SHOCK_CAP * _widths * (_roots + 1) / 2


class EgarchSettings(OrderedSettings):
    """The settings of `EGARCH`, which describes each one."""

    omega: float | None = Field(None, ge=-1000, le=1000)
    alpha: Numbers | None = None
    gamma: Numbers | None = None
    beta: Numbers | None = None
    p: int = Field(1, ge=1, le=MAX_LAGS)
    q: int = Field(1, ge=0, le=MAX_LAGS)

    @model_validator(mode="after")
    def _check_coefficients(self) -> Self:
        alpha, gamma, beta = self.start()
        if (beta < 0).any() or beta.sum() >= 1:
            raise ValueError("beta must not be negative, and its sum must be below 1")
        if np.abs([alpha, gamma]).max() > _MAX_COEFFICIENT:
            raise ValueError(f"alpha and gamma must lie within ±{_MAX_COEFFICIENT:g}")
        if self.initial_variance is None and abs(self.log_level() or 0) > -LOG_FLOOR:
            raise ValueError("omega / (1 - beta) is a log-variance: it must lie within ±460")
        return self

    def start(self) -> tuple[Vector, Vector, Vector]:
        """``alpha``, ``gamma`` and ``beta`` to start from."""
        first = np.arange(self.p) == 0
        return (
            np.array(self.alpha or _START_ALPHA * first),
            np.array(self.gamma or _START_GAMMA * first),
            np.array(self.beta or _START_BETA * (np.arange(self.q) == 0)),
        )

    def log_level(self) -> float | None:
        """The value that ``ln h`` tends to without shocks, if ``omega`` is given."""
        return None if self.omega is None else self.omega / (1 - float(self.start()[2].sum()))


class EgarchSpec(ModelSpec[EgarchSettings]):
    """Builds and reads the record of `EGARCH`.

    ``rises`` and ``falls`` hold the past ``|z|`` by sign, and ``logs`` the past ``ln h``. ``slope``
    is the gradient of ``ln h``, and ``slopes`` the past gradients.
    """

    name = "egarch"
    settings_class = EgarchSettings
    kinked = True

    def recursion_row(self) -> Rows:
        settings, p, q = self.settings, self.settings.p, self.settings.q
        alpha, gamma, beta = settings.start()
        if settings.learn and beta.sum() > MAX_PERSISTENCE:
            beta *= MAX_PERSISTENCE / beta.sum()
        lowest = [_MIN_FIRST_SLOPE] + [-_MAX_LEARNED_SLOPE] * (p - 1)
        scorer = scorer_row(
            [*(alpha + gamma), *(alpha - gamma), *beta],
            [_SHOCK_SPREAD if q else _WIDE_SPREAD] * (2 * p) + [_WIDE_SPREAD] * q,
            settings.forgetting,
            lower=lowest * 2 + [0.0] * q,
            upper=[_MAX_LEARNED_SLOPE] * (2 * p) + [1.0] * q,
            weights=[0.0] * (2 * p) + [1.0] * q,
            cap=MAX_PERSISTENCE,
            cap_spread=_SUM_SPREAD,
        )
        return core_row(
            "egarch",
            distribution_row(settings.dist, settings.nu, settings.skew, settings.forgetting),
            fitter=fitter_row(scorer),
            **level_fields(settings.learn, settings.omega, self._given_level()),
            log_level=0.0,
            rises=np.zeros(p),
            falls=np.zeros(p),
            logs=np.zeros(q),
            log_h=0.0,
            h=0.0,
            slope=np.zeros(2 * p + q),
            slopes=np.zeros((max(p, q), 2 * p + q)),
        )

    def _given_level(self) -> float | None:
        level = self.settings.log_level()
        return None if level is None else math.exp(clamp(level, LOG_FLOOR, -LOG_FLOOR))

    def start_variance(self) -> float | None:
        return super().start_variance() or self._given_level()

    def frozen(self) -> Self:
        omega = self.settings.omega
        if omega is None:
            level = self.start_variance() or SIMULATED_VARIANCE
            omega = math.log(level) * (1 - self.settings.start()[2].sum())
        return type(self)(self.stored_settings() | {"learn": False, "omega": omega})

    def recursion_params(self, core: Rows) -> dict[str, Any]:
        """The coefficients with which the published recursion gives the calibrated forecast."""
        p, theta = self.settings.p, core["fitter"]["scorer"]["theta"]
        rise, fall, beta = theta[:, :p], theta[:, p : 2 * p], theta[:, 2 * p :]
        factor = core["fitter"]["calibration"]
        root, size = np.sqrt(factor), (rise + fall) / 2
        omega = core["omega"] + (1 - beta.sum(axis=1)) * np.log(factor)
        params = {
            "omega": omega + size.sum(axis=1) * (root - 1) * NORMAL_MEAN_ABS,
            "alpha": lagged(size * root[:, None]),
            "gamma": lagged((rise - fall) / 2 * root[:, None]),
        }
        if self.settings.q:
            params["beta"] = lagged(beta)
        return params | distribution_params(core["law"], self.settings.dist)

    def blocks(self, variance: float, fine: bool) -> list[Block]:
        p, q = self.settings.p, self.settings.q

        def intercept(x: Vector, known: Params) -> Vector:
            memory = known["beta"].sum(axis=1, keepdims=True) if q else 0.0
            return x + (1 - memory) * math.log(variance)

        blocks = [
            Block("alpha", over_lags([0.12, 0.18, 0.3, 0.2], p), -5, 5),
            Block("gamma", over_lags([-0.05, -0.05, 0, 0], p), -5, 5),
        ]
        if q:
            blocks.append(Block("beta", over_lags([0.98, 0.95, 0.85, 0.4], q), 0, ALMOST_ONE))
        return [*blocks, Block("omega", [0.0], -30, 30, intercept)]

    def write_params(self, cores: Rows, params: Params) -> NDArray[np.bool_]:
        alpha, gamma = params["alpha"], params["gamma"]
        beta = params.get("beta", alpha[:, :0])
        cores["omega"], cores["targeted"] = params["omega"][:, 0], False
        cores["fitter"]["scorer"]["theta"] = np.concatenate([alpha + gamma, alpha - gamma, beta], 1)
        valid: NDArray[np.bool_] = beta.sum(axis=1) < 1
        return valid


class EGARCH(Model, spec=EgarchSpec):
    """Nelson's exponential GARCH [1], a recursion in the logarithm of the variance.

    Choose it when falls raise volatility and rises may lower it, which `GJR` cannot express. On
    market returns use ``dist="t"``::

        ln h = omega + sum_{i=1..p} (alpha_i (|z_{-i}| - c) + gamma_i z_{-i})
                     + sum_{j=1..q} beta_j ln h_{-j}

    ``c`` is ``sqrt(2/pi)`` under every distribution, as in the package ``arch``, so parameters
    pass between the two unchanged. A learning model caps ``|z|`` at 5, so that it cannot diverge.

    A given coefficient is where learning starts. With ``learn=False`` it is held.

    Parameters
    ----------
    p
        The lags of ``z``, from 1 to 32 (default 1, or the length of ``alpha`` or ``gamma``).
    q
        The lags of ``ln h``, from 0 to 32 (default 1, or the length of ``beta``).
    omega
        The intercept (default: tied to a running mean of ``e²``).
    alpha
        The effect of each past shock's size, within ±10 (default: learned, from 0.15).
    gamma
        The effect of its sign, within ±10 (default: learned, from -0.04). It is negative where
        falls raise volatility more than rises do.
    beta
        The coefficient of each past ``ln h`` (default: learned, from 0.97). None may be negative,
        and their sum must be below 1.
    dist, nu, skew
        The noise distribution, which is normal by default: see `Model`.
    learn, forgetting, initial_variance, mean, lags, regressors, mu, ar, coefficients
        As in every model: see `Model`.

    Examples
    --------
    >>> import streamvol
    >>> truth = streamvol.EGARCH(omega=-0.2, alpha=0.2, gamma=-0.1, beta=0.96)
    >>> model = streamvol.EGARCH(forgetting=1)
    >>> variances = model.learn_many(truth.simulate(20_000, seed=1).values)
    >>> {name: round(value, 2) for name, value in model.params.items()}
    {'omega': -0.21, 'alpha': 0.21, 'gamma': -0.11, 'beta': 0.96}

    References
    ----------
    [1] Nelson, D. B. (1991). Conditional heteroskedasticity in asset returns: a new approach.
    Econometrica 59(2), 347-370.
    """


@BEGIN.of("egarch")
def _begin(s: Row, variance: float) -> None:
    begin_level(s, variance, s.h == 0)
    fill(s.rises, _SIDE_MEAN)
    fill(s.falls, _SIDE_MEAN)
    fill(s.logs, math.log(variance))
    clear(s.slopes)
    recalibrate(s.fitter)
    _recur(s)


@LEARN.of("egarch")
def _learn(s: Row, e: float, step: Step) -> None:
    z = e / math.sqrt(s.h)
    if s.learning:
        g = scratch(s.slope)
        for i in range(len(g)):
            g[i] = s.slope[i]
        learn_residual(s.fitter, s.law, e, s.h, g)
        z = clamp(z, -SHOCK_CAP, SHOCK_CAP)
    if s.targeted:
        track_level(s, e * e, s.fitter.scorer.forgetting)
        s.level = max(s.level, FLOOR)
    push(s.rises, max(z, 0.0))
    push(s.falls, max(-z, 0.0))
    push(s.logs, s.log_h)
    push_row(s.slopes, s.slope)
    _recur(s)


@inner
def _recur(s: Row) -> None:
    """Compute the next ``ln h``, and its derivative in each parameter."""
    theta, p, q = s.fitter.scorer.theta, len(s.rises), len(s.logs)
    if s.targeted:
        s.log_level = math.log(s.level)
        s.omega = s.log_level * (1 - dot(s.fitter.scorer.weights, theta))
    log_h = s.omega
    for i in range(p):
        s.slope[i], s.slope[p + i] = s.rises[i] - _SIDE_MEAN, s.falls[i] - _SIDE_MEAN
        log_h += theta[i] * s.slope[i] + theta[p + i] * s.slope[p + i]
    for j in range(q):
        log_h += theta[2 * p + j] * s.logs[j]
        s.slope[2 * p + j] = s.logs[j] - s.log_level
    if s.learning:
        _propagate_gradients(s)
    s.log_h = clamp(log_h, LOG_FLOOR, LOG_CEILING)
    s.h = math.exp(s.log_h)
    s.variance = s.h * s.fitter.calibration


@inner
def _propagate_gradients(s: Row) -> None:
    """Add the effect of each past ``ln h``: directly, and through its ``z`` unless capped."""
    theta, p, q = s.fitter.scorer.theta, len(s.rises), len(s.logs)
    for lag in range(len(s.slopes)):
        carried = theta[2 * p + lag] if lag < q else 0.0
        if lag < p and s.rises[lag] + s.falls[lag] < SHOCK_CAP:
            carried -= (theta[lag] * s.rises[lag] + theta[p + lag] * s.falls[lag]) / 2
        for i in range(len(theta)):
            s.slope[i] += carried * s.slopes[lag, i]
    for i in range(len(theta)):
        s.slope[i] = clamp(s.slope[i], -_MAX_GRADIENT, _MAX_GRADIENT)


@AHEAD.of("egarch")
def _ahead(s: Row, out: Vector) -> None:
    """``E h``: the path without further shocks, times ``E exp`` of each coming shock's effect."""
    theta, p, q = s.fitter.scorer.theta, len(s.rises), len(s.logs)
    fill(out, 0.0)
    if s.law.eta == 0:
        _add_side(s, 0, np.nan, 1.0, out)
        _add_side(s, p, np.nan, 1.0, out)
    else:
        _add_capped_shocks(s, out)
    logs = scratch(s.logs)
    for j in range(q):
        logs[j] = s.logs[j]
    intercept = s.omega - total(theta[: 2 * p]) * _SIDE_MEAN
    log_h, shocks = s.log_h, 0.0
    for k in range(1, len(out)):
        push(logs, log_h)
        log_h = intercept + dot(theta[2 * p :], logs)
        for i in range(k, p):
            log_h += theta[i] * s.rises[i - k] + theta[p + i] * s.falls[i - k]
        shocks += math.log(out[k])
        out[k] = math.exp(min(log_h + shocks, LOG_CEILING)) * s.fitter.calibration
    out[0] = s.variance


@inner
def _add_capped_shocks(s: Row, out: Vector) -> None:
    """Add ``E exp`` of a t shock's effect. That would be infinite, so ``|z|`` is capped."""
    p, root, tails = len(s.rises), math.sqrt(s.fitter.calibration), 1.0
    for sign in (1.0, -1.0):
        for i in range(len(_NODES)):
            mass = _WIDTHS[i] / root * math.exp(log_density(s.law, sign * _NODES[i] / root))
            _add_side(s, 0 if sign > 0 else p, _NODES[i], mass, out)
            tails -= mass
    odds = math.exp(log_density(s.law, -SHOCK_CAP / root) - log_density(s.law, SHOCK_CAP / root))
    _add_side(s, 0, SHOCK_CAP, tails / (1 + odds), out)
    _add_side(s, p, SHOCK_CAP, tails * odds / (1 + odds), out)


@inner
def _add_side(s: Row, first: int, size: float, mass: float, out: Vector) -> None:
    """Add ``mass exp(effect)`` to ``out[k]``, for ``k`` steps after a shock of this size.

    ``first`` is where that side's slopes start. A size of NaN stands for a half-normal shock.
    """
    theta, p = s.fitter.scorer.theta, len(s.rises)
    effects, root = scratch(s.logs), math.sqrt(s.fitter.calibration)
    for k in range(1, len(out)):
        effect = dot(theta[2 * p :], effects) + (theta[first + k - 1] if k <= p else 0.0)
        push(effects, effect)
        if math.isnan(size):
            a = clamp(effect * root, -30.0, 30.0)
            out[k] += math.exp(a * a / 2) * math.erfc(-a / math.sqrt(2)) / 2
        else:
            out[k] += mass * math.exp(clamp(effect * size, -500.0, 500.0))
