"""Maximum likelihood for every model, with the helpers that the other methods also use."""

from dataclasses import replace
from typing import Any

import numpy as np

from streamvol.errors import InputError
from streamvol.models.common.space import as_settings
from streamvol.offline.estimation.likelihood import Likelihood
from streamvol.offline.estimation.methods.regimes import in_order, ordered_params
from streamvol.offline.estimation.optimise import Optimum, Terms, covariances, maximise, on_bounds
from streamvol.offline.estimation.result import Fit
from streamvol.offline.series import Array, Series

_STRUCTURE = ("dist", "mean", "lags", "regressors", "p", "q")
_ROUGH_TOLERANCE, _ROUGH_LIMIT = 1e-2, 50  # tuned: when the search from a further start stops
_CLEAR_GAIN = 15.0  # tuned: the gain over constant variance below which every start is tried
_MANY_ZEROS = 0.1  # tuned: the share of zeros from which the search is cut short, with a note


def fit_mle(series: Series, model: str, settings: dict[str, Any]) -> Fit:
    """Fit by maximum likelihood. The standard errors are computed only when they are asked for."""
    likelihood = Likelihood(series, model, settings)
    highest = best_optimum(likelihood)
    optimum = in_order(likelihood, likelihood.terms, highest)
    fit = fit_at(likelihood, optimum.point, "mle")
    if (lost := highest.value - optimum.value) >= 0.05:
        fit.notes.append(
            f"Regime 1 is kept the calmest, which costs {lost:.1f} of the log-likelihood."
        )
    add_convergence_notes(fit, likelihood, optimum)
    return replace(fit, _errors=lambda: std_errors(likelihood, likelihood.terms, optimum))


def best_optimum(likelihood: Likelihood) -> Optimum:
    """Search from the best starting point, and from the others if there may be several maxima."""
    terms, box = likelihood.terms, (likelihood.lower, likelihood.upper)
    heights = terms(likelihood.starts).sum(axis=1)
    starts = [likelihood.starts[i] for i in np.argsort(-heights) if heights[i] > -np.inf]
    if not starts:
        raise InputError("the series has no likelihood under these settings: hold fewer parameters")
    # GARCH is compared with benchmarks digit by digit. On a kink, digits are slow and mean little.
    optima, fine = [], 1e-4 if likelihood.kinked else 1e-9 if likelihood.model == "garch" else 1e-7
    if likelihood.zero_share >= _MANY_ZEROS:
        # The likelihood often has no top then, and a long search would only run away further.
        return maximise(terms, starts[0], *box, fine, _ROUGH_LIMIT)
    if likelihood.model != "rsgarch":
        optima.append(_climb(likelihood, starts.pop(0), fine))
        flat = -likelihood.size * (np.log(2 * np.pi * likelihood.mean.variance) + 1) / 2
        if optima[0].converged and optima[0].value > flat + _CLEAR_GAIN:
            return optima[0]
    others = [maximise(terms, start, *box, _ROUGH_TOLERANCE, _ROUGH_LIMIT) for start in starts]
    if others:
        optima.append(_climb(likelihood, max(others, key=lambda one: one.value).point, fine))
    return max(optima, key=lambda optimum: optimum.value)


def _climb(likelihood: Likelihood, start: Array, tolerance: float) -> Optimum:
    """`maximise`, for a likelihood whose top may be a cusp.

    A GED with ``nu`` near 1 or below has one wherever the mean meets a value. If the search stalls,
    the mean is held there, and the result stands if moving the mean either way gains nothing.
    """
    terms, lower, upper = likelihood.terms, likelihood.lower, likelihood.upper
    found = maximise(terms, start, lower, upper, tolerance)
    if found.converged or likelihood.settings.dist != "ged" or not likelihood.split:
        return found
    of_mean = np.arange(len(start)) < likelihood.split
    pinned = np.where(of_mean, found.point, [lower, upper])
    held = maximise(terms, found.point, pinned[0], pinned[1], tolerance)
    moves = np.diag(held.spread)[of_mean] * 0.01
    nearby = terms(held.point + np.vstack([moves, -moves])).sum(axis=1)
    return held._replace(converged=held.converged and nearby.max() < held.value + tolerance)


