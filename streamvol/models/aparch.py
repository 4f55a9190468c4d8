"""The asymmetric power ARCH of Ding, Granger and Engle, of any small order.

    s = omega + sum alpha_i (|e_{-i}| - gamma_i e_{-i})^delta + sum beta_j s_{-j},   s = sigma^delta

Inside, ``sigma²`` is measured against a level of ``e²``, so that learning ``delta`` is free of
units. ``theta`` holds each ``alpha kappa``, each ``gamma``, each ``beta``, and ``delta``. ``kappa``
is ``E (|z| - gamma z)^delta`` for normal ``z``, which makes the persistence a plain sum.
"""

import math
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, model_validator

from streamvol.jit import Row, Rows, Vector, inner, scratch
from streamvol.models.common.algebra import clamp, clear, dot, fill, push, push_row, total
from streamvol.models.common.calibration import fitter_row, learn_residual, recalibrate
from streamvol.models.common.coefficients import (
    START_ALPHA,
    START_PERSISTENCE,
    OrderedSettings,
    check_persistence,
    long_run_level,
)
from streamvol.models.common.distributions import distribution_params, distribution_row, log_density
from streamvol.models.common.driver import FLOOR, LOG_CEILING, LOG_FLOOR
from streamvol.models.common.ged import digamma
from streamvol.models.common.level import begin_level, level_fields, track_level
from streamvol.models.common.model import Model
from streamvol.models.common.protocol import AHEAD, BEGIN, LEARN, Step, core_row
from streamvol.models.common.scoring import scorer_row
from streamvol.models.common.settings import MAX_LAGS, Numbers
from streamvol.models.common.space import ALMOST_ONE, TINY, Block, Params, over_lags
from streamvol.models.common.spec import SIMULATED_VARIANCE, ModelSpec, lagged

_MAX_PERSISTENCE = 0.998  # tuned: the largest learned persistence, which must stay below 1
_START_GAMMA, _START_DELTA = 0.2, 1.5  # tuned: the starting gamma and delta
_SPREADS = (0.04, 0.25, 0.07, 0.3)  # tuned: prior standard deviations of alpha, gamma, beta, delta
_SUM_SPREAD = 0.03  # tuned: that of the persistence
_MAX_GAMMA, _LEAST_DELTA = 0.98, 0.7  # tuned: the largest learned |gamma|, and the least delta
_REACH = 2.0  # tuned: the factor by which a learning model's far forecasts may stray from the level
_MIN_DELTA, _MAX_DELTA = 0.05, 4.0  # The range that the package arch allows.
_HUGE = 600.0  # A guard: the largest logarithm of a power.
_SPACING = 0.3  # Of the trapezoidal rule in ln |z|, by which the noise's moments are taken.
_NODES = np.outer([1, -1], np.exp(np.arange(-6, 6, _SPACING))).ravel()


class AparchSettings(OrderedSettings):
    """The settings of `APARCH`, which describes each one."""

    omega: float | None = Field(None, ge=1e-300, le=1e300)
    alpha: Numbers | None = None
    gamma: Numbers | None = None
    beta: Numbers | None = None
    delta: float | None = Field(None, ge=_MIN_DELTA, le=_MAX_DELTA)
    p: int = Field(1, ge=1, le=MAX_LAGS)
    q: int = Field(1, ge=0, le=MAX_LAGS)

    @model_validator(mode="after")
    def _check_coefficients(self) -> Self:
        if max(map(abs, self.gamma or [0])) >= 1:
            raise ValueError("gamma must lie between -1 and 1")
        shocks, _, beta, _ = self.start()
        if min(*shocks, *beta, 0) < 0 or beta.sum() >= 1 or max(self.alpha or [0]) > 100:
            raise ValueError(
                "alpha must be from 0 to 100, and beta not negative, with a sum below 1"
            )
        check_persistence(self.omega, self.persistence(), "the persistence")
        return self

    def start(self) -> tuple[Vector, Vector, Vector, float]:
        """``alpha kappa``, ``gamma``, ``beta`` and ``delta`` to start from."""
        gamma, delta = np.array(self.gamma or [_START_GAMMA] * self.p), self.delta or _START_DELTA
        room = 1 - sum(self.beta) if self.beta else 1.0
        shocks = over_lags(min(START_ALPHA if self.q else 0.3, 0.8 * room), self.p)[0]
        if self.alpha:
            shocks = self.alpha * _kappa(gamma, delta)
        memory = max(START_PERSISTENCE - shocks.sum(), 0) * (np.arange(self.q) == 0)
        return shocks, gamma, np.array(self.beta or memory), delta

    def persistence(self) -> float:
        """The persistence at the start, under normal noise."""
        shocks, _, beta, _ = self.start()
        return float(shocks.sum() + beta.sum())

    def given_level(self) -> float | None:
        """The ``sigma²`` whose power is the long-run mean that a given ``omega`` implies."""
        _, _, beta, delta = self.start()
        power = long_run_level(self.omega, self.persistence(), beta)
        return power and math.exp(clamp(2 / delta * math.log(power), LOG_FLOOR, -LOG_FLOOR))


