"""The settings of `RSGARCH`, and the starting point that they describe."""

from typing import Annotated, Any, Literal, NamedTuple, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from streamvol.jit import Vector
from streamvol.models.common.coefficients import START_PERSISTENCE
from streamvol.models.common.settings import (
    Numbers,
    Settings,
    Symmetric,
    Tails,
    check_length,
    length,
)

MAX_VITERBI_LAG = 1000  # A round limit: each step copies paths of this length.
_MAX_REGIMES = 4  # The Viterbi paths keep two bits for each step.
_PER_REGIME = ("omega", "alpha", "beta", "means", "probabilities")
_SUM_TOLERANCE = 1e-6  # Given probabilities may be rounded to so many places.

# The start, where the settings give none.
_STAY = 0.98  # tuned: the probability that a regime lasts another step
# Gray's regimes share their past, so a high beta would leave little to tell them apart by.
_PARALLEL_BETA, _GRAY_BETA = 0.9, 0.7  # tuned: the starting beta under each recursion
_REACTION = 0.5  # tuned: the share of a regime's variance that comes from shocks
_LOWEST = (0.7, 0.3, 0.15)  # tuned: the calmest regime's variance over the level, of 2, 3 and 4
_HIGHEST = 3.0  # tuned: the last regime's variance over the level
_DECAY = 0.1  # tuned: the decay of a transition, times the level


def _flattened(value: Any) -> Any:
    """A matrix, given as nested lists or as text, row after row."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, str):
        return value.replace("[", "").replace("]", "").replace(";", ",")
    if isinstance(value, list | tuple) and all(isinstance(row, list | tuple) for row in value):
        return [entry for row in value for entry in row]
    return value


class Start(NamedTuple):
    """Every parameter, in the units in which ``level`` is a typical variance."""

    level: float
    omega: Vector
    alpha: Vector
    beta: Vector
    means: Vector
    matrix: Vector  # Where the regime follows the last value, the rows are all equal.
    decay: Vector


class RsgarchSettings(Settings):
    """The settings of `RSGARCH`, which describes each one."""

    structure = ("regimes", "transition", "recursion", "own_means")

    regimes: int = Field(2, ge=2, le=_MAX_REGIMES)
    transition: Literal["markov", "logistic", "exponential"] = "markov"
    recursion: Literal["parallel", "gray"] = "parallel"
    dist: Symmetric = "t"
    nu: Tails | None = None
    own_means: bool = True
    viterbi_lag: int = Field(10, ge=0, le=MAX_VITERBI_LAG)
    omega: Numbers | None = None
    alpha: Numbers | None = None
    beta: Numbers | None = None
    means: Numbers | None = None
    matrix: Annotated[Numbers, BeforeValidator(_flattened)] | None = None
    probabilities: Numbers | None = None
    decay: Numbers | None = None

    @model_validator(mode="before")
    @classmethod
    def _imply_regimes(cls, given: dict[str, Any]) -> dict[str, Any]:
        given = dict(given)
        for values in _PER_REGIME:
            if 2 <= (count := length(given.get(values))) <= _MAX_REGIMES:
                given.setdefault("regimes", count)
        return given

    @model_validator(mode="after")
    def _check(self) -> Self:
        for values in _PER_REGIME:
            check_length(self, "regimes", values)
        if self.nu is not None and self.dist == "normal":
            raise ValueError("nu needs dist=t or dist=ged")
        if self.means is not None and not self.own_means:
            raise ValueError("means needs own_means=true")
        for name in ("means", "decay"):
            if getattr(self, name) and not (self.omega or self.initial_variance):
                raise ValueError(f"{name} is in the data's units: give omega or initial_variance")
        if self.means and max(map(abs, self.means)) > 1e100:
            raise ValueError("each of means must be from -1e100 to 1e100")
        self._check_variances()
        self._check_transitions()
        return self

    def _check_variances(self) -> None:
        if self.omega and not all(1e-200 <= omega <= 1e200 for omega in self.omega):
            raise ValueError("each omega must be positive, from 1e-200 to 1e200")
        if self.alpha and not all(0 <= alpha <= 100 for alpha in self.alpha):
            raise ValueError("each alpha must be from 0 to 100")
        if self.beta and not all(0 <= beta < 1 for beta in self.beta):
            raise ValueError("each beta must be at least 0 and below 1")
        alpha, beta = self._dynamics()
        if alpha[0] + beta[0] >= 1:
            raise ValueError(
                f"alpha + beta of regime 1 is {alpha[0] + beta[0]:g}: it must be below 1; "
                "only the other regimes may be explosive"
            )

    def _check_transitions(self) -> None:
        n = self.regimes
        if self.transition == "markov" and not (self.probabilities is self.decay is None):
            raise ValueError("probabilities and decay need transition=logistic or exponential")
        if self.transition != "markov" and self.matrix is not None:
            raise ValueError("matrix needs transition=markov")
        for name, values, size in (("matrix", self.matrix, n * n), ("decay", self.decay, n - 1)):
            if values is not None and len(values) != size:
                raise ValueError(f"regimes={n} needs {size} values of {name}, not {len(values)}")
        if self.decay and not all(0 < decay <= 1e250 for decay in self.decay):
            raise ValueError("each decay must be positive, so that large values lead to regime 1")
        rows = self._rows()
        if rows.min() < 0 or rows.max() > 1 or np.abs(rows.sum(axis=1) - 1).max() > _SUM_TOLERANCE:
            name = "each row of matrix" if self.matrix else "probabilities"
            raise ValueError(f"{name} must sum to 1, with no negative entry")
        if not np.linalg.matrix_power(np.eye(n) + (rows > 0), n)[:, 0].all():
            raise ValueError("regime 1 must have a positive probability, from whichever regime")

    def _rows(self) -> Vector:
        n = self.regimes
        if self.transition != "markov":
            return np.tile(self.probabilities or np.full(n, 1 / n), (n, 1))
        if self.matrix:
            return np.reshape(self.matrix, (n, n))
        return np.where(np.eye(n, dtype=bool), _STAY, (1 - _STAY) / (n - 1))

    def _heights(self) -> Vector:
        """Each regime's variance over the level, where nothing given says otherwise.

        A learner begins with one regime near the level and the last well above it. It may see
        only one regime for a long time, and should then keep the others free for what is to come.
        """
        heights: Vector = np.geomspace(_LOWEST[self.regimes - 2], _HIGHEST, self.regimes)
        return heights if self.learn else heights / float(heights.mean())

    def _dynamics(self) -> tuple[Vector, Vector]:
        """Each regime's ``alpha`` and ``beta`` to start from."""
        usual = _GRAY_BETA if self.recursion == "gray" else _PARALLEL_BETA
        beta = np.array(self.beta or np.full(self.regimes, usual))
        if self.alpha and not self.beta:
            beta = np.clip(START_PERSISTENCE - np.array(self.alpha), 0, usual)
        return np.array(self.alpha or (1 - beta) * (self._heights() * _REACTION)), beta

    def start(self) -> Start:
        """The parameters to start from: those given, and defaults for the rest."""
        n, (alpha, beta), rows = self.regimes, self._dynamics(), self._rows()
        matrix = rows / rows.sum(axis=1, keepdims=True)
        means = np.array(self.means or np.zeros(n))
        if self.omega:
            omega = np.array(self.omega)
            stacked = (each[None] for each in (omega, alpha, beta, means, matrix))
            level = self.initial_variance or long_run_variance(*stacked).item()
        else:
            level = self.initial_variance or 1.0
            whole = (1 - beta) * self._heights()
            omega = level * np.maximum(whole - alpha, 0.1 * whole)
        decay = np.array(self.decay or np.full(n - 1, _DECAY / level))
        return Start(level, omega, alpha, beta, means, matrix, decay)