def structural_settings(settings: Any) -> dict[str, Any]:
    """The settings that say which model was fitted, as opposed to its parameters."""
    unused = {name for name in ("lags", "regressors") if not getattr(settings, name)}
    unused |= set() if getattr(settings, "m", None) else {"residual"}
    values = {name: getattr(settings, name, None) for name in _STRUCTURE + settings.structure}
    return {k: value for k, value in values.items() if value is not None and k not in unused}


def fit_at(likelihood: Likelihood, point: Array, method: str) -> Fit:
    """Make the `Fit` for one point of the likelihood, without standard errors."""
    found = likelihood.run(point[None])
    params = as_settings(ordered_params(likelihood, point, point[None]))
    fit = Fit(
        model=likelihood.model,
        method=method,
        settings=structural_settings(likelihood.settings),
        params=params,
        observations=likelihood.size,
        estimated=len(point),
        log_likelihood=float(found["terms"].sum()),
        variance=float(found["next"][0]),
    )
    if (total := likelihood.spec.persistence(params)) is not None:
        fit.detail["persistence"] = total
        if total >= 1:
            fit.notes.append(
                f"The persistence is {total:.4f}, not below 1: the variance has no long-run level."
            )
    return fit


def add_convergence_notes(fit: Fit, likelihood: Likelihood, optimum: Optimum) -> None:
    """Record in the fit whether the search converged, and which parameters sit on a bound."""
    fit.converged = bool(optimum.converged)
    if not optimum.converged:
        fit.notes.append(
            "The fit has not converged: these are the best values found, not a maximum. "
            "Try fewer parameters or more data."
        )
    bound = on_bounds(optimum.point, likelihood.lower, likelihood.upper)
    names = list(dict.fromkeys(np.array(likelihood.labels, str)[bound].tolist()))
    fit.detail["on_bound"] = names
    for name in names:
        fit.notes.append(
            f"{name} sits on a bound. It gets no standard error there, "
            "and the others are worked out as if it were known."
        )


def zeros_note(series: Series) -> list[str]:
    """A note for the fit, if so many values are exactly zero that it may mislead."""
    share = float(np.mean(series.values == 0))
    if share < _MANY_ZEROS:
        return []
    return [
        f"{share:.0%} of the values are exactly zero, which no noise law here allows for, so the "
        "estimates may mislead. Take longer steps with --every."
    ]


def std_errors(likelihood: Likelihood, terms: Terms, optimum: Optimum) -> dict[str, dict[str, Any]]:
    """Each kind of standard error, by the delta method from the covariances of the coordinates."""
    kinked = likelihood.split if likelihood.kinked else 0
    found = covariances(terms, optimum, likelihood.lower, likelihood.upper, kinked)
    widths = 1e-3 * optimum.spread
    up = ordered_params(likelihood, optimum.point, optimum.point + np.diag(widths))
    down = ordered_params(likelihood, optimum.point, optimum.point - np.diag(widths))
    jacobians = {name: (up[name] - down[name]) / (2 * widths[:, None]) for name in up}

    def errors(jacobian: Array, covariance: Array) -> Array:
        unit = np.abs(jacobian).max(axis=0, initial=1e-300)
        variance = np.einsum("ia,ij,ja->a", jacobian / unit, covariance, jacobian / unit)
        return np.array([unit * np.sqrt(np.where(variance > 0, variance, np.nan))])

    return {
        kind: as_settings(
            {name: errors(by_point, covariance) for name, by_point in jacobians.items()}
        )
        for kind, covariance in found.items()
    }
