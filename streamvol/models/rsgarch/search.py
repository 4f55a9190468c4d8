"""The coordinates in which `fit` searches for the regimes' parameters, and their order."""

import math

import numpy as np

from streamvol.jit import Ints, Vector
from streamvol.models.common.space import ALMOST_ONE, TINY, Block, Params
from streamvol.models.rsgarch.settings import RsgarchSettings


def _broken_stick(shares: Vector) -> Vector:
    """Turn shares into probabilities, each taking its share of what the earlier ones left."""
    ones = np.ones((*shares.shape[:-1], 1))
    left = np.concatenate([ones, np.cumprod(1 - shares, axis=-1)], axis=-1)
    probabilities: Vector = left * np.concatenate([shares, ones], axis=-1)
    return probabilities


def _stick_shares(probabilities: Vector) -> Vector:
    """The inverse of `_broken_stick`, flattened to a row for each point."""
    left = np.cumsum(probabilities[..., ::-1], axis=-1)[..., ::-1]
    shares: Vector = (probabilities / left)[..., :-1].reshape(len(probabilities), -1)
    return shares


def regime_blocks(settings: RsgarchSettings, variance: float) -> list[Block]:
    """The likelihood has several maxima, so the starts include lasting regimes and brief ones."""
    n = settings.regimes

    def across(calm: list[float], wild: list[float]) -> Vector:
        return np.linspace(calm, wild, n).T

    def shocks(x: Vector, known: Params) -> Vector:
        return np.hstack([x[:, :1] * (1 - known["beta"][:, :1]), x[:, 1:]])

    beta = across([0.9, 0.9, 0.6, 0.93], [0.85, 0.5, 0.6, 0.9])
    alpha = across([0.05, 0.05, 0.05, 0.03], [0.1, 0.3, 0.1, 0.09])
    omega = np.exp(across([-0.7, -0.7, -1.5, -1.5], [0.7, 1.4, 1.0, 1.5])) * (1 - alpha - beta)
    alpha[:, 0] /= 1 - beta[:, 0]
    stay = across([0.98, 0.92, 0.98, 0.6], [0.97, 0.4, 0.97, 0.4])[:, :, None]
    matrix = np.where(np.eye(n, dtype=bool), stay, (1 - stay) / (n - 1))
    blocks = [
        Block("omega", omega, TINY, 1e3, lambda x, _: x * variance),
        Block("beta", beta, 0, ALMOST_ONE),
        Block("alpha", alpha, 0, [0.9999] + [20] * (n - 1), shocks, "alpha or alpha + beta"),
    ]
    if settings.own_means:
        fixed = int(_shares_a_mean(settings))

        def means(x: Vector, _: Params) -> Vector:
            return np.hstack([np.zeros((len(x), fixed)), x * math.sqrt(variance)])

        blocks.append(Block("means", np.zeros(n - fixed), -100, 100, means))

    def rows(x: Vector, _: Params) -> Vector:
        return _broken_stick(x.reshape(len(x), -1, n - 1)).reshape(len(x), -1)

    if settings.transition == "markov":
        return [*blocks, Block("matrix", _stick_shares(matrix), 1 - ALMOST_ONE, ALMOST_ONE, rows)]
    shares = np.array([[0.5], [0.85], [0.6], [0.7]]) * np.ones(n - 1)
    return [
        *blocks,
        Block("probabilities", shares, 1 - ALMOST_ONE, ALMOST_ONE, rows),
        Block("decay", np.full(n - 1, 0.1), 1e-6, 1e3, lambda x, _: x / variance),
    ]


def coordinates_of(settings: RsgarchSettings, variance: float, params: Params) -> Params:
    """The inverse of `regime_blocks`, by name. The result may lie outside the bounds."""
    n, alpha = settings.regimes, params["alpha"].copy()
    alpha[:, 0] /= 1 - params["beta"][:, 0]
    found = {"omega": params["omega"] / variance, "alpha": alpha, "beta": params["beta"]}
    if settings.own_means:
        means = params["means"] / math.sqrt(variance)
        found["means"] = means[:, 1:] - means[:, :1] if _shares_a_mean(settings) else means
    for name in params.keys() & {"matrix", "probabilities"}:
        found[name] = _stick_shares(params[name].reshape(len(alpha), -1, n))
    if "decay" in params:
        found["decay"] = params["decay"] * variance
    return found | {"nu": 1 / params["nu"]} if "nu" in params else found


def heights(settings: RsgarchSettings, variance: float, params: Params) -> Vector:
    """The mean of each regime's variance, over a series whose residuals have this variance."""
    added, beta = params["omega"] + params["alpha"] * variance, params["beta"]
    return added + beta * variance if settings.recursion == "gray" else added / (1 - beta)


def relabelled(params: Params, order: Ints) -> Params:
    """The parameters with the regimes in this order. Regime 1 has no decay to hand on."""
    places = dict.fromkeys(("omega", "alpha", "beta", "means", "probabilities"), order)
    places["matrix"] = (order[:, None] * len(order) + order).ravel()
    places["decay"] = order[order > 0] - 1
    return {name: row[:, places[name]] if name in places else row for name, row in params.items()}


def _shares_a_mean(settings: RsgarchSettings) -> bool:
    """Beside a shared intercept, regime 1 can have no mean of its own."""
    return settings.mean != "zero" and settings.mu is None
