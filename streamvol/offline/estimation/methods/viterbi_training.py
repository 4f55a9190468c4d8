"""Viterbi training: decode the likeliest path of regimes, refit to that path, and repeat."""

from functools import partial
from typing import Any

import numpy as np

from streamvol.offline.estimation import kernels
from streamvol.offline.estimation.likelihood import Likelihood
from streamvol.offline.estimation.methods.mle import (
    add_convergence_notes,
    best_optimum,
    fit_at,
)
from streamvol.offline.estimation.methods.regimes import in_order, regime_order
from streamvol.offline.estimation.optimise import maximise
from streamvol.offline.estimation.result import Fit
from streamvol.offline.series import Array, Series

_MAX_ROUNDS = 30  # tuned: the most rounds of decoding and refitting
_MIN_VISITS = 10  # tuned: a regime with fewer steps on the path gets a note


def fit_viterbi(series: Series, settings: dict[str, Any]) -> Fit:
    """Train from the maximum of the likelihood: from a poor start, one regime takes every step."""
    likelihood = Likelihood(series, "rsgarch", settings)
    optimum, rounds, stable = best_optimum(likelihood), 0, False
    optimum = in_order(likelihood, likelihood.terms, optimum)
    path = best_path(likelihood, optimum.point)
    while not stable and rounds < _MAX_ROUNDS:
        terms = partial(path_terms, likelihood, path)
        optimum = maximise(terms, optimum.point, likelihood.lower, likelihood.upper, 1e-5)
        optimum = in_order(likelihood, terms, optimum)
        before, path = path, best_path(likelihood, optimum.point)
        rounds, stable = rounds + 1, bool((path == before).all())
    fit = fit_at(likelihood, optimum.point, "viterbi")
    add_convergence_notes(fit, likelihood, optimum._replace(converged=optimum.converged and stable))
    if (order := regime_order(likelihood, optimum.point)) is not None:
        path = np.argsort(order)[path]
    by_step = np.full(len(series), None)
    by_step[likelihood.mean.rows] = path + 1
    fit.detail |= {"rounds": rounds, "path_log_likelihood": optimum.value, "path": by_step.tolist()}
    visits = np.bincount(path, minlength=likelihood.settings.regimes)
    if visits.min() < _MIN_VISITS:
        fit.notes.append(
            f"The path is in regime {visits.argmin() + 1} for {visits.min()} steps only, so that "
            "regime's parameters mean little. Where regimes overlap, use the method mle."
        )
    return fit


def _log_weights(likelihood: Likelihood, points: Array) -> tuple[Array, Array]:
    """The log weight of each step and regime, and of each move from one regime to another."""
    regimes = likelihood.settings.regimes
    run = likelihood.run(points, regimes)
    scores, predicted = run["densities"], np.log(run["predicted"].clip(1e-300))
    scores[:, 0] = 0
    moves = np.zeros((len(points), regimes, regimes))
    if likelihood.settings.transition == "markov":
        scores[:, 0] += predicted[:, 0]
        moves += np.log(likelihood.params(points)["matrix"].clip(1e-300)).reshape(moves.shape)
    else:
        scores += predicted
    scores[run["terms"][:, 0] == -np.inf] = -np.inf
    return scores, moves


def best_path(likelihood: Likelihood, point: Array) -> Array:
    """The likeliest regime of each step, counted from 0."""
    (scores,), (moves,) = _log_weights(likelihood, point[None])
    path = np.zeros(len(scores), np.int64)
    kernels.decode(scores, moves, np.zeros(scores.shape, np.int64), path)
    return path


def path_terms(likelihood: Likelihood, path: Array, points: Array) -> Array:
    """Each step's share of the joint log density of the data and the path."""
    scores, moves = _log_weights(likelihood, points)
    terms: Array = scores[:, np.arange(len(path)), path]
    terms[:, 1:] += moves[:, path[:-1], path[1:]]
    return terms
