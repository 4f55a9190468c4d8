"""Fits classical sv by matching statistics of the series to what the model makes of them.

    minimise  (s - E s)' W (s - E s),   W = 1 / covariance of s

For ``gmm`` the statistics are moments, whose expectations are known. For ``indirect`` they are the
scores of a GARCH fitted to the series, whose expectations are simulated. The covariance is
simulated for both. A point is ``(level, phi, spread)``, where ``spread`` is the standard deviation
of the log-variance, and the residuals are scaled to a mean square of 1.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from pydantic import BaseModel, Field
from scipy.optimize import least_squares
from scipy.signal import lfilter
from scipy.special import chdtrc

from streamvol.errors import InputError
from streamvol.models.common.space import as_settings
from streamvol.offline.estimation.likelihood import Likelihood
from streamvol.offline.estimation.methods.mle import best_optimum, fit_at, structural_settings
from streamvol.offline.estimation.methods.sv_classical import classical_settings
from streamvol.offline.estimation.regression import Regression
from streamvol.offline.estimation.result import Fit
from streamvol.offline.series import Array, Series, from_values, require_steps

Statistics = Callable[[Array], Array]  # Of a series, or their expectations at a point.

_BANDS = (1, 3, 6, 11, 21, 41)  # tuned: each band of lags runs from one of these to the next
_REPLICAS = 200  # tuned: the simulated series from which the covariance is taken
_ROUNDS = 2  # tuned: how often the weights are renewed at the latest estimate
_POWERS = np.array([0.5, 1.0, 2.0])  # Those of |e| whose means are matched.
_NORMAL_MOMENTS = np.log([2 ** (a / 2) * math.gamma((a + 1) / 2) / math.pi**0.5 for a in _POWERS])
_MIN_STEPS = 200  # A round figure, well beyond the longest lag.
_LONGEST_REPLICA, _LONGEST_PATH = 20_000, 4_000_000  # Round limits on time and memory.
_BOX = np.array([[-30, -0.99, 0.01], [30, 0.9995, 5]])  # Wide bounds, chosen by hand.
_NAMES = ("level", "phi", "sigma")
_MATCHED = 1e-3  # The distance below which three statistics count as equal to their expectations.


class MatchingSettings(BaseModel, frozen=True, extra="forbid"):
    """The options of the methods ``gmm`` and ``indirect``."""

    draws: int = Field(20, ge=1, le=10**6)
    seed: int = Field(0, ge=0)


def fit_matching(
    series: Series, method: str, settings: dict[str, Any], options: MatchingSettings
) -> Fit:
    """Fit the mean by least squares, and then the variance by ``gmm`` or ``indirect``."""
    parsed = classical_settings(method, settings)
    mean = Regression(series, parsed)
    require_steps(size := len(mean.rows), _MIN_STEPS, f"the method {method}")
    values = mean.residuals / math.sqrt(mean.variance)
    # Child streams: a series simulated from the same seed must not meet its own noise.
    for_paths, for_weights = np.random.SeedSequence(options.seed).spawn(2)
    statistics: Statistics = _moments
    expected: Statistics = _expected_moments
    detail: dict[str, Any] = {"seed": options.seed}
    inflation, point = 1.0, _rough_point(values)
    if method == "indirect":
        auxiliary = Likelihood(from_values(values), "garch", {"mean": "zero"})
        garch = best_optimum(auxiliary).point
        statistics = partial(_garch_scores, garch)
        length = max(min(options.draws * size, _LONGEST_PATH), size)
        noise = np.random.default_rng(for_paths).standard_normal((2, length))
        expected, inflation = (lambda at: statistics(_path(at, noise))), 1 + size / length
        fitted = auxiliary.params(garch[None])
        fitted["omega"] = fitted["omega"] * mean.variance
        detail |= {"draws": options.draws, "auxiliary": as_settings(fitted)}
    with np.errstate(all="ignore"):
        seen = statistics(values)
    if not np.isfinite(seen).all():
        raise InputError(f"the series has too few values other than zero for the method {method}")

    def gaps(at: Array) -> Array:
        found: Array = whitening @ (seen - expected(at))
        return found

    for _ in range(_ROUNDS + 1):
        covariance = _covariance(statistics, point, size, np.random.default_rng(for_weights))
        whitening = _inverse_root(covariance * inflation)
        found = least_squares(gaps, point, bounds=_BOX, x_scale="jac", diff_step=1e-5, max_nfev=40)
        point, before = found.x, point

    params = as_settings(mean.params(np.zeros((1, len(mean.labels)))))
    params |= _params(point, mean.variance)
    held = Likelihood(series, "sv", structural_settings(parsed) | params)
    fit = fit_at(held, held.starts[0], method)
    fit.estimated, fit.detail = len(mean.labels) + 3, fit.detail | detail
    moved = float(np.linalg.norm(found.jac @ (point - before)))
    _judge(fit, point, 2 * float(found.cost), len(seen) - 3, found.success and moved < 1)
    errors = dict.fromkeys(fit.params) | _std_errors(point, found.jac)
    return replace(fit, _errors=lambda: {"asymptotic": errors})


def _path(point: Array, noise: Array) -> Array:
    """The series that two rows of standard normal noise make at this point."""
    level, phi, spread = point
    shocks = noise[0] * math.sqrt(1 - phi * phi)
    shocks[0] = noise[0, 0]
    path: Array = np.exp((level + spread * lfilter([1], [1, -phi], shocks)) / 2) * noise[1]
    return path


def _rough_point(values: Array) -> Array:
    """A start, with the spread that the mean size of the values implies."""
    variance = float(np.clip(8 * (_NORMAL_MOMENTS[1] - np.log(np.abs(values).mean())), 0.1, 4))
    return np.array([-variance / 2, 0.95, math.sqrt(variance)])


def _moments(values: Array) -> Array:
    """The logarithms of the means of ``|e|^a``, and of ``|e_t e_{t-j}|`` over each band of lags."""
    sizes = np.abs(values)
    lags = np.arange(1, _BANDS[-1])
    products = [sizes[lag:] @ sizes[:-lag] / (len(sizes) - lag) for lag in lags]
    return np.log([*((sizes**a).mean() for a in _POWERS), *_band_means(np.array(products))])


def _expected_moments(point: Array) -> Array:
    level, phi, spread = point
    powers = _NORMAL_MOMENTS + _POWERS * level / 2 + (_POWERS * spread) ** 2 / 8
    products = np.exp(2 * powers[1] + spread**2 * phi ** np.arange(1, _BANDS[-1]) / 4)
    return np.append(powers, np.log(_band_means(products)))


def _band_means(by_lag: Array) -> Array:
    edges = np.array(_BANDS, int)
    means: Array = np.add.reduceat(by_lag, edges[:-1] - 1) / np.diff(edges)
    return means


def _garch_scores(garch: Array, values: Array) -> Array:
    """The gradient of a GARCH's mean log density at ``garch``: its omega, alpha and beta."""
    likelihood = Likelihood(from_values(values), "garch", {"mean": "zero"})
    points = (garch + 1e-7 * np.eye(4, 3, -1)) / [likelihood.mean.variance, 1, 1]
    terms = likelihood.terms(points)
    scores: Array = (terms[1:] - terms[0]).mean(axis=1) / 1e-7
    return scores


