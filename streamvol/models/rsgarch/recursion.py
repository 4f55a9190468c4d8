"""One step of the filter: weigh the regimes by the residual, then forecast each of them.

    parallel   h_k = omega_k + alpha_k (e - mean_k)² + beta_k h_k     (Haas, Mittnik and Paolella)
    gray       h_k = omega_k + alpha_k (e - mean)² + beta_k variance  (Gray)

``mean`` and ``variance`` are those of the predictive mixture.
"""

import math

from streamvol.jit import Row, inner, scratch
from streamvol.models.common.algebra import clamp, dot, fill
from streamvol.models.common.distributions import MOVES_RATE
from streamvol.models.common.driver import CEILING, FLOOR, GIVEN_LEVEL_STEPS, OPENING_STEPS
from streamvol.models.common.level import track_level
from streamvol.models.common.protocol import BEGIN, LEARN, Step
from streamvol.models.rsgarch import gradients, noise
from streamvol.models.rsgarch.coordinates import constrain, set_parameters
from streamvol.models.rsgarch.learner import observe, shorten_memory
from streamvol.models.rsgarch.transitions import MARKOV, transition
from streamvol.models.rsgarch.viterbi import extend, set_moves

_REACH = 10.0  # tuned: a variance within this factor of some regime's is no change of scale


@BEGIN.of("rsgarch")
def _begin(s: Row, variance: float) -> None:
    if s.viterbi.steps and _within_regimes(s, variance):
        return
    given, s.given = s.given, False
    s.level_count = GIVEN_LEVEL_STEPS if given else OPENING_STEPS
    if not given:
        s.level = variance
        if s.learning:
            shorten_memory(s.learner)
            set_parameters(s)
        else:
            _rescale(s)
        for k in range(len(s.omega)):
            s.variances[k] = fixed_point(s, k, variance)
        excess = dot(s.predicted, s.variances) / variance
        for k in range(len(s.omega)):
            s.variances[k] = clamp(s.variances[k] / excess, FLOOR, CEILING)
    gradients.forget(s)
    _mix(s)


@inner
def fixed_point(s: Row, k: int, square: float) -> float:
    """The variance that regime ``k`` tends to if every shock has this square."""
    return float((s.omega[k] + s.alpha[k] * square) / (1 - s.beta[k]))


@inner
def _within_regimes(s: Row, variance: float) -> bool:
    """Whether what the driver took for a change of scale may be a change of regime."""
    low, high = math.inf, 0.0
    for k in range(len(s.omega)):
        low, high = min(low, fixed_point(s, k, 0.0)), max(high, fixed_point(s, k, s.unit))
    return low / _REACH < variance < high * _REACH


@LEARN.of("rsgarch")
def _learn(s: Row, e: float, step: Step) -> None:
    g, tails = scratch(s.learner.theta), scratch(s.omega)
    mean_slope, variance_slope = scratch(s.learner.theta), scratch(s.learner.theta)
    opening = s.viterbi.steps == 0
    seen = _without_zeros(s, e) if s.learning else e
    for k in range(len(s.omega)):
        s.log_densities[k], tails[k] = noise.density(s.noise, seen - s.means[k], s.variances[k])
    _filter(s)
    # The starting variances are a convention, so the first residual is no evidence either.
    evident = not (opening or (s.learning and e == 0))
    if not evident:
        for k in range(len(s.omega)):
            s.filtered[k], s.log_densities[k] = s.predicted[k], s.log_density
    extend(s.viterbi, s.log_densities)
    moved = opening
    if s.targeted:
        track_level(s, e * e, s.forgetting)
        s.level = max(s.level, FLOOR)
    if s.learning and s.gray:
        gradients.collapse(s, mean_slope, variance_slope)
    if s.learning and evident:
        gradients.score(s, seen, tails, g)
        moved = observe(s.learner, g)
        if moved:
            constrain(s)
            set_parameters(s)
    elif s.targeted and not s.learning:
        _rescale(s)
    for k in range(len(s.omega)):
        shock, past = _recur(s, k, e)
        if s.learning:
            gradients.propagate_variance(s, k, shock, past, mean_slope, variance_slope)
    _predict(s, e, moved or s.transition != MARKOV)
    if s.learning:
        gradients.propagate_regimes(s, e)
    _mix(s)


@inner
def sweep_step(s: Row, e: float, first: bool, last: bool) -> None:
    """The step of a frozen model, whose ``log_densities`` are set, for its likelihood alone."""
    if first:
        _mix(s)
    _filter(s)
    for k in range(len(s.omega)):
        if first:
            s.filtered[k], s.log_densities[k] = s.predicted[k], s.log_density
        _recur(s, k, e)
    _predict(s, e, False)
    if s.gray or last:
        _mix(s)


@inner
def _recur(s: Row, k: int, e: float) -> tuple[float, float]:
    """Compute the next variance of regime ``k``. Return the shock and the past variance in it."""
    shock = e - (s.mean if s.gray else s.means[k])
    past = s.variance if s.gray else s.variances[k]
    h = s.omega[k] + s.alpha[k] * shock * shock + s.beta[k] * past
    s.variances[k] = clamp(h, FLOOR, CEILING)
    return shock, past


@inner
def _without_zeros(s: Row, e: float) -> float:
    """The residual, shrunk so that those which are not zero have the variance of them all.

    A regime would collapse onto exact zeros, which are most of a tick feed's returns. They are
    treated as a point mass beside the regimes, with the share that was seen lately.
    """
    s.noise.moves += MOVES_RATE * ((e != 0) - s.noise.moves)
    return e * math.sqrt(s.noise.moves)


@inner
def _rescale(s: Row) -> None:
    """Move frozen parameters that were given without a scale to that of the data."""
    if s.targeted:
        ratio, s.unit = math.sqrt(s.level) / math.sqrt(s.unit), s.level
        for k in range(len(s.omega)):
            s.omega[k] = s.omega[k] * ratio * ratio
            s.means[k] *= ratio
        for k in range(len(s.decay)):
            s.decay[k] = s.decay[k] / ratio / ratio


@inner
def _filter(s: Row) -> None:
    """Apply Bayes' rule, in logarithms since a residual's density may underflow in every regime."""
    top = -math.inf
    for k in range(len(s.omega)):
        if s.predicted[k] > 0:
            top = max(top, s.log_densities[k])
    density = 0.0
    for k in range(len(s.omega)):
        behind = s.log_densities[k] - top
        s.filtered[k] = s.predicted[k] * (math.exp(behind) if behind < 0 else 1.0)
        density += s.filtered[k]
    for k in range(len(s.omega)):
        s.filtered[k] /= density
    s.log_density = top + math.log(density)


@inner
def _predict(s: Row, e: float, moved: bool) -> None:
    """Compute the next regime probabilities. ``moved`` hands the moves on to Viterbi's paths."""
    moves = scratch(s.omega)
    fill(s.predicted, 0.0)
    for j in range(len(moves)):
        transition(s, j, e, moves)
        for k in range(len(moves)):
            s.predicted[k] += s.filtered[j] * moves[k]
        if moved:
            set_moves(s.viterbi, j, moves)


@inner
def _mix(s: Row) -> None:
    """Set the mixture's mean and variance, and the distribution that stands for it."""
    s.mean = dot(s.predicted, s.means)
    variance = 0.0
    for k in range(len(s.omega)):
        variance += s.predicted[k] * (s.variances[k] + (s.means[k] - s.mean) ** 2)
    s.variance = variance
    s.law.eta = noise.mixture_eta(s.noise, s)
