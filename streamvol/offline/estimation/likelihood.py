"""A model's log-likelihood, as a function of the unit-free coordinates that the optimiser moves."""

from functools import lru_cache
from typing import Any, cast

import numpy as np

from streamvol.errors import SettingsError
from streamvol.models.common.distributions import distribution_row, write_shape
from streamvol.models.common.space import ParameterSpace, Params, as_settings, shape_blocks
from streamvol.models.registry import model_spec
from streamvol.offline.estimation import kernels
from streamvol.offline.estimation.regression import Regression
from streamvol.offline.series import Array, Series, require_steps

# The order of printing. Other names follow as the model lists them.
_FIRST = ("mu", "ar", "coefficients", "omega", "level", "phi", "alpha", "gamma", "beta")


def _frozen_core(model: str, settings: dict[str, Any]) -> Array:
    return model_spec(model, settings | {"learn": False}).template["core"]


@lru_cache(maxsize=32)
def _template(model: str, settings: Any) -> Array:
    return _frozen_core(model, settings.model_dump(exclude_unset=True))


class Likelihood:
    """The log-likelihood of one model on one series.

    A point is a row of coordinates: the first ``split`` are the mean's, and the rest the model's
    own. Each method takes a matrix of points, and returns a row for each.
    """

    def __init__(
        self, series: Series, model: str, settings: dict[str, Any], purpose: str = ""
    ) -> None:
        """``purpose`` replaces the model's name in the error for a series that is too short."""
        self.model, self._given = model, settings
        self.spec = model_spec(model, settings)
        self.settings = cast(Any, self.spec.settings)
        self.kinked = self.spec.kinked or self.settings.dist == "ged"
        self.mean = Regression(series, self.settings)
        self._steps = series.steps[self.mean.rows]
        self.zero_share = float(np.mean(self._steps["value"] == 0))
        fine = bool((self._steps["fine_count"] > 1).any())
        blocks = self.spec.blocks(self.mean.variance, fine) + shape_blocks(self.settings.dist)
        self.space = ParameterSpace(blocks, self.settings)
        self.split = split = len(self.mean.labels)
        self.labels = self.mean.labels + self.space.labels
        require_steps(len(self._steps), 4 * len(self.labels), purpose or f"this {model} model")
        self.starts = np.hstack([np.zeros((len(self.space.starts), split)), self.space.starts])
        self.lower = np.concatenate([np.full(split, -np.inf), self.space.lower])
        self.upper = np.concatenate([np.full(split, np.inf), self.space.upper])
        # The regimes' starting variances are a convention, so the first step is no evidence.
        self.first = int(model == "rsgarch")
        self.size = len(self._steps) - self.first
        self._log_scale = np.log(self.mean.scale) if (self.mean.scale != 1).any() else None
        self._template = _template(model, self.settings)
        # A filter of a hidden state has a density of its own, and starts from its stationary law.
        self._filters = "log_density" in (self._template.dtype.names or ())

    def params(self, points: Array) -> Params:
        """The parameters at each point, in the units of the data."""
        found = self.mean.params(points[:, : self.split])
        found |= self.space.params(points[:, self.split :])
        return {name: found[name] for name in (*_FIRST, *self.space.names) if name in found}

    def terms(self, points: Array) -> Array:
        """Each step's log density. It is minus infinity where the parameters are not admissible."""
        return self.run(points)["terms"]

    def run(self, points: Array, regimes: int = 0) -> dict[str, Array]:
        """Run the recursion at each point.

        The result has ``terms``, ``residuals`` and the ``next`` variance. GARCH types add
        ``variances``. rsgarch adds the ``densities`` and ``predicted`` probabilities of so many
        ``regimes``.
        """
        residuals = self.mean.residuals_at(points[:, : self.split])
        params, given = self.space.params(points[:, self.split :]), self.settings.initial_variance
        starts = np.full(len(points), given) if given else self.spec.backcasts(residuals, params)
        cores, valid = self._cores(params, starts)
        terms = np.empty(residuals.shape)
        found = self.sweep(cores, residuals, terms, regimes) | {"residuals": residuals}
        if self._log_scale is not None:
            terms -= self._log_scale
        valid &= terms.min(axis=1) > -1e100
        if not valid.all():
            terms[~valid] = -np.inf
        return found | {"terms": terms[:, self.first :], "next": cores["variance"]}

    def sweep(self, cores: Array, residuals: Array, terms: Array, regimes: int) -> dict[str, Array]:
        """Take the cores through the residuals, fill in the terms, and return any other arrays."""
        if self.model == "rsgarch":
            densities, predicted = np.empty((2, *terms.shape, regimes))
            kernels.sweep_regimes(cores, residuals, terms, densities, predicted)
            return {"densities": densities, "predicted": predicted}
        if self._filters:
            kernels.sweep_filter(cores, self._steps, residuals, terms)
            return {}
        kernels.sweep(cores, self._steps, residuals, variances := np.empty(terms.shape), terms)
        return {"variances": variances}

    def _cores(self, params: Params, starts: Array) -> tuple[Array, Array]:
        """A begun core for each point, and which points are admissible."""
        count = len(starts)
        cores: Array = np.ndarray(
            count, self._template.dtype, bytearray(self._template.tobytes() * count)
        )
        if (valid := self.spec.write_params(cores, params)) is not None:
            if self._filters:
                nus = params["nu"][:, 0].tolist() if "nu" in params else [None] * count
                noises = {nu: distribution_row(self.settings.dist, nu) for nu in set(nus)}
                for core, nu in zip(cores, nus, strict=True):
                    core["noise"] = noises[nu][0]
            else:
                write_shape(cores["law"], self.settings.dist, params)
                kernels.restart(cores, starts)
            return cores, valid
        valid = np.ones(count, bool)
        for row, start in enumerate(starts.tolist()):
            begun = {} if self._filters else {"initial_variance": start}
            try:
                cores[row] = _frozen_core(
                    self.model, self._given | as_settings(params, row) | begun
                )[0]
            except SettingsError:
                valid[row] = False
        return cores, valid
