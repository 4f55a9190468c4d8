"""Corsi's heterogeneous autoregression of realised variance, for any windows.

    h = omega + sum alpha_i mean(u_{-1}, ..., u_{-windows_i})

``u`` is a step's realised variance less the bounce in it, or ``e²`` where it has no fine returns.
A learning model ties ``omega`` to a running level of ``u``.
"""

import math
from itertools import pairwise
from typing import Annotated, Any, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from streamvol.jit import Row, Rows, Vector, inner, scratch
from streamvol.models.common.algebra import clamp, fill, push, total
from streamvol.models.common.coefficients import check_persistence, long_run_level
from streamvol.models.common.distributions import distribution_params, distribution_row, learn_shape
from streamvol.models.common.driver import CEILING, FLOOR
from streamvol.models.common.fine import MAX_BOUNCE, begin_fine, fine_row, measure
from streamvol.models.common.level import begin_level, level_fields, track_level
from streamvol.models.common.model import Model
from streamvol.models.common.protocol import AHEAD, BEGIN, LEARN, Step, core_row
from streamvol.models.common.scoring import reset_information, scorer_row, scoring_step
from streamvol.models.common.settings import DistributionSettings, Numbers, Variance, as_list
from streamvol.models.common.space import TINY, Block, linear_persistence
from streamvol.models.common.spec import SIMULATED_VARIANCE, ModelSpec, lagged

_CORSI = (1, 5, 22)  # A day, a week and a month of trading days.
_MAX_WINDOWS, _LONGEST = 8, 2000  # Round limits: each step of the longest takes 8 bytes a key.
_START_PERSISTENCE = 0.85  # tuned: the sum of the coefficients, where none are given
_MAX_PERSISTENCE = 0.99  # tuned: the largest learned sum, which must stay below 1
_SPREAD, _SUM_SPREAD = 0.15, 0.1  # tuned: the prior standard deviation of an alpha, and of the sum
_REALISED_WORTH = 2.0  # tuned: how many squared residuals a realised variance counts for
_MAX_RATIO = 12.0  # tuned: a step moves the coefficients no more than one of this u/h would


class HarSettings(DistributionSettings):
    """The settings of `HAR`, which describes each one."""

    structure = ("windows",)

    windows: Annotated[
        tuple[Annotated[int, Field(ge=1, le=_LONGEST)], ...],
        BeforeValidator(as_list),
        Field(min_length=1, max_length=_MAX_WINDOWS),
    ] = _CORSI
    omega: Variance | None = None
    alpha: Numbers | None = None
    bounce: float | None = Field(None, ge=-1, le=MAX_BOUNCE)

    @model_validator(mode="after")
    def _check_coefficients(self) -> Self:
        alpha, count = self.start(), len(self.windows)
        if any(short >= long for short, long in pairwise(self.windows)):
            raise ValueError("windows must rise, as 1,5,22 do")
        if len(alpha) != count:
            raise ValueError(f"alpha needs a value for each of {count} windows, not {len(alpha)}")
        if alpha.min() < 0 or alpha.max() > 100:
            raise ValueError("alpha must be from 0 to 100")
        check_persistence(self.omega, float(alpha.sum()), "the sum of alpha")
        return self

    def start(self) -> Vector:
        """The starting coefficients."""
        count = len(self.windows)
        return np.array([_START_PERSISTENCE / count] * count if self.alpha is None else self.alpha)

    def given_level(self) -> float | None:
        """The long-run level that ``omega`` implies, if it is given."""
        return long_run_level(self.omega, float(self.start().sum()), np.empty(0))


class HarSpec(ModelSpec[HarSettings]):
    """Builds and reads the record of `HAR`.

    ``past`` holds ``u`` over the longest window, latest first, and ``means`` its mean over each.
    """

    name = "har"
    settings_class = HarSettings

    def recursion_row(self) -> Rows:
        settings, alpha = self.settings, self.settings.start()
        if settings.learn and alpha.sum() > _MAX_PERSISTENCE:
            alpha *= _MAX_PERSISTENCE / alpha.sum()
        return core_row(
            "har",
            distribution_row(settings.dist, settings.nu, settings.skew, settings.forgetting),
            scorer=scorer_row(
                list(alpha),
                [_SPREAD] * len(alpha),
                settings.forgetting,
                weights=1.0,
                cap=_MAX_PERSISTENCE,
                cap_spread=_SUM_SPREAD,
            ),
            fine=fine_row(settings, settings.bounce),
            **level_fields(settings.learn, settings.omega, settings.given_level()),
            windows=np.array(settings.windows),
            past=np.zeros(settings.windows[-1]),
            means=np.zeros(len(alpha)),
        )

    def start_variance(self) -> float | None:
        return super().start_variance() or self.settings.given_level()

    def frozen(self) -> Self:
        level = self.start_variance() or SIMULATED_VARIANCE
        omega = self.settings.omega or level * (1 - self.settings.start().sum())
        return type(self)(self.stored_settings() | {"learn": False, "omega": omega})

    def recursion_params(self, core: Rows) -> dict[str, Any]:
        params = {"omega": core["omega"], "alpha": lagged(core["scorer"]["theta"])}
        shape = distribution_params(core["law"], self.settings.dist)
        return params | {"bounce": core["fine"]["bounce"]} | shape

    def blocks(self, variance: float, fine: bool) -> list[Block]:
        sums, count = np.array([[0.85], [0.95], [0.5]]), len(self.settings.windows)
        blocks = [
            Block("omega", 1 - sums, TINY, 1e3, lambda x, _: x * variance),
            Block("alpha", np.tile(sums / count, count), 0, 20),
        ]
        held = self.settings.bounce is not None
        return [*blocks, Block("bounce", [0.0], -1, 1000)] if held else blocks

    def persistence(self, params: dict[str, Any]) -> float:
        return linear_persistence(params)


