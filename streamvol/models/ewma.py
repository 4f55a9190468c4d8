"""The exponentially weighted mean of squares: ``h = beta h + (1 - beta) e²``."""

import math
from typing import Any, Self

from pydantic import Field, model_validator

from streamvol.jit import Row, Rows, Vector, scratch
from streamvol.models.common import distributions
from streamvol.models.common.algebra import fill
from streamvol.models.common.distributions import dilution, distribution_row, learn_shape
from streamvol.models.common.driver import FLOOR
from streamvol.models.common.model import Model
from streamvol.models.common.protocol import AHEAD, BEGIN, LEARN, Step, core_row
from streamvol.models.common.scoring import scorer_row, scoring_step
from streamvol.models.common.settings import DistributionSettings
from streamvol.models.common.space import ALMOST_ONE, Block
from streamvol.models.common.spec import ModelSpec

RISKMETRICS = 0.94  # The decay for daily returns in J.P. Morgan's RiskMetrics.
_SPREAD = 0.02  # tuned: the prior standard deviation of beta
_LOW, _HIGH = 0.5, 0.999  # tuned: the range of a learned beta


class EwmaSettings(DistributionSettings):
    """The settings of `EWMA`, which describes each one."""

    alpha: float | None = Field(None, gt=0, lt=1)
    beta: float | None = Field(None, gt=0, lt=1)

    @model_validator(mode="after")
    def _check_sum(self) -> Self:
        if self.alpha and self.beta and abs(self.alpha + self.beta - 1) > 1e-9:
            raise ValueError("alpha and beta must add up to 1: give only one of them")
        return self


class EwmaSpec(ModelSpec[EwmaSettings]):
    """Builds and reads the record of `EWMA`. Its ``slope`` is the derivative of ``h`` in beta."""

    name = "ewma"
    settings_class = EwmaSettings

    def recursion_row(self) -> Rows:
        settings = self.settings
        beta = settings.beta or (1 - settings.alpha if settings.alpha else RISKMETRICS)
        return core_row(
            "ewma",
            distribution_row(settings.dist, settings.nu, settings.skew, settings.forgetting),
            scorer=scorer_row([beta], [_SPREAD], settings.forgetting, lower=_LOW, upper=_HIGH),
            learning=settings.learn,
            slope=0.0,
        )

    def recursion_params(self, core: Rows) -> dict[str, Any]:
        beta = core["scorer"]["theta"][:, 0]
        shape = distributions.distribution_params(core["law"], self.settings.dist)
        return {"alpha": 1 - beta, "beta": beta} | shape

    def blocks(self, variance: float, fine: bool) -> list[Block]:
        if self.settings.alpha:
            return [Block("alpha", [self.settings.alpha], 0, 1)]
        return [Block("beta", [[0.94], [0.99], [0.8]], 0.01, ALMOST_ONE)]


class EWMA(Model, spec=EwmaSpec):
    """The exponentially weighted moving average of squared residuals.

    Choose it as a simple, fast baseline. It has no long-run level, so its forecast is the same at
    every horizon. With ``learn=False`` it is the estimator of RiskMetrics [1]::

        h = beta h_{-1} + (1 - beta) e²_{-1}

    A given coefficient is where learning starts. With ``learn=False`` it is held.

    Parameters
    ----------
    beta
        The decay, between 0 and 1 (default 0.94). Learning keeps it from 0.5 to 0.999.
    alpha
        ``1 - beta``, as another way to give it (default 0.06).
    dist, nu, skew
        The noise distribution, which is normal by default: see `Model`.
    learn, forgetting, initial_variance, mean, lags, regressors, mu, ar, coefficients
        As in every model: see `Model`.

    Examples
    --------
    >>> import streamvol
    >>> model = streamvol.EWMA(learn=False, initial_variance=1.0)
    >>> model.learn_many([2.0, 0.0]).round(3).tolist()
    [1.18, 1.109]

    References
    ----------
    [1] J.P. Morgan and Reuters (1996). RiskMetrics Technical Document, fourth edition.
    """


@BEGIN.of("ewma")
def _begin(s: Row, variance: float) -> None:
    s.variance, s.slope = variance, 0.0


@LEARN.of("ewma")
def _learn(s: Row, e: float, step: Step) -> None:
    h = s.variance
    if s.learning:
        g = scratch(s.scorer.theta)
        g[0] = s.slope / h
        scoring_step(s.scorer, g, learn_shape(s.law, e / math.sqrt(h)), 1 / dilution(s.law))
    beta = s.scorer.theta[0]
    s.slope = h - e * e + beta * s.slope
    s.variance = max(beta * h + (1 - beta) * e * e, FLOOR)


@AHEAD.of("ewma")
def _ahead(s: Row, out: Vector) -> None:
    fill(out, s.variance)