class AparchSpec(ModelSpec[AparchSettings]):
    """Builds and reads the record of `APARCH`.

    ``sizes`` and ``signed`` hold the past ``|e|`` and ``e``, and ``logs`` the past ``ln h``.
    ``slope`` is the gradient of ``ln h``, and ``slopes`` the past gradients. ``intercept`` is
    ``omega`` in units of the level.
    """

    name = "aparch"
    settings_class = AparchSettings
    kinked = True

    def recursion_row(self) -> Rows:
        settings, p, q = self.settings, self.settings.p, self.settings.q
        theta, sizes = np.hstack(settings.start()), [p, p, q, 1]
        weights = np.repeat([1.0, 0.0, 1.0, 0.0], sizes)
        if settings.learn and weights @ theta > _MAX_PERSISTENCE:
            theta[weights > 0] *= _MAX_PERSISTENCE / (weights @ theta)
        scorer = scorer_row(
            list(theta),
            list(np.repeat(_SPREADS if q else (0.15, *_SPREADS[1:]), sizes)),
            settings.forgetting,
            lower=list(np.repeat([0, -_MAX_GAMMA, 0, _LEAST_DELTA], sizes)),
            upper=list(np.repeat([1, _MAX_GAMMA, 1, _MAX_DELTA], sizes)),
            weights=list(weights),
            cap=_MAX_PERSISTENCE,
            cap_spread=_SUM_SPREAD if q else np.inf,
        )
        return core_row(
            "aparch",
            distribution_row(settings.dist, settings.nu, settings.skew, settings.forgetting),
            fitter=fitter_row(scorer),
            **level_fields(settings.learn, settings.omega, settings.given_level()),
            intercept=np.nan,
            kappas=np.zeros(p),
            sizes=np.zeros(p),
            signed=np.zeros(p),
            logs=np.zeros(q),
            log_h=0.0,
            slope=np.zeros(len(theta)),
            slopes=np.zeros((q, len(theta))),
        )

    def start_variance(self) -> float | None:
        return super().start_variance() or self.settings.given_level()

    def frozen(self) -> Self:
        settings, level = self.settings, self.start_variance() or SIMULATED_VARIANCE
        omega = settings.omega or level ** (settings.start()[3] / 2) * (1 - settings.persistence())
        return type(self)(self.stored_settings() | {"learn": False, "omega": omega})

    def recursion_params(self, core: Rows) -> dict[str, Any]:
        p, theta = self.settings.p, core["fitter"]["scorer"]["theta"]
        gamma, delta = theta[:, p : 2 * p], theta[:, -1:]
        factor = core["fitter"]["calibration"][:, None] ** (delta / 2)
        params = {
            "omega": core["omega"] * factor[:, 0],
            "alpha": lagged(theta[:, :p] * factor / _kappa(gamma, delta)),
            "gamma": lagged(gamma),
        }
        if self.settings.q:
            params["beta"] = lagged(theta[:, 2 * p : -1])
        shape = distribution_params(core["law"], self.settings.dist)
        return params | {"delta": delta[:, 0]} | shape

    def blocks(self, variance: float, fine: bool) -> list[Block]:
        p, q = self.settings.p, self.settings.q
        shock = np.array([0.08, 0.04, 0.15, 0.2] if q else [0.1, 0.3, 0.5, 0.8])
        memory = np.array([0.9, 0.95, 0.75, 0.3]) * (q > 0)

        def intercept(x: Vector, known: Params) -> Vector:
            return x * variance ** (known["delta"] / 2)

        return [
            Block("delta", [1.5], _MIN_DELTA, _MAX_DELTA),
            Block("omega", (1 - shock - memory)[:, None], TINY, 1e3, intercept),
            Block("alpha", over_lags(shock, p), 0, 20),
            Block("gamma", [0.2] * p, -0.9997, 0.9997),
            *[Block("beta", over_lags(memory, q), 0, ALMOST_ONE)] * (q > 0),
        ]

    def write_params(self, cores: Rows, params: Params) -> NDArray[np.bool_]:
        gamma, delta = params["gamma"], params["delta"]
        shocks, beta = params["alpha"] * _kappa(gamma, delta), params.get("beta", gamma[:, :0])
        cores["omega"], cores["targeted"] = params["omega"][:, 0], False
        cores["fitter"]["scorer"]["theta"] = np.hstack([shocks, gamma, beta, delta])
        valid: NDArray[np.bool_] = beta.sum(axis=1) < 1
        return valid

    def backcasts(self, residuals: Vector, params: Params) -> Vector:
        """The one that gives Laurent's first variance, for which each past shock is their mean."""
        squares, delta = super().backcasts(residuals, params)[:, None], params["delta"]
        z, alpha = (residuals / np.sqrt(squares))[:, None], params["alpha"]
        shocks = ((np.abs(z) - params["gamma"][..., None] * z) ** delta[..., None]).mean(axis=2)
        whole = alpha.sum(axis=1) + params.get("beta", alpha[:, :0]).sum(axis=1) + TINY
        ratio = 1 + np.vecdot(alpha, shocks - 1) / whole
        variances: Vector = squares[:, 0] * ratio ** (2 / delta[:, 0])
        return variances

    def persistence(self, params: dict[str, Any]) -> float:
        """That of ``sigma^delta``, under the fitted noise."""
        law = distribution_row(self.settings.dist, params.get("nu"), params.get("skew"))
        z, noise = _NODES, law.view(np.recarray)[0]
        mass = abs(z) * np.exp([log_density(noise, one) for one in z])
        shocks = mass @ (abs(z)[:, None] - np.outer(z, params["gamma"])) ** params["delta"]
        return float(_SPACING * np.sum(shocks * params["alpha"]) + np.sum(params.get("beta", 0)))


