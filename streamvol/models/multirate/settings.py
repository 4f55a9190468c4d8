"""The settings of `Multirate`, and the values that its parameters start from."""

from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from streamvol.jit import Vector
from streamvol.models.common.coefficients import (
    START_ALPHA,
    START_PERSISTENCE,
    check_persistence,
    long_run_level,
)
from streamvol.models.common.fine import MAX_BOUNCE
from streamvol.models.common.settings import (
    MAX_LAGS,
    DistributionSettings,
    Numbers,
    Variance,
    check_length,
    imply_length,
    length,
)

MAX_MA_LAGS = 256  # A round limit: a step costs the cube of it.
MAX_DISTURBANCE_AR = 0.9999  # Just below 1, so that the disturbance is stationary.
_PUBLISHED_P, _PUBLISHED_Q = 4, 3  # The orders in the example of Romanenko and Bilyi.
_MARKET_ALPHA, _MARKET_DELTA = 0.2, 0.1  # tuned: the starting alpha and delta on market data
_START_ARCH, _MAX_START_ARCH = 0.15, 0.8  # tuned: each starting ARCH coefficient, and their cap
ARMA_COEFFICIENTS = ("mu", "ar", "coefficients", "gain", "ma")
_NEED_M = ("residual", "gain", "ma", "hold_arma", "disturbance_mean", "disturbance_ar")

Size = Annotated[float, Field(ge=-1e100, le=1e100)]


