"""The default model: a weighted mean of other models' forecasts.

    h = sum w_i h_i,   w_i <- w_i exp(rate_i (e²/h - 1) (h_i/h - 1))

That is exponentiated gradient (Kivinen and Warmuth) on QLIKE, with a rate for each member that
falls as its gradients add up, and slow shrinkage toward the starting weights.
"""

import math
from typing import Annotated, Any, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from streamvol.jit import Row, Rows, Vector, inner, scratch
from streamvol.models.auto import cushion
from streamvol.models.auto.members import add_ahead, chain_row, collect, member_settings
from streamvol.models.common.algebra import fill, total
from streamvol.models.common.distributions import distribution_params, distribution_row, learn_shape
from streamvol.models.common.model import Model
from streamvol.models.common.protocol import AHEAD, BEGIN, LEARN, Step, begin, core_row, learn
from streamvol.models.common.settings import Distribution, DistributionSettings, Numbers
from streamvol.models.common.spec import ModelSpec, Sample
from streamvol.models.garch import GjrSpec

_MEMBERS = ("sv", "multirate", "tgarch", "rsgarch")
_WEIGHTS = (0.4, 0.35, 0.15, 0.1)  # tuned: the starting weights of the default members
_RATE = 0.05  # tuned: the first step size of a member's weight
_MAX_MOVE = 2.0  # tuned: the most that one step changes the logarithm of a weight
_SHRINKAGE = 0.001  # tuned: the share of the way back to the starting weights, at each step
_OUTLYING = 5.0  # tuned: a member this many times off the median forecast has half its weight
_FINE_BOOST = 4.0  # tuned: what multirate's weight gains, in multiples, from fine returns
_FINE_RATE = 0.05  # tuned: the weight of a step in the share of periods with fine returns


class AutoSettings(DistributionSettings):
    """The settings of `Auto`, which describes each one."""

    dist: Distribution = "t"
    members: Annotated[dict[str, dict[str, Any]], BeforeValidator(member_settings)] = Field(
        default_factory=lambda: member_settings(_MEMBERS)
    )
    weights: Numbers | None = None

    @model_validator(mode="before")
    @classmethod
    def _imply_weights(cls, given: dict[str, Any]) -> dict[str, Any]:
        return given if "members" in given else {"weights": list(_WEIGHTS)} | given

    @model_validator(mode="after")
    def _check_weights(self) -> Self:
        weights = self.weights
        if weights is not None and (len(weights) != len(self.members) or min(weights + (1,)) <= 0):
            raise ValueError(f"weights needs {len(self.members)} numbers above zero, one a member")
        return self


class AutoSpec(ModelSpec[AutoSettings]):
    """Builds and reads the record of `Auto`."""

    name = "auto"
    settings_class = AutoSettings

    def recursion_row(self) -> Rows:
        settings = self.settings
        size = len(settings.members)
        start = np.array(settings.weights or [1.0] * size)
        start /= start.sum()
        return core_row(
            "auto",
            distribution_row(settings.dist, settings.nu, settings.skew, settings.forgetting),
            members=chain_row(settings.members, settings.learn, settings.forgetting),
            learning=settings.learn,
            forgetting=settings.forgetting,
            start=start,
            weights=start,
            gradients=np.zeros(size),  # Their squares, summed with forgetting.
            uses_fine=np.array([name == "multirate" for name in settings.members], float),
            fine_share=0.0,
            forecasts=np.zeros(size),
            shares=start,  # The weights as they were applied.
            # An autoregression takes out a feed's bounce. What is left of it is a sensor's dropout.
            outliers=cushion.cushion_row(lasts=not settings.lags),
        )

    def recursion_params(self, core: Rows) -> dict[str, Any]:
        return {"weights": core["weights"]} | distribution_params(core["law"], self.settings.dist)

    def recursion_detail(self, core: Rows) -> dict[str, Any]:
        forecasts = np.where(core["forecasts"] > 0, core["forecasts"], np.nan)
        return {
            "members": {
                name: {"variance": forecasts[:, i], "weight": core["shares"][:, i]}
                for i, name in enumerate(self.settings.members)
            },
            "cushion": core["cushion"],
        }

    def simulate(self, steps: int, rng: np.random.Generator) -> Sample:
        """Draw from GJR, since a combination is not a process of its own."""
        shared = self.settings.model_dump(exclude_none=True, exclude={"members", "weights"})
        return GjrSpec(shared).simulate(steps, rng)