class APARCH(Model, spec=AparchSpec):
    """The asymmetric power ARCH of Ding, Granger and Engle [1], a recursion in a learned power.

    Choose it for shares and indices, to let the data choose between `GJR`, which is the power 2,
    and `TGARCH`, which is the power 1. With ``h = sigma²``::

        sigma^delta = omega + sum_{i=1..p} alpha_i (|e_{-i}| - gamma_i e_{-i})^delta
                            + sum_{j=1..q} beta_j sigma_{-j}^delta

    A given coefficient is where learning starts. With ``learn=False`` it is held.

    Parameters
    ----------
    p
        The lags of ``e``, from 1 to 32 (default 1, or the length of ``alpha`` or ``gamma``).
    q
        The lags of ``sigma``, from 0 to 32 (default 1, or the length of ``beta``).
    omega
        The intercept, in the data's units to the power ``delta`` (default: tied to a running mean
        of ``e²``).
    alpha
        The coefficient of each past shock, not negative (default: learned, from about 0.09).
    gamma
        Each one's asymmetry, between -1 and 1 (default: learned, from 0.2). It is positive where
        falls raise volatility more than rises do.
    beta
        The coefficient of each past ``sigma^delta`` (default: learned, from 0.9). None may be
        negative, and their sum must be below 1.
    delta
        The power, from 0.05 to 4 (default: learned, from 1.5). Learning keeps it above 0.7.
    dist, nu, skew
        The noise distribution, which is normal by default: see `Model`.
    learn, forgetting, initial_variance, mean, lags, regressors, mu, ar, coefficients
        As in every model: see `Model`.

    Examples
    --------
    >>> import streamvol
    >>> truth = streamvol.APARCH(omega=0.04, alpha=0.15, gamma=0.5, beta=0.84, delta=1.2)
    >>> model = streamvol.APARCH(forgetting=1)
    >>> variances = model.learn_many(truth.simulate(50_000, seed=1).values)
    >>> {name: round(model.params[name], 1) for name in ("gamma", "beta", "delta")}
    {'gamma': 0.5, 'beta': 0.8, 'delta': 1.2}

    References
    ----------
    [1] Ding, Z., Granger, C. W. J. and Engle, R. F. (1993). A long memory property of stock market
    returns and a new model. Journal of Empirical Finance 1(1), 83-106.
    """


