"""Recursive maximum likelihood: a Newton step on the scores of each block of observations.

    R     = f R + (1 - f) R0 + sum g g'
    theta = theta + R^-1 (sum g + (1 - f) R0 (theta0 - theta))

``g`` is the gradient of the log predictive density, and ``theta0`` and ``R0`` are the prior. The
memory starts short and grows, since early scores were taken far from the right parameters.
"""

import numpy as np

from streamvol.jit import Row, Rows, Vector, inner, make_row, scratch
from streamvol.models.algebra import factorise, solve

BLOCK = 8
_EARLY_FORGETTING = 1.0
_EARLY_STEPS = 100.0
_MAX_MOVE = 0.5
"""The longest step of a coordinate, in prior standard deviations."""


def learner_row(start: Vector, spreads: Vector, forgetting: float, *, worth: float) -> Rows:
    """``worth`` says how many times more the start is trusted than the prior alone would be."""
    prior = 1 / np.square(spreads)
    return make_row(
        "learner",
        theta=start,
        start=start,
        prior=prior,
        information=np.diag(prior * worth),
        score=np.zeros(len(start)),
        forgetting=forgetting**BLOCK,
        steps=0,
        early=_EARLY_FORGETTING,
        head=_EARLY_STEPS * worth,
    )


@inner
def observe(s: Row, g: Vector) -> bool:
    """Take in the score of one observation, and say whether ``theta`` has moved."""
    for i in range(len(g)):
        s.score[i] += g[i]
        for j in range(i + 1):
            s.information[i, j] += g[i] * g[j]
    s.steps += 1
    if s.steps % BLOCK:
        return False
    _step(s)
    return True


@inner
def _step(s: Row) -> None:
    f = min(s.forgetting, 1 - BLOCK * s.early / (s.steps + s.head))
    move, factor = s.score, scratch(s.information)
    factorise(s.information, factor)
    for i in range(len(move)):
        move[i] += (1 - f) * s.prior[i] * (s.start[i] - s.theta[i])
        for j in range(i + 1):
            s.information[i, j] *= f
        s.information[i, i] += (1 - f) * s.prior[i]
    solve(factor, move)
    longest = 0.0
    for i in range(len(move)):
        longest = max(longest, move[i] * move[i] * s.prior[i])
    shrink = 1.0 if longest <= _MAX_MOVE**2 else _MAX_MOVE / np.sqrt(longest)
    for i in range(len(move)):
        s.theta[i] += shrink * move[i]
        move[i] = 0.0
