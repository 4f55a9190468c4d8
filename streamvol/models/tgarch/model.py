"""The model's class, which joins the forecaster to the certifying cycle."""

import math
from typing import Any, Self

import numpy as np

from streamvol.jit import Row, Rows, Vector
from streamvol.models.common.distributions import distribution_params, distribution_row
from streamvol.models.common.model import Model
from streamvol.models.common.protocol import AHEAD, BEGIN, LEARN, Step, core_row
from streamvol.models.common.space import Block, garch_blocks, linear_persistence
from streamvol.models.common.spec import SIMULATED_VARIANCE, ModelSpec, lagged
from streamvol.models.tgarch import cycle, noise, recursion
from streamvol.models.tgarch.settings import TgarchSettings


class TgarchSpec(ModelSpec[TgarchSettings]):
    """Builds and reads the record of `TGARCH`, with a cycle in it if it certifies."""

    name = "tgarch"
    settings_class = TgarchSettings
    kinked = True

    @property
    def _certifies(self) -> bool:
        return bool(self.settings.certify and self.settings.learn)

    def _distribution(self) -> Rows:
        settings = self.settings
        return distribution_row(settings.dist, settings.nu, settings.skew, settings.forgetting)

    def _square(self) -> float:
        return float(noise.square(self._distribution().view(np.recarray)[0]))

    def recursion_row(self) -> Rows:
        dist = self._distribution()
        fields = recursion.forecaster_fields(self.settings, dist)
        if self._certifies:
            return core_row(
                "certified_tgarch", dist, cycle=cycle.cycle_row(self.settings), **fields
            )
        return core_row("tgarch", dist, **fields)

    def start_variance(self) -> float | None:
        level = self.settings.given_level()
        implied = min(max(self._square() * level**2, 1e-200), 1e200) if level else None
        return super().start_variance() or implied

    def frozen(self) -> Self:
        settings = self.settings
        level = ((self.start_variance() or SIMULATED_VARIANCE) / self._square()) ** 0.5
        omega = settings.omega or level * (1 - settings.persistence())
        return type(self)(self.stored_settings() | {"learn": False, "omega": omega})

    def recursion_params(self, core: Rows) -> dict[str, Any]:
        """The coefficients, scaled by the calibration and by the change in the noise's shape."""
        shocks, theta = 2 * self.settings.p, core["fitter"]["scorer"]["theta"]
        factor = np.ones(len(core))
        if self.settings.learn:
            now = noise.square(core["law"].view(np.recarray))
            factor = np.sqrt(core["square"] * core["fitter"]["calibration"] / now)
        params = _coefficients(core["omega"] * factor, theta[:, :shocks] * factor[:, None])
        if self.settings.q:
            params["beta"] = lagged(theta[:, shocks:])
        return params | distribution_params(core["law"], self.settings.dist)

    def recursion_detail(self, core: Rows) -> dict[str, Any]:
        if not self._certifies:
            return {"certified": np.zeros(len(core), bool)}
        running, issued = core["cycle"], core["cycle"]["certificate"]
        standing, regression = issued["standing"] != 0, running["regression"]

        def shown(column: Any) -> Any:
            return np.where(standing if np.ndim(column) < 2 else standing[:, None], column, np.nan)

        estimate = shown(issued["estimate"])
        assumes = {"conditions": np.full(len(core), self._conditions())}
        if self.settings.q:
            assumes["beta"] = lagged(shown(issued["beta"]))
        for name, column in distribution_params(issued, self.settings.dist).items():
            assumes[name] = shown(column)
        estimating = running["stage"] == cycle.ESTIMATING
        return {
            "certified": standing,
            "estimate": _coefficients(estimate[:, 0], estimate[:, 1:]),
            "bound": shown(self.settings.accuracy),
            "unit": shown(issued["unit"]),
            "assumes": assumes,
            "stage": np.array(cycle.STAGES)[running["stage"]],
            "threshold": regression["threshold"],
            "progress": np.where(estimating, regression["smallest"] / regression["threshold"], 0),
            "stopping_time": issued["stopping_time"],
            "certificates": issued["number"],
            "changed": standing & (issued["changed"] != 0),
        }

    def blocks(self, variance: float, fine: bool) -> list[Block]:
        mean_size = math.sqrt(2 * variance / math.pi)
        return garch_blocks(self.settings.p, self.settings.q, mean_size, True)

    def persistence(self, params: dict[str, Any]) -> float:
        return linear_persistence(params)

    def _conditions(self) -> str:
        """What the bound takes for granted, in words."""
        settings = self.settings
        shape = {"normal": [], "skewt": ["nu", "skew"]}.get(settings.dist, ["nu"])
        parts = ["constant parameters", f"independent {settings.dist} noise"]
        for name in ["beta"] * (settings.q > 0) + shape:
            parts.append(f"{'given' if settings.knows(name) else 'learned'} {name} is exact")
        parts.append("zero mean" if settings.mean == "zero" else "learned mean is exact")
        return "; ".join(parts)


