"""The compiled parts of fitting: the models' recursions over a series, and the optimiser's steps.

A core is the record of one model's recursion. A sweep runs several cores over the same steps, and
row ``k`` of each array belongs to ``cores[k]``. The cores take turns at each step, so that the
processor can overlap recursions that would each have to wait for their own last result.
"""

import math

import numpy as np

from streamvol.jit import Row, Rows, Vector, inner, kernel
from streamvol.models.common.algebra import dot, factorise, solve
from streamvol.models.common.distributions import log_density, update_constants
from streamvol.models.common.protocol import Step, begin, learn
from streamvol.models.rsgarch import noise
from streamvol.models.rsgarch.recursion import sweep_step


@kernel
def restart(cores: Rows, variances: Vector) -> None:
    """Begin GARCH-type cores that were given other parameters, each at its variance."""
    for k in range(len(cores)):
        update_constants(cores[k].law)
        begin(cores[k], variances[k])


@inner
def _learn_step(core: Row, e: float, step: Row, nothing: Vector) -> None:
    realised = step.realised / (step.scale * step.scale)
    learn(core, e, Step(e, realised, step.fine_count, nothing, e))


@kernel
def sweep(cores: Rows, steps: Rows, residuals: Vector, variances: Vector, out: Vector) -> None:
    """Run GARCH-type cores, writing each residual's forecast variance and its log density."""
    nothing = residuals[0, :0]
    for t in range(len(steps)):
        per_first, log_first = 1 / cores[0].variance, math.log(cores[0].variance)
        for k in range(len(cores)):
            core, e = cores[k], residuals[k, t]
            h = variances[k, t] = core.variance
            # The probes of a gradient lie so near the first core that one logarithm serves all.
            gap = h * per_first - 1
            log_h = log_first + gap * (1 - gap / 2) if abs(gap) < 1e-6 else math.log(h)
            out[k, t] = log_density(core.law, e / math.sqrt(h)) - log_h / 2
            _learn_step(core, e, steps[t], nothing)


@kernel
def sweep_filter(cores: Rows, steps: Rows, residuals: Vector, out: Vector) -> None:
    """Run cores that filter a hidden state, writing each residual's log density."""
    nothing = residuals[0, :0]
    for t in range(len(steps)):
        for k in range(len(cores)):
            _learn_step(cores[k], residuals[k, t], steps[t], nothing)
            out[k, t] = cores[k].log_density


@kernel
def sweep_regimes(
    cores: Rows, residuals: Vector, out: Vector, densities: Vector, predicted: Vector
) -> None:
    """`sweep_filter` for rsgarch. It also writes each regime's log density and prior probability.

    The arrays for those two may have no room for any regime.
    """
    size, first = residuals.shape[1], cores[0]
    for t in range(size):
        for k in range(len(cores)):
            core, alike = cores[k], k > 0 and cores[k].noise.eta == first.noise.eta
            for j in range(len(core.means)):
                gap, h = residuals[k, t] - core.means[j], core.variances[j]
                # Most probes of a gradient leave all regimes but one as they are in the first core.
                if alike and h == first.variances[j] and gap == residuals[0, t] - first.means[j]:
                    core.log_densities[j] = first.log_densities[j]
                else:
                    core.log_densities[j], _ = noise.density(core.noise, gap, h)
        for k in range(len(cores)):
            core = cores[k]
            for j in range(predicted.shape[2]):
                predicted[k, t, j] = core.predicted[j]
            sweep_step(core, residuals[k, t], t == 0, t == size - 1)
            out[k, t] = core.log_density
            for j in range(densities.shape[2]):
                densities[k, t, j] = core.log_densities[j]


@kernel
def decode(scores: Vector, moves: Vector, origins: Rows, path: Rows) -> None:
    """Write the likeliest path of regimes, by Viterbi's algorithm.

    ``scores[t, k]`` is the log weight of regime ``k`` at step ``t``, and is overwritten. ``moves[j,
    k]`` is the log weight of a move from ``j`` to ``k``. ``origins`` is working space.
    """
    size, regimes = scores.shape
    for t in range(1, size):
        for k in range(regimes):
            best = -np.inf
            for j in range(regimes):
                if scores[t - 1, j] + moves[j, k] > best:
                    best, origins[t, k] = scores[t - 1, j] + moves[j, k], j
            scores[t, k] += best
    for k in range(regimes):
        if scores[size - 1, k] > scores[size - 1, path[size - 1]]:
            path[size - 1] = k
    for t in range(size - 1, 0, -1):
        path[t - 1] = origins[t, path[t]]


@kernel
def newton_step(
    curvature: Vector,
    gradient: Vector,
    x: Vector,
    box: Vector,
    step: Vector,
    free: Vector,
    work: Vector,
) -> float:
    """Write the Newton step within the bounds into ``step``, and return ``gradient . step``.

    A coordinate that runs into its bound stays there while the others go on. ``box`` has the lower
    bounds and then the upper ones. ``free`` and ``work`` are working space.
    """
    size, matrix, factor = len(x), work[0], work[1]
    for i in range(size):
        step[i] = 0.0
        free[i] = x[i] > box[0, i] if gradient[i] < 0 else x[i] < box[1, i]
    for _ in range(size):
        for i in range(size):
            for j in range(size):
                matrix[i, j] = curvature[i, j] * free[i] * free[j] * (1 + 1e-10 * (i == j))
        factorise(matrix, factor)
        move = matrix[0]
        for i in range(size):
            move[i] = free[i] * (gradient[i] - dot(curvature[i], step))
        solve(factor, move)
        reach, blocked = 1.0, -1
        for i in range(size):
            room = box[1 if move[i] > 0 else 0, i] - x[i] - step[i]
            if move[i] != 0 and room / move[i] < reach:
                reach, blocked = room / move[i], i
        for i in range(size):
            step[i] += reach * move[i]
        if blocked < 0:
            break
        free[blocked] = 0.0
    return dot(gradient, step)


@kernel
def bfgs_update(curvature: Vector, moved: Vector, change: Vector, product: Vector) -> None:
    """Update the curvature by BFGS, with Powell's damping to keep it positive definite.

    ``moved`` is the last step, ``change`` the fall in the gradient, and ``product`` working space.
    """
    for i in range(len(moved)):
        product[i] = dot(curvature[i], moved)
    expected, seen = dot(moved, product), dot(moved, change)
    if not expected > 0:
        return
    if seen < 0.2 * expected:  # 0.2 and 0.8 are Powell's.
        for i in range(len(moved)):
            change[i] = product[i] + 0.8 * expected / (expected - seen) * (change[i] - product[i])
        seen = 0.2 * expected
    for i in range(len(moved)):
        for j in range(len(moved)):
            curvature[i, j] += change[i] * change[j] / seen - product[i] * product[j] / expected
