"""The fractionally integrated GARCH(1, d, 1) of Baillie, Bollerslev and Mikkelsen.

    h = omega + beta (h_{-1} - e²_{-1}) + F + phi (e²_{-1} - F_{-1}),   F = sum_k c_k e²_{-k}

``c_k`` are the coefficients of ``1 - (1 - L)^d``, up to lag 1,000. They are a mixture of decays:

    c_k = sin(pi d)/pi  integral over u > 0 of (e^u - 1)^d exp(-u k)

So ``F`` is a weighted sum of a few moving averages, whose rates do not depend on ``d``. Two lags
are kept as they are. The fast decays are nodes of Gauss and Legendre's rule in ``ln u``. The slow
ones are expanded in a chain of averages, each of the one before, whose end is the truncation.
"""

import math
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, model_validator

from streamvol.jit import Row, Rows, Vector, inner, scratch
from streamvol.models.common.algebra import clamp, dot, fill, total
from streamvol.models.common.distributions import (
    dilution,
    distribution_params,
    distribution_row,
    learn_shape,
)
from streamvol.models.common.driver import CEILING, FLOOR
from streamvol.models.common.level import begin_level, level_fields, track_level
from streamvol.models.common.model import Model
from streamvol.models.common.protocol import AHEAD, BEGIN, LEARN, Step, core_row
from streamvol.models.common.scoring import reset_information, scorer_row, scoring_step
from streamvol.models.common.settings import DistributionSettings, Variance
from streamvol.models.common.space import ALMOST_ONE, TINY, Block, Params
from streamvol.models.common.spec import SIMULATED_VARIANCE, ModelSpec

D, PHI, FIRST, LOWEST = range(4)  # The places in theta.
_START = (0.45, 0.2, 0.1)  # tuned: the starting d, phi and weight of the last square
_SPREADS = (0.1, 0.08, 0.05, 0.04)  # tuned: their prior standard deviations, and the floor's
_MAX_D, _LEAST_FLOOR = 0.95, 0.002  # tuned: the largest learned d + 2 phi; the least learned floor
_SLACK = 1e-6  # Given parameters may be so far beyond a joint bound, as another package's fit is.

# docs/figarch.md gives the error with so many averages. The truncation is that of the paper.
_TRUNCATION, _EXACT, _FAST, _CHAIN = 1000, 2, 7, 16
_SLOW = _EXACT + _FAST  # Where the chain begins.
_CHAIN_RATE = _CHAIN / (_TRUNCATION - _EXACT)
_nodes, _widths = np.polynomial.legendre.leggauss(_FAST)
_span = math.log(4 / -math.log1p(-_CHAIN_RATE)) / 2  # A decay above 4 is gone by the third lag.
_u = 4 * np.exp(_span * (_nodes - 1))
_RATES, _LOG_BASES = -np.expm1(-_u), np.log(np.expm1(_u))
_MASSES = _span * _widths * _u * np.exp(-3 * _u) / _RATES


class FigarchSettings(DistributionSettings):
    """The settings of `FIGARCH`, which describes each one."""

    omega: Variance | None = None
    phi: float | None = Field(None, ge=0, le=0.5)
    d: float | None = Field(None, ge=0, le=1)
    beta: float | None = Field(None, ge=0, lt=1)

    @model_validator(mode="after")
    def _check_weights(self) -> Self:
        d, phi, beta = self.start()
        if d + 2 * phi > 1 + _SLACK or beta > d + phi + _SLACK:
            raise ValueError(
                "phi must be at most (1 - d)/2, and beta at most d + phi, so that no past square "
                "has a negative weight"
            )
        return self

    def d_range(self) -> tuple[float, float]:
        """The values of ``d`` that go with a given ``phi`` or ``beta``."""
        beta = self.beta or 0.0
        least = 2 * beta - 1 if self.phi is None else beta - self.phi
        return max(least, 0.0), 1 - 2 * (self.phi or 0)

    def start(self) -> tuple[float, float, float]:
        """``d``, ``phi`` and ``beta`` to start from."""
        d = clamp(_START[D], *self.d_range()) if self.d is None else self.d
        phi = clamp(_START[PHI], (self.beta or 0) - d, (1 - d) / 2)
        phi = phi if self.phi is None else self.phi
        return d, phi, max(d + phi - _START[FIRST], 0) if self.beta is None else self.beta

    def gap(self) -> float:
        """One less the sum of the weights of all past squares, at the start."""
        d, phi, beta = self.start()
        weigh(d, weights := np.empty(_SLOW + _CHAIN), np.empty(len(weights)))
        return max((1 - phi) * (1 - total(weights)) / (1 - beta), _LEAST_FLOOR)

    def given_level(self) -> float | None:
        """The long-run level that ``omega`` implies, if it is given."""
        return self.omega and min(self.omega / ((1 - self.start()[2]) * self.gap()), 1e200)