def _kappa(gamma: Vector, delta: Any) -> Vector:
    """``E (|z| - gamma z)^delta`` for normal ``z``."""
    moment = np.vectorize(_normal_moment, otypes=[float])(delta)
    kappa: Vector = moment * ((1 - gamma) ** delta + (1 + gamma) ** delta) / 2
    return kappa


@inner
def _normal_moment(delta: float) -> float:
    """``E |z|^delta``."""
    return math.exp(delta / 2 * math.log(2) + math.lgamma((delta + 1) / 2)) / math.sqrt(math.pi)


@BEGIN.of("aparch")
def _begin(s: Row, variance: float) -> None:
    """A shock before the start has the size of ``sigma`` and no sign, as in the package arch."""
    begin_level(s, variance, s.variance == 0)
    fill(s.sizes, math.sqrt(variance))
    fill(s.signed, 0.0)
    fill(s.logs, math.log(variance))
    clear(s.slopes)
    recalibrate(s.fitter)
    _recur(s, True)


@LEARN.of("aparch")
def _learn(s: Row, e: float, step: Step) -> None:
    if s.learning:
        g = scratch(s.slope)
        for i in range(len(g)):
            g[i] = s.slope[i]
        learn_residual(s.fitter, s.law, e, s.variance / s.fitter.calibration, g)
    if s.targeted:
        track_level(s, e * e, s.fitter.scorer.forgetting)
        s.level = max(s.level, FLOOR)
    push(s.sizes, abs(e))
    push(s.signed, e)
    push(s.logs, s.log_h)
    push_row(s.slopes, s.slope)
    _recur(s, s.learning != 0)


@inner
def _power(s: Row, log_square: float) -> float:
    """The power ``delta`` of a size, from the logarithm of its square over the level."""
    return math.exp(min(s.fitter.scorer.theta[-1] / 2 * log_square, _HUGE))


@inner
def _recur(s: Row, moved: bool) -> None:
    """Compute the next ``ln h``, and its derivative in each parameter, which may have ``moved``."""
    theta, slope, p = s.fitter.scorer.theta, s.slope, len(s.sizes)
    delta, log_level = theta[-1], math.log(s.level)
    if s.targeted:
        s.intercept = 1 - dot(s.fitter.scorer.weights, theta)
        s.omega = s.intercept * math.exp(min(delta / 2 * log_level, 700.0))
    elif moved:
        s.intercept = _power(s, 2 / delta * math.log(s.omega) - log_level)
    power = s.intercept
    fill(slope, 0.0)
    for i in range(p):
        gamma = theta[p + i]
        size = max(s.sizes[i] - gamma * s.signed[i], 1e-300)
        log_square = 2 * math.log(size) - log_level
        by_gamma, by_delta = _renew_kappa(s, i) if moved else (0.0, 0.0)
        shock = _power(s, log_square) / s.kappas[i] if s.sizes[i] else 0.0
        power += theta[i] * shock
        slope[i] = shock - 1
        slope[p + i] = -theta[i] * shock * (delta * s.signed[i] / size + by_gamma)
        slope[-1] += theta[i] * shock * (log_square / 2 - by_delta)
    for j in range(len(s.logs)):
        past, beta = _power(s, s.logs[j] - log_level), theta[2 * p + j]
        power += beta * past
        slope[2 * p + j] += past - 1
        slope[-1] += beta * past * (s.logs[j] - log_level) / 2
        for i in range(len(theta)):
            slope[i] += beta * past * delta / 2 * s.slopes[j, i]
    log_ratio, by_power = 2 / delta * math.log(power), 2 / (delta * power)
    for i in range(len(theta)):
        slope[i] *= by_power * s.learning
    slope[-1] -= log_ratio / delta
    s.log_h = clamp(log_level + log_ratio, LOG_FLOOR, LOG_CEILING)
    s.variance = math.exp(s.log_h) * s.fitter.calibration


