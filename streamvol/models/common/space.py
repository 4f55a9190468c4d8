"""The unit-free coordinates, with simple bounds, in which `fit` searches for a model's parameters.

Each model lists its own `Block` objects. Their starting points and wide outer bounds were chosen by
hand, to span the values that are usual for returns.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from streamvol.jit import Vector

Params = dict[str, Vector]  # A row for each point, and a column for each lag or regime.

ALMOST_ONE = 1 - 1e-6  # Stands for the open bound at 1.
TINY = 1e-10  # Stands for the open bound at 0.
_LAG_DECAY = 0.3  # tuned: each lag's starting value, as a share of the one before
_LISTS = {"ar", "coefficients", "decay", "ma"}  # Lists even when they have one element.


@dataclass(frozen=True, slots=True)
class Block:
    """The coordinates of one parameter, with their starting points and bounds.

    ``starts`` has a row for each starting point, or one row for all. ``convert`` maps the
    coordinates, given the parameters of earlier blocks, to the units of the data. ``label`` names
    what is on a bound when a coordinate is, if that is not the parameter itself.
    """

    name: str
    starts: Any
    lower: Any
    upper: Any
    convert: Callable[[Vector, Params], Vector] = lambda x, _: x
    label: str = ""


class ParameterSpace:
    """The coordinates of all the parameters to estimate. Those in the settings are held fixed."""

    def __init__(self, blocks: list[Block], settings: Any) -> None:
        given = {block.name: getattr(settings, block.name) for block in blocks}
        self.held = {name: np.atleast_1d(held) for name, held in given.items() if held is not None}
        self._blocks = [block for block in blocks if block.name not in self.held]
        self.names = list(given)
        starts = [np.atleast_2d(block.starts) for block in self._blocks]
        sizes, count = [s.shape[1] for s in starts], max((len(s) for s in starts), default=1)
        edges = np.cumsum([0, *sizes]).tolist()
        self._parts = [slice(*edges[i : i + 2]) for i in range(len(sizes))]
        self.starts = np.empty((count, edges[-1]))
        self.lower, self.upper = np.empty((2, edges[-1]))
        self.labels: list[str] = []
        for block, part, size in zip(self._blocks, self._parts, sizes, strict=True):
            self.starts[:, part] = block.starts
            self.lower[part], self.upper[part] = block.lower, block.upper
            self.labels += [block.label or block.name] * size

    def params(self, points: Vector) -> Params:
        """The parameters at each point, held ones included, in the units of the data."""
        params = {name: np.tile(held, (len(points), 1)) for name, held in self.held.items()}
        for block, part in zip(self._blocks, self._parts, strict=True):
            params[block.name] = block.convert(points[:, part], params)
        return params

    def point(self, coordinates: Params) -> Vector:
        """Join one row of coordinates for each parameter, less the held ones, into a point."""
        return np.concatenate([coordinates[block.name][0] for block in self._blocks])


def as_settings(params: Params, row: int = 0) -> dict[str, Any]:
    """One point's parameters, as `streamvol.model` takes them."""
    return {
        name: values[row].tolist() if values.shape[1] > 1 or name in _LISTS else values.item(row)
        for name, values in params.items()
    }


def shape_blocks(dist: str) -> list[Block]:
    """The blocks of a noise distribution."""
    if dist == "normal":
        return []
    if dist == "ged":
        return [Block("nu", [1 / 1.5], 1 / 49.9, 1 / 0.51, lambda x, _: 1 / x)]
    tails = Block("nu", [1 / 8], 1 / 500, 1 / 2.05, lambda x, _: 1 / x)
    return [tails, Block("skew", [0.0], -0.99, 0.99)] if dist == "skewt" else [tails]


def over_lags(totals: Any, lags: int) -> Vector:
    """Split each total among the lags, with the most for the first."""
    shares = _LAG_DECAY ** np.arange(lags)
    return np.outer(totals, shares / shares.sum())


def garch_blocks(p: int, q: int, unit: float, asymmetric: bool) -> list[Block]:
    """The blocks of a GARCH-type recursion. ``unit`` is the scale of omega."""
    shock = np.array([0.08, 0.04, 0.15, 0.2] if q else [0.1, 0.3, 0.5, 0.8])
    memory = np.array([0.9, 0.95, 0.75, 0.3]) * (q > 0)
    blocks = [
        Block("omega", (1 - shock - memory)[:, None], TINY, 1e3, lambda x, _: x * unit),
        Block("alpha", over_lags(shock * (0.6 if asymmetric else 1), p), 0, 20),
    ]
    if asymmetric:
        falls = over_lags(shock * 1.4, p)
        blocks.append(Block("gamma", falls, 0, 20, lambda x, k: x - k["alpha"], "alpha + gamma"))
    return blocks + [Block("beta", over_lags(memory, q), 0, ALMOST_ONE)] if q else blocks


def linear_persistence(params: dict[str, Any]) -> float:
    """``alpha + gamma/2 + beta + delta``, summed over the lags."""
    shares = {"alpha": 1.0, "gamma": 0.5, "beta": 1.0, "delta": 1.0}
    return sum(share * float(np.sum(params.get(name, 0))) for name, share in shares.items())
