"""Puts the regimes of a fitted rsgarch in order, from the calmest.

Where the labels are mere names, they are exchanged. Regime 1 is more than a name if a calmer
regime is explosive, or if large values lead to it: the search is then made again, in order.
"""

import numpy as np

from streamvol.models.common.space import Params
from streamvol.models.rsgarch.search import coordinates_of, heights, relabelled
from streamvol.offline.estimation.likelihood import Likelihood
from streamvol.offline.estimation.optimise import Optimum, Terms, maximise
from streamvol.offline.series import Array


def regime_order(likelihood: Likelihood, point: Array) -> Array | None:
    """The regimes from the calmest, or None if they cannot be relabelled so."""
    order = _wanted_order(likelihood, point)
    return order if order is not None and _may_lead(likelihood, point[None])[0] else None


def _wanted_order(likelihood: Likelihood, point: Array) -> Array | None:
    """The regimes from the calmest, or None if there are none or held parameters name them."""
    if likelihood.model != "rsgarch":
        return None
    held = {name: values[None] for name, values in likelihood.space.held.items()}
    order = np.argsort(_heights(likelihood, point[None])[0], kind="stable")
    if "decay" in held and order[0]:
        return None
    moved = relabelled(held, order)
    return order if all(np.array_equal(moved[name], held[name]) for name in held) else None


def ordered_params(likelihood: Likelihood, point: Array, points: Array) -> Params:
    """The parameters at ``points``, with the regimes in the order that they have at ``point``."""
    params, order = likelihood.params(points), regime_order(likelihood, point)
    return params if order is None else relabelled(params, order)


def in_order(likelihood: Likelihood, terms: Terms, optimum: Optimum) -> Optimum:
    """The optimum, or if its regimes cannot be relabelled, one near it whose regimes can."""
    order = _wanted_order(likelihood, optimum.point)
    if order is None or _may_lead(likelihood, optimum.point[None])[0]:
        return optimum

    def orderly(points: Array) -> Array:
        return np.where(_may_lead(likelihood, points)[:, None], terms(points), -np.inf)

    params = relabelled(likelihood.params(optimum.point[None]), order)
    swapped = coordinates_of(likelihood.settings, likelihood.mean.variance, params)
    near = np.append(optimum.point[: likelihood.split], likelihood.space.point(swapped))
    box = likelihood.lower, likelihood.upper
    found = maximise(orderly, near, *box, 1e-5)
    if not found.converged:
        others = (maximise(orderly, start, *box, 1e-5) for start in likelihood.starts)
        found = max(found, *others, key=lambda one: (one.converged, one.value))
    return found if found.value > -np.inf else optimum


def _heights(likelihood: Likelihood, points: Array) -> Array:
    return heights(likelihood.settings, likelihood.mean.variance, likelihood.params(points))


def _may_lead(likelihood: Likelihood, points: Array) -> Array:
    """Whether the calmest regime at each point may be called regime 1."""
    calmest = _heights(likelihood, points).argmin(axis=1)
    params, rows = likelihood.params(points), np.arange(len(points))
    stationary = (params["alpha"] + params["beta"])[rows, calmest] < 1
    allowed: Array = stationary if likelihood.settings.transition == "markov" else calmest == 0
    return allowed