def _covariance(statistics: Statistics, point: Array, size: int, rng: np.random.Generator) -> Array:
    """The covariance of the statistics over series of this length, drawn at this point."""
    length = min(size, _LONGEST_REPLICA)
    draws = [statistics(_path(point, rng.standard_normal((2, length)))) for _ in range(_REPLICAS)]
    covariance: Array = np.cov(np.transpose(draws)) * length / size
    return covariance


def _inverse_root(covariance: Array) -> Array:
    """A matrix that turns statistics with this covariance into ones of unit covariance."""
    scale = np.sqrt(covariance.diagonal()).clip(1e-100)
    sizes, axes = np.linalg.eigh(covariance / np.outer(scale, scale))
    root: Array = (axes / np.sqrt(sizes.clip(1e-12))).T / scale
    return root


def _params(point: Array, variance: float) -> dict[str, Any]:
    level, phi, spread = point.tolist()
    sigma = spread * math.sqrt(1 - phi * phi)
    return {"level": level + math.log(variance), "phi": phi, "sigma": sigma}


def _std_errors(point: Array, jacobian: Array) -> dict[str, float]:
    """By the delta method, from the slopes of the whitened statistics."""
    _, phi, spread = point
    root = math.sqrt(1 - phi * phi)
    slopes = np.array([[1, 0, 0], [0, 1, 0], [0, -spread * phi / root, root]])
    if _on_bound(point) or np.linalg.cond(jacobian) > 1e8:
        return {}
    errors = np.linalg.norm(slopes @ np.linalg.pinv(jacobian), axis=1)
    return dict(zip(_NAMES, errors.tolist(), strict=True))


def _on_bound(point: Array) -> list[str]:
    return [_NAMES[i] for i in np.flatnonzero((np.abs(point - _BOX) < 1e-5).any(axis=0))]


def _judge(fit: Fit, point: Array, distance: float, spare: int, settled: bool) -> None:
    """Record whether the match converged, and test it if it has ``spare`` statistics."""
    fit.detail["on_bound"] = bound = _on_bound(point)
    fit.converged = bool(settled and not bound and (spare > 0 or distance < _MATCHED))
    if not fit.converged:
        cause = f"{bound[0]} ran into a bound" if bound else "no parameters match the statistics"
        cause = "the estimates still move with their weights" if spare and not bound else cause
        fit.notes.append(
            f"The fit has not converged: {cause}. The series may have too little clustering for "
            "this method, or too much. Try the method mle."
        )
    if spare:
        p_value = float(chdtrc(spare, distance))
        fit.detail["j_test"] = {"statistic": distance, "freedom": spare, "p_value": p_value}
        if p_value < 0.01:
            fit.notes.append(
                f"The moments do not agree with this model (J = {distance:.1f} on {spare} degrees "
                "of freedom), so the standard errors, which assume it, are too small."
            )