class FigarchSpec(ModelSpec[FigarchSettings]):
    """Builds and reads the record of `FIGARCH`.

    ``theta`` holds ``d``, ``phi``, the last square's weight ``d + phi - beta``, and the floor
    ``omega / (1 - beta)`` over the level. ``past`` holds the two squares and the averages, and
    ``mixed`` is ``F``. ``mixed_slope`` is its derivative in ``d``, and ``slope`` the gradient of h.
    """

    name = "figarch"
    settings_class = FigarchSettings

    def recursion_row(self) -> Rows:
        settings, (d, phi, beta) = self.settings, self.settings.start()
        scorer = scorer_row(
            [d, phi, d + phi - beta, settings.gap()],
            _SPREADS,
            settings.forgetting,
            lower=[0, 0, 0, _LEAST_FLOOR],
            upper=1.0,
            weights=[1, 2, 0, 0],
            cap=_MAX_D,
        )
        return core_row(
            "figarch",
            distribution_row(settings.dist, settings.nu, settings.skew, settings.forgetting),
            scorer=scorer,
            **level_fields(settings.learn, settings.omega, settings.given_level()),
            past=np.zeros(_SLOW + _CHAIN),
            weights=np.zeros(_SLOW + _CHAIN),
            mixed=0.0,
            mixed_slope=0.0,
            slope=np.zeros(4),
        )

    def start_variance(self) -> float | None:
        return super().start_variance() or self.settings.given_level()

    def frozen(self) -> Self:
        settings, level = self.settings, self.start_variance() or SIMULATED_VARIANCE
        omega = settings.omega or level * settings.gap() * (1 - settings.start()[2])
        return type(self)(self.stored_settings() | {"learn": False, "omega": omega})

    def recursion_params(self, core: Rows) -> dict[str, Any]:
        d, phi, first, _ = core["scorer"]["theta"].T
        params = {"omega": core["omega"], "phi": phi, "d": d, "beta": (d + phi - first).clip(0)}
        return params | distribution_params(core["law"], self.settings.dist)

    def blocks(self, variance: float, fine: bool) -> list[Block]:
        """``phi`` and ``beta`` are searched as shares of the room that the others leave them."""
        held_beta = self.settings.beta or 0.0

        def phi(x: Vector, known: Params) -> Vector:
            least = (held_beta - known["d"]).clip(0)
            found: Vector = least + x * ((1 - known["d"]) / 2 - least)
            return found

        def beta(x: Vector, known: Params) -> Vector:
            return x * (known["d"] + known["phi"])

        least, most = self.settings.d_range()
        omega = [[0.025], [0.05], [0.01], [0.3]]
        return [
            Block("omega", omega, TINY, 1e3, lambda x, _: x * variance),
            Block("d", np.clip([[0.45], [0.3], [0.8], [0.15]], least, most), least, most),
            Block("phi", [[0.7], [0.9], [0.5], [0.3]], 0, 1, phi),
            Block("beta", [[0.85], [0.8], [0.9], [0.3]], 0, ALMOST_ONE, beta, "beta or its room"),
        ]

    def write_params(self, cores: Rows, params: Params) -> NDArray[np.bool_]:
        d, phi, beta = params["d"], params["phi"], params["beta"]
        cores["omega"], cores["targeted"] = params["omega"][:, 0], False
        cores["scorer"]["theta"][:, :LOWEST] = np.hstack([d, phi, d + phi - beta])
        return np.ones(len(cores), bool)


class FIGARCH(Model, spec=FigarchSpec):
    """The fractionally integrated GARCH of Baillie, Bollerslev and Mikkelsen [1].

    Choose it where volatility has a long memory: a shock's effect dies away as a power of its age,
    and not geometrically as in `GARCH`. It has no leverage effect. ``L`` takes one step back::

        (1 - beta L) h = omega + [1 - beta L - (1 - phi L) (1 - L)^d] e²

    The sum over 1,000 past squares is approximated by 23 moving averages, so that the state is
    small. A given coefficient is where learning starts. With ``learn=False`` it is held.

    Parameters
    ----------
    omega
        The intercept, in the data's units squared (default: learned, as a share of a running mean
        of ``e²``).
    d
        The order of integration, from 0 to 1 (default: learned, from 0.45).
    phi
        The coefficient of the last shock, from 0 to ``(1 - d)/2`` (default: learned, from 0.2).
    beta
        That of the last variance, from 0 to ``d + phi`` (default: learned, from 0.55).
    dist, nu, skew
        The noise distribution, which is normal by default: see `Model`.
    learn, forgetting, initial_variance, mean, lags, regressors, mu, ar, coefficients
        As in every model: see `Model`.

    Examples
    --------
    A shock is still felt after 200 steps.

    >>> import streamvol
    >>> model = streamvol.FIGARCH(omega=0.02, phi=0.2, d=0.4, beta=0.5, learn=False)
    >>> usual = model.forecast()[0]
    >>> model.learn_one(10.0)
    >>> [round(model.forecast(200)[k] / usual, 1) for k in (0, 19, 199)]
    [17.6, 8.5, 2.9]

    References
    ----------
    [1] Baillie, R. T., Bollerslev, T. and Mikkelsen, H. O. (1996). Fractionally integrated
    generalized autoregressive conditional heteroskedasticity. Journal of Econometrics 74(1), 3-30.
    """