@inner
def _renew_kappa(s: Row, i: int) -> tuple[float, float]:
    """Set the ``kappa`` of a lag. Return its logarithm's derivatives in gamma and in delta."""
    gamma, delta = s.fitter.scorer.theta[len(s.sizes) + i], s.fitter.scorer.theta[-1]
    log_rise, log_fall = math.log(1 - gamma), math.log(1 + gamma)
    rise, fall = math.exp(delta * log_rise), math.exp(delta * log_fall)
    s.kappas[i] = _normal_moment(delta) * (rise + fall) / 2
    by_gamma = delta * (fall / (1 + gamma) - rise / (1 - gamma)) / (rise + fall)
    by_delta = (rise * log_rise + fall * log_fall) / (rise + fall)
    return by_gamma, by_delta + (math.log(2) + digamma((delta + 1) / 2)) / 2


@AHEAD.of("aparch")
def _ahead(s: Row, out: Vector) -> None:
    """``E h``, from the mean of ``sigma^delta``, which has an exact recursion, and its spread.

    With ``r = 2/delta``, ``spread^order`` stands for ``E sigma² / (E sigma^delta)^r``. Its
    recursion is exact for a ``delta`` of 2, and with one lag of each kind for a ``delta`` of 1.
    """
    out[0] = s.variance
    theta, p, q = s.fitter.scorer.theta, len(s.sizes), len(s.logs)
    r, log_level, gains = 2 / theta[-1], math.log(s.level), scratch(s.sizes)
    order = max(r * (r - 1) / 2, 1.0)
    growth = _shock_moments(s, gains) ** (1 / order)
    # Near a persistence of 1, a small error in the noise's moments would move the long run far.
    lowest = min(s.variance, s.level / _REACH) if s.learning else 0.0
    highest = max(s.variance, s.level * _REACH) if s.learning else math.inf
    powers = scratch(out)
    powers[0] = _power(s, s.log_h - log_level)
    for k in range(1, len(out)):
        powers[k] = s.intercept
    for i in range(p):
        for k in range(1, min(i + 1, len(out))):
            size = max(s.sizes[i - k] - theta[p + i] * s.signed[i - k], 1e-300)
            powers[k] += theta[i] * _power(s, 2 * math.log(size) - log_level) / s.kappas[i]
    for j in range(q):
        for k in range(1, min(j + 1, len(out))):
            powers[k] += theta[2 * p + j] * _power(s, s.logs[j - k] - log_level)
    spread = 1.0
    for k in range(1, len(out)):
        unknown = 0.0
        for i in range(min(p, k)):
            unknown += gains[i] * powers[k - 1 - i]
        for j in range(min(q, k)):
            unknown += theta[2 * p + j] * powers[k - 1 - j]
        powers[k] = min(powers[k] + unknown, 1e300)
        spread = min(1 + (spread * growth - 1) * min(unknown / powers[k], 1.0) ** 2, 1e100)
        log_h = log_level + r * math.log(powers[k]) + order * math.log(spread)
        out[k] = clamp(math.exp(min(log_h, LOG_CEILING)) * s.fitter.calibration, lowest, highest)


@inner
def _shock_moments(s: Row, gains: Vector) -> float:
    """Write what each lag's shock adds on average, as a share of the ``sigma^delta`` that made it.

    Return ``E c^r / (E c)^r``, where ``c`` is the sum of those shares and the betas.
    """
    theta, p = s.fitter.scorer.theta, len(gains)
    delta, memory = theta[-1], total(theta[2 * p : -1])
    calm, second, excess = memory ** (2 / delta), 0.0, 0.0
    for z in _NODES:
        mass, c = abs(z) * math.exp(log_density(s.law, z)), memory
        second += mass * z * z
        for i in range(p):
            size = (abs(z) - theta[p + i] * z) * math.sqrt(s.fitter.calibration)
            share = theta[i] * size**delta / s.kappas[i]
            gains[i] += mass * share
            c += share
        excess += mass * (c ** (2 / delta) - calm)
    # The masses are scaled to a variance of 1, which takes out the error of the rule at delta = 2.
    for i in range(p):
        gains[i] /= second
    expected = (memory + total(gains)) ** (2 / delta)
    return float((calm + excess / second) / expected) if expected > 0 else 1.0
