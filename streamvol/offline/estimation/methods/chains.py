"""What the MCMC samplers share: their options, a Metropolis step, and the summary of the draws."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any, Literal

import numpy as np
from pydantic import BaseModel, Field, model_validator
from scipy.special import ndtri

from streamvol.models.common.space import Params, as_settings
from streamvol.offline.estimation.result import Fit
from streamvol.offline.series import Array, Progress

_ACCEPTANCE = 0.3  # tuned: the acceptance rate that the proposals adapt towards
_DECAY = 0.55  # tuned: the power by which adaptation slows. Vihola needs it in (0.5, 1]
_MIN_KEPT = 20  # tuned: the fewest sweeps that may be left after the burn-in
_MAX_R_HAT, _MIN_ESS = 1.05, 30  # tuned: the limits within which a chain counts as converged


class ChainSettings(BaseModel, frozen=True, extra="forbid"):
    """The options of the method ``mcmc``."""

    sweeps: int = Field(5000, ge=_MIN_KEPT, le=10**7)
    burn: int | None = Field(None, ge=0)
    chains: int = Field(1, ge=1, le=64)
    seed: int = Field(0, ge=0)
    prior: Literal["ksc", "normal", "beta-gamma"] | None = None
    sampler: Literal["block", "grid"] | None = None

    @property
    def dropped(self) -> int:
        """The number of sweeps in the burn-in."""
        return self.sweeps // 10 if self.burn is None else self.burn

    @model_validator(mode="after")
    def _check(self) -> "ChainSettings":
        if self.sweeps - self.dropped < _MIN_KEPT:
            raise ValueError(f"burn must leave at least {_MIN_KEPT} of the sweeps")
        return self


class Metropolis:
    """Random-walk Metropolis that adapts its proposals by Vihola's rule during the burn-in.

    ``root`` is a square root of the first proposal's covariance.
    """

    def __init__(self, point: Array, root: Array, rng: np.random.Generator) -> None:
        self.point, self._root, self._rng, self._tuned = point, root, rng, 0

    def advance(self, target: Callable[[Array], Any], here: Any, moves: int, tuning: bool) -> Any:
        """Propose ``moves`` times, and return the value of ``target`` at the final point.

        ``target`` returns a tuple that starts with the log density. ``here`` is its value at the
        current point.
        """
        for _ in range(moves):
            noise = self._rng.standard_normal(len(self.point))
            step = self._root.dot(noise)
            there = target(self.point + step)
            accept = math.exp(min(there[0] - here[0], 0.0)) if there[0] > -math.inf else 0.0
            if self._rng.random() < accept:
                self.point, here = self.point + step, there
            if tuning:
                self._tuned += 1
                rate = min(len(noise) * self._tuned**-_DECAY, 1.0) * (accept - _ACCEPTANCE)
                stretch = (math.sqrt(1 + rate) - 1) / noise.dot(noise)
                self._root = self._root + stretch * np.outer(step, noise)
        return here


def run_chains(
    options: ChainSettings,
    begin: Callable[[np.random.Generator], Callable[[bool], Array]],
    progress: Progress | None,
) -> Array:
    """Run the chains, and return a row for each kept sweep, chain after chain.

    ``begin`` starts a chain. It returns a function that takes one sweep, given whether to adapt.
    """
    kept = []
    for chain, rng in enumerate(np.random.default_rng(options.seed).spawn(options.chains)):
        sweep = begin(rng)
        for done in range(options.sweeps):
            draw = sweep(done < options.dropped)
            if done >= options.dropped:
                kept.append(draw)
            if progress and (done % 50 == 49 or done == options.sweeps - 1):
                progress(chain * options.sweeps + done + 1, options.chains * options.sweeps)
    return np.array(kept)


def posterior_mean(draws: Params) -> dict[str, Any]:
    """The mean of each parameter's draws, in the form of `Fit.params`."""
    return as_settings({name: values.mean(axis=0, keepdims=True) for name, values in draws.items()})


def _halves(draws: Array) -> Array:
    """Split each chain in two, and replace the draws by normal scores (Vehtari and others)."""
    half = draws.shape[1] // 2
    split = np.vstack([draws[:, :half], draws[:, -half:]])
    _, places, counts = np.unique(split, return_inverse=True, return_counts=True)
    ranks = (counts.cumsum() - (counts - 1) / 2)[places]
    scores: Array = ndtri((ranks - 0.375) / (split.size + 0.25))  # Blom's offsets.
    return scores


def ess_and_r_hat(draws: Array) -> tuple[float, float]:
    """The effective sample size and the split R-hat of one quantity, from a row for each chain."""
    halves = _halves(draws)
    size, within = halves.shape[1], float(halves.var(axis=1, ddof=1).mean())
    if within < 1e-20:
        return math.nan, math.nan
    pooled = within * (size - 1) / size + float(halves.mean(axis=1).var(ddof=1))
    spectrum = np.abs(np.fft.rfft(halves - halves.mean(axis=1, keepdims=True), 2 * size)) ** 2
    covariances = np.fft.irfft(spectrum)[:, : size - size % 2].mean(axis=0) / (size - 1)
    pairs = (1 - (within - covariances) / pooled).reshape(-1, 2).sum(axis=1)
    # Geyer's rule: the sums of pairs of autocorrelations are positive, and never rise.
    time = 2 * float(np.minimum.accumulate(pairs.clip(0)).sum()) - 1
    return halves.size / max(time, 0.25), math.sqrt(pooled / within)


def summarise(fit: Fit, draws: Params, options: ChainSettings, **facts: Any) -> Fit:
    """Return the fit with a summary of the posterior, and a judgement of convergence.

    ``draws`` has rows as `run_chains` returns them. ``facts`` go into `Fit.detail`.
    """
    draws = {name: d.reshape(options.chains, -1, d.shape[1]) for name, d in draws.items()}

    def each(statistic: Callable[[Array], float]) -> dict[str, Any]:
        by_lag = {name: list(map(statistic, np.moveaxis(d, 2, 0))) for name, d in draws.items()}
        return as_settings({name: np.array([values]) for name, values in by_lag.items()})

    posterior = {
        "mean": each(np.mean),
        "lower": each(lambda d: float(np.quantile(d, 0.025))),
        "upper": each(lambda d: float(np.quantile(d, 0.975))),
        "ess": each(lambda d: ess_and_r_hat(d)[0]),
        "r_hat": each(lambda d: ess_and_r_hat(d)[1]),
    }
    spread = each(lambda d: float(np.std(d / (unit := np.abs(d).max() or 1.0)) * unit))
    fit.draws = {name: d[..., 0] if d.shape[2] == 1 else d for name, d in draws.items()}
    done = {
        "sweeps": options.sweeps,
        "burn": options.dropped,
        "chains": options.chains,
        "seed": options.seed,
    }
    fit.detail |= facts | done | {"posterior": posterior}
    sizes, ratios = (np.hstack(list(posterior[name].values())) for name in ("ess", "r_hat"))
    moved = np.isfinite(sizes).sum() >= fit.estimated
    fit.converged = bool(moved and not (sizes < _MIN_ESS).any() and not (ratios > _MAX_R_HAT).any())
    if not fit.converged:
        fit.notes.append(
            f"The chain has not converged: an R-hat is above {_MAX_R_HAT} or an effective sample "
            f"size below {_MIN_ESS}. Ask for more sweeps."
        )
    return replace(fit, _errors=lambda: {"posterior": spread})
