"""ARCH (Engle), GARCH (Bollerslev) and GJR (Glosten, Jagannathan and Runkle), of any small order.

    h = omega + sum alpha_i e²_{-i} + sum gamma_i e²_{-i} [e_{-i} < 0] + sum beta_j h_{-j}

Inside, a rise has the coefficient ``alpha`` and a fall ``alpha + gamma``, so that the admissible
set is a box. A learning model ties ``omega`` to a running level of ``e²``.
"""

from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from streamvol.jit import Row, Rows, Vector, inner, scratch
from streamvol.models.common.algebra import clamp, dot, fill, push, push_row
from streamvol.models.common.calibration import fitter_row, learn_residual, recalibrate
from streamvol.models.common.coefficients import ArchSettings, GarchSettings, GjrSettings
from streamvol.models.common.distributions import distribution_params, distribution_row
from streamvol.models.common.driver import CEILING, FLOOR
from streamvol.models.common.level import begin_level, level_fields, track_level
from streamvol.models.common.model import Model
from streamvol.models.common.protocol import AHEAD, BEGIN, LEARN, Step, core_row
from streamvol.models.common.scoring import scorer_row
from streamvol.models.common.space import Block, Params, garch_blocks, linear_persistence
from streamvol.models.common.spec import SIMULATED_VARIANCE, ModelSpec, lagged

MAX_PERSISTENCE = 0.9995  # tuned: the largest learned persistence, which must stay below 1
_SHOCK_SPREAD, _ARCH_SPREAD = 0.05, 0.15  # tuned: prior standard deviation of alpha; without beta
_BETA_SPREAD, _SUM_SPREAD = 0.07, 0.03  # tuned: that of beta, and of the persistence


class GarchSpec(ModelSpec[ArchSettings]):
    """Builds and reads the record of `GARCH`, `ARCH` and `GJR`.

    ``rises`` and ``falls`` hold the past ``e²`` by sign, or all in ``rises`` for a symmetric model.
    ``h`` is the uncalibrated variance, ``slope`` its gradient, and ``slopes`` the past gradients.
    """

    name = "garch"
    settings_class: type[ArchSettings] = GarchSettings

    def recursion_row(self) -> Rows:
        settings = self.settings
        rises, falls, beta = settings.start()
        theta = np.concatenate([rises, falls, beta])
        shocks = len(rises) + len(falls)
        weights = np.concatenate([np.full(shocks, len(rises) / shocks), np.ones(len(beta))])
        persistence = settings.persistence()
        if settings.learn and persistence > MAX_PERSISTENCE:
            theta *= MAX_PERSISTENCE / persistence
        spread = [_SHOCK_SPREAD if len(beta) else _ARCH_SPREAD] * shocks + [_BETA_SPREAD] * len(
            beta
        )
        scorer = scorer_row(
            list(theta),
            spread,
            settings.forgetting,
            weights=list(weights),
            cap=MAX_PERSISTENCE,
            cap_spread=_SUM_SPREAD if len(beta) else np.inf,
        )
        return core_row(
            "garch",
            distribution_row(settings.dist, settings.nu, settings.skew, settings.forgetting),
            fitter=fitter_row(scorer),
            **level_fields(settings.learn, settings.omega, settings.given_level()),
            rises=np.zeros(len(rises)),
            falls=np.zeros(len(falls)),
            variances=np.zeros(len(beta)),
            h=0.0,
            slope=np.zeros(len(theta)),
            slopes=np.zeros((len(beta), len(theta))),
        )

    def start_variance(self) -> float | None:
        return super().start_variance() or self.settings.given_level()

    def frozen(self) -> Self:
        level = self.start_variance() or SIMULATED_VARIANCE
        omega = self.settings.omega or level * (1 - self.settings.persistence())
        return type(self)(self.stored_settings() | {"learn": False, "omega": omega})

    def recursion_params(self, core: Rows) -> dict[str, Any]:
        p, shocks = self.settings.p, core["rises"].shape[1] + core["falls"].shape[1]
        theta, factor = core["fitter"]["scorer"]["theta"], core["fitter"]["calibration"]
        alpha = theta[:, :p] * factor[:, None]
        params = {"omega": core["omega"] * factor, "alpha": lagged(alpha)}
        if shocks > p:
            params["gamma"] = lagged(theta[:, p:shocks] * factor[:, None] - alpha)
        if theta.shape[1] > shocks:
            params["beta"] = lagged(theta[:, shocks:])
        return params | distribution_params(core["law"], self.settings.dist)

    def blocks(self, variance: float, fine: bool) -> list[Block]:
        settings = self.settings
        q, asymmetric = getattr(settings, "q", 0), hasattr(settings, "gamma")
        return garch_blocks(settings.p, q, variance, asymmetric)

    def write_params(self, cores: Rows, params: Params) -> NDArray[np.bool_]:
        alpha = params["alpha"]
        shocks = [alpha, alpha + params["gamma"]] if "gamma" in params else [alpha]
        beta = params.get("beta", alpha[:, :0])
        cores["omega"], cores["targeted"] = params["omega"][:, 0], False
        cores["fitter"]["scorer"]["theta"] = np.concatenate([*shocks, beta], axis=1)
        valid: NDArray[np.bool_] = (beta.sum(axis=1) < 1) & (shocks[-1].min(axis=1) >= 0)
        return valid

    def persistence(self, params: dict[str, Any]) -> float:
        return linear_persistence(params)