class TGARCH(Model, spec=TgarchSpec):
    """Zakoian's threshold GARCH [1], with parameter estimates of guaranteed accuracy [2].

    Choose it for returns with heavy tails and a leverage effect, or when you need coefficients
    with an error bound that holds in a finite sample. ``sigma`` is the expected ``|e|``, and the
    bracket is 1 after a fall and 0 otherwise::

        sigma = omega + sum_{i=1..p} (alpha_i + gamma_i [e_{-i} < 0]) |e_{-i}|
                      + sum_{j=1..q} beta_j sigma_{-j}

    The variance is ``sigma² / (E|z|)²``. Forecasts come from a running estimate, which `params`
    shows. `detail` holds the latest certified estimate, which takes thousands of steps, and the
    assumptions that its bound rests on.

    Parameters
    ----------
    p
        The lags of ``|e|``, from 1 to 32 (default 1, or the length of ``alpha`` or ``gamma``).
    q
        The lags of ``sigma``, from 0 to 32 (default 1, or the length of ``beta``).
    omega
        The intercept, in the units of the data (default: tied to a running mean of ``|e|``).
    alpha
        The coefficient of each past rise, not negative (default: learned, from 0.06 in all).
    gamma
        What a fall adds to ``alpha``, at least ``-alpha`` (default: learned, from 0.04 in all).
    beta
        The coefficient of each past ``sigma`` (default: learned, from 0.9). If it is given, it is
        held fixed and the certificate assumes it.
    relearn
        True makes a given ``beta``, ``nu`` or ``skew`` only a starting value (default: False if
        one of them is given).
    certify
        Whether to make certified estimates (default True). The forecasts are the same without.
    accuracy
        The bound on a certified estimate's mean squared error, at most 1 (default 0.05).
    significance
        The largest chance that a certificate falsely signals a change of parameters (default 0.05).
    dist, nu, skew
        The noise distribution, which is t by default: see `Model`. The certificate assumes a
        given ``nu`` or ``skew``.
    learn, forgetting, initial_variance, mean, lags, regressors, mu, ar, coefficients
        As in every model: see `Model`.

    Examples
    --------
    >>> import streamvol
    >>> truth = streamvol.TGARCH(omega=0.3, alpha=0.1, gamma=0.2, beta=0.5, dist="normal")
    >>> model = streamvol.TGARCH(beta=0.5, dist="normal")
    >>> variances = model.learn_many(truth.simulate(20_000, seed=1).values)
    >>> model.detail["certified"], model.detail["bound"]
    (True, 0.05)
    >>> {name: round(value, 2) for name, value in model.detail["estimate"].items()}
    {'omega': 0.3, 'alpha': 0.1, 'gamma': 0.2}

    References
    ----------
    [1] Zakoian, J.-M. (1994). Threshold heteroskedastic models. Journal of Economic Dynamics and
    Control 18(5), 931-955.

    [2] The sequential procedure of Burkatovskaya, Vorobeychikov and Sergeeva. docs/tgarch.md
    describes it, and where this model departs from it.
    """


def _coefficients(omega: Vector, shocks: Vector) -> dict[str, Any]:
    rises, falls = np.split(shocks, 2, axis=1)
    return {"omega": omega, "alpha": lagged(rises), "gamma": lagged(falls - rises)}


AHEAD.of("certified_tgarch")(recursion.forecast_ahead)


@BEGIN.of("certified_tgarch")
def _begin_both(s: Row, variance: float) -> None:
    recursion.begin_forecast(s, variance)
    cycle.abandon(s.cycle)


@LEARN.of("certified_tgarch")
def _learn_both(s: Row, e: float, step: Step) -> None:
    recursion.learn_forecast(s, e, step)
    cycle.advance_cycle(s, step.residual, step.value)
