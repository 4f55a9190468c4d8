"""The risk of portfolios, from the keys' covariance.

A portfolio's return, over its forecast volatility, has a skewed t distribution and a scale that
are learned from its own past. Its value at risk then corrects itself as a key's does.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from streamvol.engine import risk
from streamvol.jit import Rows, Vector, kernel, make_row, scratch
from streamvol.joint import matrices
from streamvol.joint.options import Weights
from streamvol.joint.part import Part
from streamvol.models.common.algebra import clamp, dot
from streamvol.models.common.distributions import distribution_row, learn_shape

_FORGETTING = 0.9995  # tuned: of the scale and the shape
_PRIOR_STEPS = 100.0  # tuned: for how many steps the starting scale of 1 counts
_MOST_SQUARE = 25.0  # tuned: the largest squared z that the scale learns from
FIGURES = ("variance", "volatility", "value_at_risk", "expected_shortfall")


def portfolio_row() -> Rows:
    return make_row(
        "portfolio",
        law=distribution_row("skewt", forgetting=_FORGETTING),
        count=_PRIOR_STEPS,
        scale=1.0,  # The mean squared z.
        variance=np.nan,
        ready=False,
        # What `risk.assess` reads of a step and its forecast.
        slot=0,
        value=0.0,
        mean=0.0,
        eta=0.0,
        skew=0.0,
    )


class Portfolios(Part):
    """A portfolio has figures only while all its keys have forecasts."""

    def __init__(self, weights: Weights, level: float) -> None:
        self._weights, self._level = weights, level
        self.rows = np.resize(portfolio_row(), len(weights))
        self.risks = np.resize(risk.risk_row(), len(weights))
        self.regroup([])

    def carry_on(self, earlier: "Portfolios", weights: Weights, level: float) -> None:
        """Keep what was learned of the portfolios of the same names, which had these options."""
        for index, (name, keys) in enumerate(self._weights.items()):
            if name in weights:
                self.rows[index] = earlier.rows[old := list(weights).index(name)]
                if level == self._level:
                    self.risks[index] = earlier.risks[old]
                if keys != weights[name]:
                    self.rows["ready"][index] = self.risks["ready"][index] = False

    def regroup(self, members: Sequence[str]) -> None:
        """Take the keys in the order of the covariance."""
        place = {name: index for index, name in enumerate(members)}
        self._matrix = np.zeros((len(self._weights), len(members)))
        self._places: list[list[int]] = []
        for row, keys in zip(self._matrix, self._weights.values(), strict=True):
            self._places.append([place[key] for key in keys] if keys.keys() <= place.keys() else [])
            row[self._places[-1]] = list(keys.values()) if self._places[-1] else []

    def observe(self, values: Vector, before: Rows, correlation: Vector) -> None:
        """Learn from the keys' values, with NaN for none, and the forecasts made of them."""
        _observe(self.rows, self.risks, self._matrix, values, before, correlation)

    def forecast(self, members: Rows, correlation: Vector, ready: bool) -> list[dict[str, Any]]:
        """Each portfolio's figures for the next step."""
        rows, count = self.rows, len(self.rows)
        parts, spread = np.empty_like(self._matrix), np.empty(count)
        _forecast(rows, self._matrix, members, correlation, ready, parts, spread)
        at_risk, shortfall = np.empty(count), np.empty(count)
        given = (self.risks, rows, rows, spread, rows["ready"] > 0)
        table = risk.quantile_table(self._level)
        risk.assess(*given, table, 1 - self._level, True, at_risk, shortfall)
        found = []
        for index, (name, keys) in enumerate(self._weights.items()):
            figures: list[float | None] = [None] * len(FIGURES)
            shares = None
            if (variance := float(rows["variance"][index])) > 0:
                places = self._places[index]
                figures[:2] = variance, math.sqrt(variance)
                if not members["reading"][places].any():
                    figures[2:] = float(at_risk[index]), float(shortfall[index])
                shares = dict(zip(keys, (parts[index, places] / variance).tolist(), strict=True))
            found.append(
                {"name": name, **dict(zip(FIGURES, figures, strict=True)), "shares": shares}
            )
        return found


@kernel
def _observe(
    rows: Rows, risks: Rows, weights: Vector, values: Vector, before: Rows, correlation: Vector
) -> None:
    """The keys that came stand for the whole, which is taken to have the same ``z``."""
    exposure, product = scratch(values), scratch(values)
    for index in range(len(rows)):
        s, surprise = rows[index], 0.0
        s.slot, s.value = index, 0.0
        if not s.ready:
            continue
        for i in range(len(values)):
            exposure[i] = 0.0
            if weights[index, i] and not math.isnan(values[i] + before[i].variance):
                exposure[i] = weights[index, i] * math.sqrt(before[i].variance)
                surprise += weights[index, i] * (values[i] - before[i].mean)
        matrices.multiply(correlation, exposure, product)
        variance = dot(exposure, product)
        if not (surprise and variance > 0):
            risks[index].ready = False
            continue
        z = surprise / math.sqrt(variance)
        s.value = s.mean + z * math.sqrt(s.variance)
        learn_shape(s.law, z / math.sqrt(s.scale))
        s.count = _FORGETTING * s.count + 1
        s.scale = clamp(s.scale + (min(z * z, _MOST_SQUARE) - s.scale) / s.count, 0.01, 100.0)


@kernel
def _forecast(
    rows: Rows,
    weights: Vector,
    members: Rows,
    correlation: Vector,
    ready: bool,
    parts: Vector,
    spread: Vector,
) -> None:
    """``parts`` gets each key's part of the variance, by Euler's rule."""
    exposure = scratch(parts[0])
    for index in range(len(rows)):
        s, part = rows[index], parts[index]
        s.mean = s.variance = 0.0
        for i in range(len(members)):
            exposure[i] = weights[index, i] * math.sqrt(members[i].variance)
            s.mean += weights[index, i] * members[i].mean
        matrices.multiply(correlation, exposure, part)
        for i in range(len(members)):
            part[i] *= exposure[i]
            s.variance += part[i]
        s.ready, s.eta, s.skew = ready and s.variance > 0, s.law.eta, s.law.skew
        spread[index] = math.sqrt(s.scale * s.variance)