class Auto(Model, spec=AutoSpec):
    """The default model: a weighted mean of several models' forecasts.

    Choose it unless you need one model's parameters, or a cheaper step. The weights follow the
    gradient of the QLIKE loss, by the exponentiated gradient method [1]::

        h = sum w_i h_i,   w_i <- w_i exp(rate_i (e²/h - 1) (h_i/h - 1))

    A member whose forecast is far from the others' is given less weight at once. On raw trades a
    cushion is added for stray prints. `detail` shows each member's forecast and weight, and the
    cushion. `simulate` draws from `GJR`, since a combination is not a process of its own.

    Parameters
    ----------
    members
        The models to combine: their names, or a dict from each name to that model's own settings,
        as in ``{"gjr": {"p": 2}, "ewma": {}}`` (default ``sv``, ``multirate``, ``tgarch`` and
        ``rsgarch``). They share the mean, ``learn`` and ``forgetting``.
    weights
        The starting weight of each member, above zero (default 0.4, 0.35, 0.15 and 0.1, or equal
        weights for chosen members).
    dist, nu, skew
        The distribution behind value at risk, which is t by default: see `Model`.
    learn, forgetting, initial_variance, mean, lags, regressors, mu, ar, coefficients
        As in every model: see `Model`.

    Examples
    --------
    >>> import streamvol
    >>> sample = streamvol.GJR(omega=0.05, alpha=0.03, gamma=0.14, beta=0.85).simulate(2000, seed=1)
    >>> model = streamvol.Auto()
    >>> variances = model.learn_many(sample.values)
    >>> print(f"forecast {variances[-2]:.2f}, truth {sample.variances[-1]:.2f}")
    forecast 0.45, truth 0.48
    >>> {name: round(member["weight"], 2) for name, member in model.detail["members"].items()}
    {'sv': 0.4, 'multirate': 0.34, 'tgarch': 0.18, 'rsgarch': 0.07}

    References
    ----------
    [1] Kivinen, J. and Warmuth, M. K. (1997). Exponentiated gradient versus gradient descent for
    linear predictors. Information and Computation 132(1), 1-63.
    """


@BEGIN.of("auto")
def _begin(s: Row, variance: float) -> None:
    begin(s.members, variance)
    s.cushion = 0.0
    _combine(s)


@LEARN.of("auto")
def _learn(s: Row, e: float, step: Step) -> None:
    h = s.variance
    if s.learning:
        learn_shape(s.law, e / math.sqrt(h))
        _reweigh(s, e * e / h - 1)
    s.fine_share += _FINE_RATE * ((step.fine_count > 1) - s.fine_share)
    learn(s.members, e, step)
    _combine(s)
    if s.learning:
        s.cushion = cushion.update(s.outliers, e, step, h + s.cushion, s.variance)


@AHEAD.of("auto")
def _ahead(s: Row, out: Vector) -> None:
    fill(out, 0.0)
    add_ahead(s.members, 0, s.shares, out, scratch(out))
    lasting = cushion.lasting(s.outliers, s.variance)
    for k in range(len(out)):
        out[k] += lasting


@inner
def _reweigh(s: Row, surprise: float) -> None:
    """Take an exponentiated gradient step. ``surprise`` is ``e²/h - 1``."""
    for i in range(len(s.weights)):
        g = surprise * (min(s.forecasts[i] / s.variance, _OUTLYING**2) - 1)
        s.gradients[i] = s.forgetting * s.gradients[i] + g * g
        s.weights[i] *= math.exp(g / math.sqrt(1 / _RATE**2 + s.gradients[i] / _MAX_MOVE**2))
    per_total = 1 / total(s.weights)
    for i in range(len(s.weights)):
        s.weights[i] = (1 - _SHRINKAGE) * s.weights[i] * per_total + _SHRINKAGE * s.start[i]


@inner
def _combine(s: Row) -> None:
    """Average the members' forecasts, with less weight on any that is far from the median."""
    collect(s.members, 0, s.forecasts)
    middle = _median(s.forecasts)
    for i in range(len(s.shares)):
        apart = min(max(s.forecasts[i] / middle, middle / s.forecasts[i]) / _OUTLYING, 1e60)
        boost = 1 + _FINE_BOOST * s.fine_share * s.uses_fine[i]
        s.shares[i] = s.weights[i] * boost / (1 + (apart * apart) ** 2) if apart < 1e60 else 0.0
    per_total, s.variance = 1 / total(s.shares), 0.0
    for i in range(len(s.shares)):
        s.shares[i] *= per_total
        s.variance += s.shares[i] * s.forecasts[i]


@inner
def _median(values: Vector) -> float:
    """The median. Of an even number of values, it is the lower of the middle two."""
    middle = np.inf
    for i in range(len(values)):
        reached = 0
        for j in range(len(values)):
            reached += values[j] <= values[i]
        if 2 * reached >= len(values):
            middle = min(middle, values[i])
    return middle