class HAR(Model, spec=HarSpec):
    """Corsi's heterogeneous autoregression of realised variance [1].

    Choose it for days that are made from bars or trades, as the usual benchmark of that field. On
    daily closes alone `GJR` does better::

        h = omega + sum_i alpha_i mean(u_{-1}, ..., u_{-windows_i})

    ``u`` is the sum of the squared ``fine`` returns of `learn_one`, corrected for bid-ask bounce,
    or ``e²`` where there are none. The coefficients are learned by the QLIKE loss of ``h`` against
    ``u``. A given one is where learning starts. With ``learn=False`` it is held.

    Parameters
    ----------
    windows
        The steps in each mean, shortest first (default 1, 5 and 22). There may be up to 8 windows,
        of up to 2,000 steps.
    omega
        The intercept, in the data's units squared (default: tied to a running mean of ``u``).
    alpha
        The coefficient of each window (default: learned, from equal parts of 0.85). None may be
        negative, and unless ``omega`` is given their sum must be below 1.
    bounce
        How much each further fine return inflates their sum of squares: 0 for a random walk, and 1
        for pure bid-ask bounce (default: learned, from 0).
    dist, nu, skew
        The noise distribution, which is normal by default: see `Model`.
    learn, forgetting, initial_variance, mean, lags, regressors, mu, ar, coefficients
        As in every model: see `Model`.

    Examples
    --------
    From a variance of 1, a day whose return is zero and whose realised variance is 4:

    >>> import streamvol
    >>> model = streamvol.HAR(omega=0.1, alpha=[0.4, 0.3, 0.2], learn=False)
    >>> model.learn_one(0.0, fine=[1.0, -1.0, 1.0, -1.0])
    >>> [round(variance, 2) for variance in model.forecast(horizon=3)]
    [2.41, 1.87, 1.71]

    References
    ----------
    [1] Corsi, F. (2009). A simple approximate long-memory model of realized volatility. Journal of
    Financial Econometrics 7(2), 174-196.
    """


@BEGIN.of("har")
def _begin(s: Row, variance: float) -> None:
    begin_level(s, variance, s.variance == 0)
    begin_fine(s.fine)
    reset_information(s.scorer)
    fill(s.past, variance)
    _recur(s)


@LEARN.of("har")
def _learn(s: Row, e: float, step: Step) -> None:
    h, u, worth = s.variance, e * e, 1.0
    if step.fine_count > 1:
        realised, inflation = measure(s.fine, e, step, h)
        u, worth = realised / inflation, _REALISED_WORTH
    if s.learning:
        learn_shape(s.law, e / math.sqrt(h))
        g = scratch(s.means)
        for i in range(len(g)):
            g[i] = (s.means[i] - s.level) / h
        scoring_step(s.scorer, g, worth * (min(u / h, _MAX_RATIO) - 1), worth)
    if s.targeted:
        track_level(s, u, s.scorer.forgetting)
    push(s.past, u)
    _recur(s)


@inner
def _recur(s: Row) -> None:
    if s.targeted:
        s.omega = s.level * (1 - total(s.scorer.theta))
    s.variance = _forecast(s, s.past, 0, s.means)


@inner
def _forecast(s: Row, coming: Vector, steps: int, means: Vector) -> float:
    """The variance after the first ``steps`` of ``coming`` have joined the past. Fills ``means``.

    The windows are summed afresh: a running sum would keep the rounding error of a spike for good.
    """
    h, summed, lag = s.omega, 0.0, 0
    for i in range(len(means)):
        while lag < s.windows[i]:
            summed += coming[steps - 1 - lag] if lag < steps else s.past[lag - steps]
            lag += 1
        means[i] = summed / lag
        h += s.scorer.theta[i] * means[i]
    return clamp(h, FLOOR, CEILING)


@AHEAD.of("har")
def _ahead(s: Row, out: Vector) -> None:
    """Each unknown ``u`` is replaced by its forecast."""
    means = scratch(s.means)
    for k in range(len(out)):
        out[k] = _forecast(s, out, k, means)
