"""Fits to the squared residuals: least squares, Whittle's, and Monte Carlo least squares.

The mean is fitted first, by least squares, and the shape of the noise last, by likelihood.
"""

from dataclasses import replace
from typing import Any, Literal

import numpy as np
from pydantic import BaseModel, Field

from streamvol.errors import SettingsError
from streamvol.models.common.distributions import distribution_row
from streamvol.models.common.space import as_settings
from streamvol.offline.estimation.likelihood import Likelihood
from streamvol.offline.estimation.methods import arch_estimators as estimators
from streamvol.offline.estimation.methods.mle import (
    add_convergence_notes,
    best_optimum,
    fit_at,
    std_errors,
)
from streamvol.offline.estimation.optimise import maximise
from streamvol.offline.estimation.result import Fit
from streamvol.offline.series import Array, Series, require_steps


class SquaresSettings(BaseModel, frozen=True, extra="forbid"):
    """The options of the methods ``ls`` and ``monte-carlo``."""

    window: int | None = Field(None, ge=2, le=10_000)
    averaging: Literal["sample", "parameter"] = "sample"
    draws: int = Field(200, ge=1, le=10**6)
    seed: int = Field(0, ge=0)


def fit_squares(
    series: Series, model: str, method: str, settings: dict[str, Any], options: SquaresSettings
) -> Fit:
    """Fit arch or garch by the method ``ls``, ``whittle`` or ``monte-carlo``."""
    whole = Likelihood(series, model, settings)
    if held := [name for name in ("omega", "alpha", "beta") if name in whole.space.held]:
        raise SettingsError(f"{method} cannot hold {held[0]}: leave it out, or use the method mle")
    parsed, squares = whole.settings, whole.mean.residuals**2
    p, q = parsed.p, getattr(parsed, "q", 0)
    if options.window and not q:
        raise SettingsError("window stands in for past variances, and this model has none")
    mean = as_settings(whole.mean.params(np.zeros((1, whole.split))))
    detail: dict[str, Any] = {}
    if q and not options.window:
        return _recursive(series, whole, settings | mean)
    if method == "whittle":
        solution = estimators.whittle(squares, p)
    elif method == "monte-carlo":
        # A child stream: a series simulated from the same seed must not meet its own noise.
        rng = np.random.default_rng(options.seed).spawn(1)[0]
        dist = distribution_row(parsed.dist, parsed.nu, parsed.skew)
        solution = estimators.monte_carlo(squares, p, dist, options.draws, options.averaging, rng)
        detail = options.model_dump(exclude={"window"})
    elif options.window:
        require_steps(
            len(squares), options.window + 4 * (1 + p + q), f"a window of {options.window}"
        )
        solution, detail = (
            estimators.windowed(squares, p, q, options.window),
            {"window": options.window},
        )
    else:
        solution = estimators.least_squares(squares, p)
    found = {"omega": solution[0], "alpha": solution[1 : p + 1]}
    found |= {"beta": solution[p + 1 :]} if q else {}
    fit = _completed(series, whole, settings | mean | found, method)
    bound = [name for name in ("alpha", "beta") if np.min(found.get(name, 1)) <= 0]
    bound += ["omega"] * bool(solution[0] <= 1.001 * estimators.MIN_OMEGA * squares.mean())
    bound += ["persistence"] * bool(solution[1:].sum() > estimators.MAX_SUM - 1e-9)
    fit.notes += [f"{name} sits on a bound." for name in bound]
    fit.detail |= detail | {"on_bound": bound}
    return fit


def _completed(series: Series, whole: Likelihood, held: dict[str, Any], method: str) -> Fit:
    """Make the fit, estimating by likelihood whatever ``held`` leaves open: the noise's shape."""
    rest = Likelihood(series, whole.model, held)
    fit = fit_at(rest, best_optimum(rest).point, method)
    fit.estimated = len(whole.labels)
    return fit


def _recursive(series: Series, whole: Likelihood, held: dict[str, Any]) -> Fit:
    """Minimise ``sum (e² - h)²``, where ``h`` is the model's own recursion."""
    shapeless = {name: value for name, value in held.items() if name not in ("nu", "skew")}
    recursion = Likelihood(series, whole.model, shapeless | {"dist": "normal"})
    unit = recursion.mean.variance
    squares = recursion.mean.residuals**2 / unit
    spread = 2 * max(float(squares.var()), 1e-6)

    def terms(points: Array) -> Array:
        run = recursion.run(points)
        errors = squares - np.minimum(run["variances"], 1e50 * unit) / unit
        return np.where(run["terms"][:, :1] > -np.inf, -(errors**2) / spread, -np.inf)

    optima = [
        maximise(terms, start, recursion.lower, recursion.upper) for start in recursion.starts
    ]
    optimum = max(optima, key=lambda optimum: optimum.value)
    fit = _completed(series, whole, held | as_settings(recursion.params(optimum.point[None])), "ls")
    add_convergence_notes(fit, recursion, optimum)
    return replace(fit, _errors=lambda: {"robust": std_errors(recursion, terms, optimum)["robust"]})