class ArchSpec(GarchSpec):
    """The spec of `ARCH`, which is GARCH without ``beta``."""

    name, settings_class = "arch", ArchSettings


class GjrSpec(GarchSpec):
    """The spec of `GJR`, which is GARCH with ``gamma``."""

    name, settings_class = "gjr", GjrSettings


class GARCH(Model, spec=GarchSpec):
    """Bollerslev's generalised ARCH [1], the standard model of clustered volatility.

    Choose it for very many ticks or keys, where a cheap step matters most, or for a series whose
    rises and falls have the same effect. For share prices `GJR` does better::

        h = omega + sum_{i=1..p} alpha_i e²_{-i} + sum_{j=1..q} beta_j h_{-j}

    A given coefficient is where learning starts. With ``learn=False`` it is held.

    Parameters
    ----------
    p
        The lags of ``e²``, from 1 to 32 (default 1, or the length of ``alpha``).
    q
        The lags of ``h``, from 0 to 32 (default 1, or the length of ``beta``).
    omega
        The intercept, in the data's units squared (default: tied to a running mean of ``e²``).
    alpha
        The coefficient of each past ``e²`` (default: learned, from 0.08 in all).
    beta
        The coefficient of each past ``h`` (default: learned, from 0.98 less ``alpha``). No
        coefficient may be negative, and unless ``omega`` is given their sum must be below 1.
    dist, nu, skew
        The noise distribution, which is normal by default: see `Model`.
    learn, forgetting, initial_variance, mean, lags, regressors, mu, ar, coefficients
        As in every model: see `Model`.

    Examples
    --------
    Learn the parameters of a simulated series, and forecast three steps after a large fall.

    >>> import streamvol
    >>> sample = streamvol.GARCH(omega=0.05, alpha=0.15, beta=0.8).simulate(20_000, seed=1)
    >>> model = streamvol.GARCH(forgetting=1)
    >>> variances = model.learn_many(sample.values)
    >>> {name: round(value, 2) for name, value in model.params.items()}
    {'omega': 0.05, 'alpha': 0.16, 'beta': 0.79}
    >>> model.learn_one(-3.0)
    >>> [round(variance, 2) for variance in model.forecast(3)]
    [2.19, 2.11, 2.05]

    References
    ----------
    [1] Bollerslev, T. (1986). Generalized autoregressive conditional heteroskedasticity. Journal
    of Econometrics 31(3), 307-327.
    """


class ARCH(GARCH, spec=ArchSpec):
    """Engle's autoregressive conditional heteroscedasticity [1].

    Choose it where a shock is forgotten within a few steps. Market volatility lasts far longer,
    and there `GARCH` does much better::

        h = omega + sum_{i=1..p} alpha_i e²_{-i}

    A given coefficient is where learning starts. With ``learn=False`` it is held.

    Parameters
    ----------
    p
        The lags of ``e²``, from 1 to 32 (default 1, or the length of ``alpha``).
    omega
        The intercept, in the data's units squared (default: tied to a running mean of ``e²``).
    alpha
        The coefficient of each past ``e²`` (default: learned, from 0.3 for one lag). None may be
        negative, and unless ``omega`` is given their sum must be below 1.
    dist, nu, skew
        The noise distribution, which is normal by default: see `Model`.
    learn, forgetting, initial_variance, mean, lags, regressors, mu, ar, coefficients
        As in every model: see `Model`.

    Examples
    --------
    >>> import streamvol
    >>> sample = streamvol.ARCH(omega=0.5, alpha=0.5).simulate(20_000, seed=1)
    >>> model = streamvol.ARCH(forgetting=1)
    >>> variances = model.learn_many(sample.values)
    >>> {name: round(value, 2) for name, value in model.params.items()}
    {'omega': 0.5, 'alpha': 0.5}

    References
    ----------
    [1] Engle, R. F. (1982). Autoregressive conditional heteroscedasticity with estimates of the
    variance of United Kingdom inflation. Econometrica 50(4), 987-1007.
    """