@inner
def weigh(d: float, weights: Vector, slopes: Vector) -> None:
    """Write the weight in ``F`` of each square and average, and its derivative in ``d``."""
    sine, cosine = math.sin(math.pi * d) / math.pi, math.cos(math.pi * d)
    weights[0], weights[1], slopes[0], slopes[1] = d, d * (1 - d) / 2, 1.0, 0.5 - d
    for j in range(_FAST):
        mass = _MASSES[j] * math.exp(d * _LOG_BASES[j])
        weights[_EXACT + j] = sine * mass
        slopes[_EXACT + j] = (cosine + sine * _LOG_BASES[j]) * mass
    # A link's weight is a beta integral, with a first-order term in the chain's rate.
    per = 1 / (1 + d)
    integral, by_d = _CHAIN_RATE**d * per, math.log(_CHAIN_RATE) - per
    for i in range(_CHAIN):
        per = 1 / (2 + d + i)
        lost = _CHAIN_RATE * (2 - d) * (1 + d) * per
        lost_by_d = (_CHAIN_RATE * (1 - 2 * d) - lost) * per
        weights[_SLOW + i] = sine * integral * (1 - lost)
        slopes[_SLOW + i] = ((cosine + sine * by_d) * (1 - lost) - sine * lost_by_d) * integral
        integral, by_d = integral * (i + 1) * per, by_d - per


@inner
def _age(past: Vector, square: float) -> None:
    """Add the newest square. The one that was second goes into the averages."""
    for i in range(len(past) - 1, _SLOW, -1):
        past[i] += _CHAIN_RATE * (past[i - 1] - past[i])
    past[_SLOW] += _CHAIN_RATE * (past[1] - past[_SLOW])
    for j in range(_FAST):
        past[_EXACT + j] += _RATES[j] * (past[1] - past[_EXACT + j])
    past[0], past[1] = square, past[0]


@inner
def _beta(s: Row) -> float:
    """Also sets ``omega``, unless it is held."""
    theta = s.scorer.theta
    beta = theta[D] + theta[PHI] - theta[FIRST]
    if s.targeted:
        s.omega = theta[LOWEST] * (1 - beta) * s.level
    return float(beta)


@inner
def _recur(s: Row, beta: float, h: float, square: float, before: float, mixed: float) -> float:
    """The variance after ``h`` met this square, and ``F`` went from ``before`` to ``mixed``."""
    h = s.omega + beta * (h - square) + mixed + s.scorer.theta[PHI] * (square - before)
    return clamp(h, max(s.omega / (1 - beta), FLOOR), CEILING)


@BEGIN.of("figarch")
def _begin(s: Row, variance: float) -> None:
    """Start where an endless run of squares of this size would have led."""
    begin_level(s, variance, s.variance == 0)
    reset_information(s.scorer)
    slopes, beta = scratch(s.weights), _beta(s)
    weigh(s.scorer.theta[D], s.weights, slopes)
    fill(s.past, variance)
    fill(s.slope, 0.0)
    s.mixed, s.mixed_slope = dot(s.weights, s.past), dot(slopes, s.past)
    gap = (1 - s.scorer.theta[PHI]) * (variance - s.mixed)
    s.variance = clamp(variance + (s.omega - gap) / (1 - beta), FLOOR, CEILING)


@LEARN.of("figarch")
def _learn(s: Row, e: float, step: Step) -> None:
    theta, h, square, before = s.scorer.theta, s.variance, e * e, s.mixed
    g, slopes = scratch(s.slope), scratch(s.weights)
    if s.learning:
        for i in range(len(g)):
            g[i] = s.slope[i] / h
        d = theta[D]
        scoring_step(s.scorer, g, learn_shape(s.law, e / math.sqrt(h)), 1 / dilution(s.law))
        theta[FIRST] = min(theta[FIRST], theta[D] + theta[PHI])
        before += (theta[D] - d) * s.mixed_slope
        weigh(theta[D], s.weights, slopes)
    if s.targeted:
        track_level(s, square, s.scorer.forgetting)
    _age(s.past, square)
    s.mixed, beta = dot(s.weights, s.past), _beta(s)
    s.variance = _recur(s, beta, h, square, before, s.mixed)
    if s.learning:
        by_beta, mixed_slope = h - square - theta[LOWEST] * s.level, dot(slopes, s.past)
        g[D] = mixed_slope - theta[PHI] * s.mixed_slope + by_beta
        g[PHI], g[FIRST], g[LOWEST] = square - before + by_beta, -by_beta, (1 - beta) * s.level
        s.mixed_slope = mixed_slope
        for i in range(len(g)):
            s.slope[i] = g[i] + beta * s.slope[i]


@AHEAD.of("figarch")
def _ahead(s: Row, out: Vector) -> None:
    """Each unknown ``e²`` is replaced by its forecast."""
    past, before, beta = scratch(s.past), s.mixed, _beta(s)
    for i in range(len(past)):
        past[i] = s.past[i]
    out[0] = s.variance
    for k in range(1, len(out)):
        _age(past, out[k - 1])
        mixed = dot(s.weights, past)
        out[k], before = _recur(s, beta, out[k - 1], out[k - 1], before, mixed), mixed
