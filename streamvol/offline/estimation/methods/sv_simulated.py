"""The simulated likelihood of sv, by a marginal particle filter with fixed draws.

At each step, fresh particles ``x_i`` are drawn from a density ``q`` about the posterior, and

    w_i = p(e | x_i) sum_j w_j p(x_i | x_j) / q(x_i)

where ``j`` runs over the particles before. The mean weight estimates the step's density, and the
product of those means is an unbiased estimate of the likelihood. Nothing is resampled, so with the
draws held it is smooth in the parameters. The filter is that of Klaas, de Freitas and Doucet.
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from pydantic import BaseModel, Field

from streamvol.errors import SettingsError
from streamvol.jit import Rows, Vector, kernel, scratch
from streamvol.models.common.distributions import log_density
from streamvol.models.sv.observe import observe
from streamvol.offline.estimation.likelihood import Likelihood
from streamvol.offline.estimation.methods.mle import (
    add_convergence_notes,
    best_optimum,
    fit_at,
    std_errors,
)
from streamvol.offline.estimation.optimise import maximise
from streamvol.offline.estimation.result import Fit
from streamvol.offline.series import Array, Series

_WIDTH = 1.0  # tuned: the scale of the logistic density q, in posterior standard deviations
_MAX_SHIFT = 0.5  # tuned: the standard errors by which other draws may move a converged estimate
_TOLERANCE, _LIMIT = 1e-3, 25  # The gain in log-likelihood, and the gradients, at which to stop.
_FAR = 36.0  # A term of exp(-36) times the largest is lost in rounding.


class SimulatedSettings(BaseModel, frozen=True, extra="forbid"):
    """The options of the method ``simulated``."""

    draws: int = Field(40, ge=2, le=1000)
    seed: int = Field(0, ge=0)


class SimulatedLikelihood(Likelihood):
    """The likelihood of sv, with particles in place of the online filter."""

    def draw(self, particles: int, rng: np.random.Generator) -> None:
        """Fix the draws: for each step, one offset into equal strata of the particles' ranks."""
        self._particles = np.zeros(particles)
        self._offsets = rng.uniform(1e-9, 1 - 1e-9, self.size)

    def sweep(self, cores: Array, residuals: Array, terms: Array, regimes: int) -> dict[str, Array]:
        bounded = self.settings.dist == "t"
        _filter(cores, residuals, self._offsets, self._particles, bounded, terms)
        return {}


def fit_simulated(series: Series, settings: dict[str, Any], options: SimulatedSettings) -> Fit:
    """Climb from the maximum of the online filter's likelihood, and try other draws at the top."""
    settings = {"leverage": settings.get("rho") is not None} | settings
    likelihood = SimulatedLikelihood(series, "sv", settings)
    if likelihood.settings.p != 1 or likelihood.settings.components != 1:
        raise SettingsError(
            "simulated fits sv with p=1 and components=1: for the others use the method mle"
        )
    start = best_optimum(Likelihood(series, "sv", settings))
    box = likelihood.lower, likelihood.upper
    # Child streams: a series simulated from the same seed must not meet its own noise.
    own, others = np.random.default_rng(options.seed).spawn(2)
    likelihood.draw(options.draws, own)
    optimum = maximise(likelihood.terms, start.point, *box, _TOLERANCE, _LIMIT)
    fit = fit_at(likelihood, optimum.point, "simulated")
    add_convergence_notes(fit, likelihood, optimum)

    rival = SimulatedLikelihood(series, "sv", settings)
    rival.draw(options.draws, others)
    here = float(rival.terms(optimum.point[None]).sum())
    gain = maximise(rival.terms, optimum.point, *box, 10 * _TOLERANCE, 3).value - here
    shift = math.sqrt(2 * max(gain, 0))
    check = {"log_likelihood": here, "shift": shift}
    fit.detail |= options.model_dump() | {"other_draws": check}
    if not shift <= _MAX_SHIFT:
        fit.converged = False
        fit.notes.append(
            f"The fit has not converged: other draws move the estimates by {shift:.1f} standard "
            f"errors. Give more than {options.draws} draws."
        )
    return replace(fit, _errors=lambda: std_errors(likelihood, likelihood.terms, optimum))


@kernel
def _filter(
    cores: Rows, residuals: Vector, offsets: Vector, particles: Vector, bounded: bool, out: Vector
) -> None:
    """Write each step's log density under each core, and set the core's next variance.

    ``particles`` gives only their number. ``bounded`` takes the leverage as t noise has it.
    """
    n = len(particles)
    centres, weights = scratch(particles), scratch(particles)
    moved, logs = scratch(particles), scratch(particles)
    for k in range(len(cores)):
        s = cores[k]
        # Given particle j, the next log-variance is normal about centres[j], with this variance.
        variance, eta = (s.free**2 + s.lean**2) / (1 - s.phi**2), s.noise.eta * bounded
        for j in range(n):
            centres[j], weights[j] = s.given_level, 1 / n
        for t in range(len(offsets)):
            e, mean, spread = residuals[k, t], 0.0, variance
            for j in range(n):
                mean += weights[j] * centres[j]
            for j in range(n):
                spread += weights[j] * (centres[j] - mean) ** 2
            seen = observe(s.noise, e, mean, spread)
            scale = _WIDTH * math.sqrt(spread * (1 + seen.curvature * spread))
            top, steepness = -math.inf, 0.5 / variance
            for i in range(n):
                rank = (i + offsets[t]) / n
                x = mean + seen.slope * spread + scale * math.log(rank / (1 - rank))
                nearest, prior = math.inf, 1e-300
                for j in range(n):
                    nearest = min(nearest, (x - centres[j]) ** 2)
                for j in range(n):
                    gap = ((x - centres[j]) ** 2 - nearest) * steepness
                    if gap < _FAR:
                        prior += weights[j] * math.exp(-gap)
                u = e * math.exp(-x / 2)
                logs[i] = math.log(prior * scale / (rank * (1 - rank))) - nearest * steepness
                logs[i] += log_density(s.noise, u) - x / 2
                u *= math.sqrt((1 + eta) / (1 - 2 * eta + eta * u * u))
                moved[i] = s.given_level + s.phi * (x - s.given_level) + s.lean * u
                top = max(top, logs[i])
            mass = 0.0
            for i in range(n):
                weights[i] = math.exp(logs[i] - top)
                mass += weights[i]
            for i in range(n):
                centres[i], weights[i] = moved[i], weights[i] / mass
            out[k, t] = top + math.log(mass / n / math.sqrt(2 * math.pi * variance))
            variance = s.free**2
        s.variance = 0.0
        for j in range(n):
            s.variance += math.exp(centres[j] + variance / 2 + math.log(weights[j]))