class GJR(GARCH, spec=GjrSpec):
    """The GARCH of Glosten, Jagannathan and Runkle [1], in which falls weigh more than rises.

    Choose it for shares and indices, which have this leverage effect, when `Auto` costs too much
    time or memory. The bracket is 1 after a fall and 0 otherwise::

        h = omega + sum_{i=1..p} (alpha_i + gamma_i [e_{-i} < 0]) e²_{-i}
                  + sum_{j=1..q} beta_j h_{-j}

    A given coefficient is where learning starts. With ``learn=False`` it is held.

    Parameters
    ----------
    p
        The lags of ``e²``, from 1 to 32 (default 1, or the length of ``alpha`` or ``gamma``).
    q
        The lags of ``h``, from 0 to 32 (default 1, or the length of ``beta``).
    omega
        The intercept, in the data's units squared (default: tied to a running mean of ``e²``).
    alpha
        The coefficient of each past rise, not negative (default: learned, from 0.06 in all).
    gamma
        What a fall adds to ``alpha``, at least ``-alpha`` (default: learned, from 0.04 in all).
    beta
        The coefficient of each past ``h``, not negative (default: learned, from 0.9). Unless
        ``omega`` is given, ``alpha + gamma/2 + beta`` must be below 1.
    dist, nu, skew
        The noise distribution, which is normal by default: see `Model`.
    learn, forgetting, initial_variance, mean, lags, regressors, mu, ar, coefficients
        As in every model: see `Model`.

    Examples
    --------
    A fall raises the forecast, where a rise of the same size leaves it almost as it was.

    >>> import streamvol
    >>> for value in (2.0, -2.0):
    ...     model = streamvol.GJR(omega=0.05, alpha=0.03, gamma=0.14, beta=0.85, learn=False)
    ...     model.learn_one(value)
    ...     print(round(model.forecast()[0], 2))
    1.02
    1.58

    References
    ----------
    [1] Glosten, L. R., Jagannathan, R. and Runkle, D. E. (1993). On the relation between the
    expected value and the volatility of the nominal excess return on stocks. Journal of Finance
    48(5), 1779-1801.
    """


@BEGIN.of("garch")
def _begin(s: Row, variance: float) -> None:
    begin_level(s, variance, s.h == 0)
    fill(s.rises, variance / 2 if len(s.falls) else variance)
    fill(s.falls, variance / 2)
    fill(s.variances, variance)
    push_row(s.slopes, scratch(s.slope))
    recalibrate(s.fitter)
    _recur(s)


@LEARN.of("garch")
def _learn(s: Row, e: float, step: Step) -> None:
    if s.learning:
        g = scratch(s.slope)
        for i in range(len(g)):
            g[i] = s.slope[i] / s.h
        learn_residual(s.fitter, s.law, e, s.h, g)
    if s.targeted:
        track_level(s, e * e, s.fitter.scorer.forgetting)
    fell = len(s.falls) > 0 and e < 0
    push(s.rises, 0.0 if fell else e * e)
    push(s.falls, e * e if fell else 0.0)
    push(s.variances, s.h)
    push_row(s.slopes, s.slope)
    _recur(s)


@inner
def _recur(s: Row) -> None:
    """Compute the next ``h``, and its derivative in each parameter."""
    theta, weights = s.fitter.scorer.theta, s.fitter.scorer.weights
    p, shocks = len(s.rises), len(s.rises) + len(s.falls)
    h = s.omega
    if s.targeted:
        # Summed about the level, h need not wait for omega.
        h, s.omega = s.level, s.level * (1 - dot(weights, theta))
    for i in range(len(theta)):
        past = s.rises[i] if i < p else s.falls[i - p] if i < shocks else s.variances[i - shocks]
        slope = past - weights[i] * s.level
        h += theta[i] * (slope if s.targeted else past)
        for j in range(len(s.variances)):
            slope += theta[shocks + j] * s.slopes[j, i]
        s.slope[i] = slope
    s.h = clamp(h, FLOOR, CEILING)
    s.variance = s.h * s.fitter.calibration


@AHEAD.of("garch")
def _ahead(s: Row, out: Vector) -> None:
    """Each unknown ``e²`` is replaced by its forecast, and is as likely a fall as a rise.

    The calibration is applied to the result only, so that it cannot make the path explode.
    """
    theta = s.fitter.scorer.theta
    p, shocks = len(s.rises), len(s.rises) + len(s.falls)
    out[0] = s.h
    for k in range(1, len(out)):
        h = s.omega
        for i in range(len(theta)):
            lag = i if i < p else i - p if i < shocks else i - shocks
            if lag < k:
                past = s.fitter.scorer.weights[i] * out[k - 1 - lag]
            elif i < shocks:
                past = s.rises[lag - k] if i < p else s.falls[lag - k]
            else:
                past = s.variances[lag - k]
            h += theta[i] * past
        out[k] = min(h, CEILING)
    for k in range(len(out)):
        out[k] *= s.fitter.calibration
