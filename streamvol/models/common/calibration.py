"""Learning the parameters of a variance recursion, together with its calibration.

Robust weights fit the bulk of the data and so miss its variance under the wrong distribution. The
parameters are therefore learned against a free ``scale``, and the forecast is the recursion times
``calibration``, the slow mean of ``e²/h``.
"""

import math
from typing import Any

import numpy as np

from streamvol.jit import Row, Rows, Vector, inner, make_row
from streamvol.models.common.algebra import clamp, fill
from streamvol.models.common.distributions import dilution, learn_shape
from streamvol.models.common.scoring import reset_information, scoring_step

_SCALE_STEPS = 200.0  # tuned: how many steps the starting scale and calibration count for
LOW, HIGH = 0.02, 50.0  # tuned: the range of the scale and of the calibration
_MAX_SCALE_SCORE = 50.0  # tuned: the most that one residual pushes the scale up


def calibration_fields(scorer: Rows) -> dict[str, Any]:
    """The fields that `learn_residual` needs. ``g_centre`` is the running mean of ``g``."""
    start = {"scorer": scorer, "count": _SCALE_STEPS, "scale": 1.0, "calibration": 1.0}
    return start | {"g_centre": np.zeros(scorer["theta"].shape[1])}


def fitter_row(scorer: Rows) -> Rows:
    """The record of the parameters in ``scorer``, with their scale and calibration."""
    return make_row("fitter", **calibration_fields(scorer))


@inner
def learn_residual(s: Row, dist: Row, e: float, h: float, g: Vector) -> None:
    """Learn from a residual whose uncalibrated forecast was ``h``. ``g`` is overwritten."""
    s.count = s.scorer.forgetting * s.count + 1
    rate, c = 1 / s.count, 1 / dilution(dist)
    ratio = e * e / h
    # The normal distribution has no shape to learn, and needs no root.
    score = learn_shape(dist, e / math.sqrt(h * s.scale)) if dist.eta else ratio / s.scale - 1
    # Centring g takes the free scale out of the step for the other parameters.
    for i in range(len(g)):
        g[i] -= s.g_centre[i]
        s.g_centre[i] += rate * g[i]
    scoring_step(s.scorer, g, score, c)
    s.scale = clamp(s.scale * (1 + rate * min(score / c, _MAX_SCALE_SCORE)), LOW, HIGH)
    s.calibration = clamp(s.calibration + rate * (ratio - s.calibration), LOW, HIGH)


@inner
def recalibrate(s: Row) -> None:
    """Restart the scale and calibration, and keep the parameters as a mere starting point."""
    s.count, s.scale, s.calibration = _SCALE_STEPS, 1.0, 1.0
    fill(s.g_centre, 0.0)
    reset_information(s.scorer)