class MultirateSettings(DistributionSettings):
    """The settings of `Multirate`, which describes each one."""

    structure = ("coupling", "m", "residual")

    m: int | None = Field(None, ge=1, le=MAX_MA_LAGS)
    residual: Literal["ahead", "innovation"] = "ahead"
    gain: Size | None = None
    ma: Numbers | None = None
    hold_arma: bool = False
    disturbance_mean: Size | None = None
    disturbance_ar: float | None = Field(None, ge=-MAX_DISTURBANCE_AR, le=MAX_DISTURBANCE_AR)

    coupling: Literal["free", "tied"] = "free"
    p: int = Field(1, ge=1, le=MAX_LAGS)
    q: int = Field(1, ge=0, le=MAX_LAGS)
    omega: Variance | None = None
    alpha: Numbers | None = None
    beta: Numbers | None = None
    gamma: float | None = Field(None, ge=-100, le=100)
    delta: float | None = Field(None, ge=0, le=100)
    bounce: float | None = Field(None, ge=-1, le=MAX_BOUNCE)

    @model_validator(mode="before")
    @classmethod
    def _imply_orders(cls, given: dict[str, Any]) -> dict[str, Any]:
        given = dict(given)
        imply_length(given, "q", "beta")
        if given.get("m") is not None:
            given.setdefault("mean", "constant" if str(given.get("lags")) == "0" else "ar")
        published = given.get("m") is not None or given.get("coupling") == "tied"
        q = str(given.setdefault("q", _PUBLISHED_Q if published else 1))
        if (shocks := length(given.get("alpha"))) and q.isdecimal():
            given.setdefault("p", max(shocks - int(q), 1))
        given.setdefault("p", _PUBLISHED_P if published else 1)
        return given

    @model_validator(mode="after")
    def _check_arma(self) -> Self:
        if self.m is None:
            for name in _NEED_M:
                if getattr(self, name) != type(self).model_fields[name].default:
                    raise ValueError(
                        f"{name} needs a measured disturbance: set m, or --disturbance"
                    )
            return self
        if self.bounce is not None:
            raise ValueError("bounce is for market data: it does not go with m")
        if self.mean == "zero":
            raise ValueError("a measured disturbance needs mean=ar or mean=constant")
        if self.ma_lags > MAX_MA_LAGS:
            raise ValueError(f"lags times m is {self.ma_lags}: it must be at most {MAX_MA_LAGS}")
        if len(self.ma or ()) > self.ma_lags:
            raise ValueError(f"ma takes at most {self.ma_lags} values (lags times m)")
        if self.hold_arma and not self.arma_given:
            raise ValueError("hold_arma needs the coefficients to hold: mu, ar and ma")
        return self

    @model_validator(mode="after")
    def _check_garch(self) -> Self:
        check_length(self, "q", "beta")
        if len(self.alpha or ()) > self.p + self.q:
            raise ValueError(f"alpha takes at most {self.p + self.q} values (p + q)")
        if not self.extended and (self.gamma or self.delta):
            raise ValueError("gamma and delta go with neither m nor coupling=tied")
        if np.abs([*(self.alpha or ()), *(self.beta or ())]).max(initial=0) > 100:
            raise ValueError("alpha and beta must be at most 100")
        alpha, beta = self.start()
        if self.coupling == "free" and min(*alpha, *beta, alpha[0] + (self.gamma or 0)) < 0:
            raise ValueError("alpha, beta and alpha + gamma must not be negative")
        if beta.sum() >= 1 or np.abs(np.roots([1, *-beta])).max(initial=0) >= 1:
            raise ValueError("beta must be stable: the roots of 1 - beta(z) inside the unit circle")
        check_persistence(self.omega, self.persistence(), "alpha + gamma/2 + beta + delta")
        return self

    @property
    def ma_lags(self) -> int:
        """How many earlier disturbances the ARMA has."""
        return max(self.lags, 1) * (self.m or 0)

    @property
    def unknown_count(self) -> int:
        """How many of the newest disturbances are left in the residual."""
        return (self.m or 1) if self.residual == "ahead" else 1

    @property
    def arma_given(self) -> bool:
        """Whether any coefficient of the ARMA was given."""
        return any(getattr(self, name) is not None for name in ARMA_COEFFICIENTS)

    def disturbance_weights(self) -> Vector:
        """The gain, then ``ma`` to its full length."""
        return padded((1.0 if self.gain is None else self.gain, *(self.ma or ())), self.ma_lags + 1)

    @property
    def extended(self) -> bool:
        """Whether the recursion has the terms for market data, ``gamma`` and ``delta``."""
        return self.m is None and self.coupling == "free"

    def start_delta(self) -> float:
        """``delta`` to start from."""
        if self.delta is not None:
            return self.delta
        return _MARKET_DELTA if self.extended and self.q and not (self.alpha or self.beta) else 0.0

    def start(self) -> tuple[Vector, Vector]:
        """``alpha`` and ``beta`` to start from, at their full lengths."""
        alpha, beta, gamma = self.alpha, self.beta, self.gamma or 0.0
        if not alpha and (self.coupling == "tied" or not self.q):
            s = padded(beta or (), self.q)
            return np.convolve(self.arch_start(), [1, *-s]), s
        if not alpha:
            shock = _MARKET_ALPHA if self.extended else START_ALPHA
            if beta:
                gap = 1 - sum(beta) - self.start_delta()
                shock = min(max(gap - 0.02, gap / 2), 0.3)
            alpha = (max(shock - gamma / 2, -gamma, 0),)
        if not beta and self.q and self.coupling == "free":
            beta = (max(START_PERSISTENCE - sum(alpha) - gamma / 2 - self.start_delta(), 0),)
        return padded(alpha, self.p + self.q), padded(beta or (), self.q)

    def arch_start(self) -> Vector:
        """The first ``p`` terms of the series ``alpha(z) / (1 - beta(z))``."""
        if not self.alpha:
            return np.full(self.p, min(_START_ARCH, _MAX_START_ARCH / self.p))
        series, beta = self.start()
        for j in range(self.p):
            series[j + 1 : j + 1 + self.q] += series[j] * beta
        return series[: self.p]

    def persistence(self) -> float:
        """``alpha + gamma/2 + beta + delta`` at the start, summed over the lags."""
        further = (self.gamma or 0.0) / 2 + self.start_delta()
        return float(np.concatenate(self.start()).sum() + further)

    def given_level(self) -> float | None:
        """The long-run variance that ``omega`` implies, if it is given."""
        return long_run_level(self.omega, self.persistence(), self.start()[1])


def padded(values: tuple[float, ...], size: int) -> Vector:
    """The values, followed by zeros up to ``size``."""
    return np.array([*values, *[0.0] * (size - len(values))])