def stationary(matrix: Vector) -> Vector:
    """The long-run probabilities of a chain in which every regime leads to the first.

    ``matrix`` may be a stack of chains.
    """
    identity = np.eye(matrix.shape[-1])
    system = matrix.mT - identity
    system[..., 0, :] = 1
    shares: Vector = np.maximum(np.linalg.solve(system, identity[0]), 0)
    return shares


def long_run_variance(
    omega: Vector, alpha: Vector, beta: Vector, means: Vector, matrix: Vector
) -> Vector:
    """The long-run variance of parallel recursions under a chain, or without shocks if infinite.

    The unknowns are ``E[h_k; s = j]``, which one step maps linearly onto themselves. Each argument
    has a first axis that runs over models.
    """
    n, shares = omega.shape[1], stationary(matrix)
    step = np.einsum("mji,mkl->mikjl", matrix, beta[:, None] * np.eye(n))
    step += np.einsum("mji,mk,jl->mikjl", matrix, alpha, np.eye(n))
    step = step.reshape(-1, n * n, n * n)
    finite = np.abs(np.linalg.eigvals(step)).max(axis=1) < 1 - 1e-9
    intercepts = omega[:, None] + alpha[:, None] * (means[:, :, None] - means[:, None]) ** 2
    added = (matrix.mT @ (shares[:, :, None] * intercepts)).reshape(-1, n * n, 1)
    joint = np.linalg.solve(np.eye(n * n) - step[finite], added[finite]).reshape(-1, n, n)
    variance: Vector = np.vecdot(shares, omega / (1 - beta))
    variance[finite] = joint.trace(axis1=1, axis2=2)
    variance += np.vecdot(shares, (means - np.vecdot(shares, means)[:, None]) ** 2)
    return variance
