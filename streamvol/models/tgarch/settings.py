"""The settings of `tgarch`."""

import math
from typing import Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from streamvol.models.settings import MAX_LAGS, LawSettings, Numbers, check_length, imply_length

_ORDERS = (("p", "alpha"), ("p", "gamma"), ("q", "beta"))


class TgarchSettings(LawSettings):
    """docs/tgarch.md describes each setting."""

    dist: Literal["normal", "t", "skewt"] = "t"
    p: int = Field(1, ge=1, le=MAX_LAGS)
    q: int = Field(1, ge=0, le=MAX_LAGS)
    omega: float | None = Field(None, ge=1e-110, le=1e100)
    alpha: Numbers | None = None
    gamma: Numbers | None = None
    beta: Numbers | None = None
    relearn: bool = True
    certify: bool = True
    accuracy: float = Field(0.05, ge=1e-9, le=1)
    significance: float = Field(0.05, gt=0, lt=1)

    @model_validator(mode="before")
    @classmethod
    def _imply(cls, given: dict[str, Any]) -> dict[str, Any]:
        given = dict(given)
        for order, values in _ORDERS:
            imply_length(given, order, values)
        given.setdefault("relearn", all(given.get(name) is None for name in ("beta", "nu", "skew")))
        return given

    @model_validator(mode="after")
    def _check_coefficients(self) -> Self:
        for order, values in _ORDERS:
            check_length(self, order, values)
        rises, falls, beta = self.start()
        if min(*rises, *falls, *beta) < 0:
            raise ValueError("alpha, beta and alpha + gamma must not be negative")
        if sum(beta) >= 1 or max(*rises, *falls) > 100:
            raise ValueError("the sum of beta must be below 1, and alpha and gamma at most 100")
        if self.persistence() >= 1 and self.omega is None:
            raise ValueError(
                f"alpha + gamma/2 + beta is {self.persistence():g}: it must be below 1, "
                "unless omega is given too"
            )
        return self

    def start(self) -> tuple[list[float], list[float], list[float]]:
        """The coefficients of rises, of falls and of past sigmas."""
        shock = 0.08 if self.q else min(0.3 * self.p**0.5, 0.8)
        if self.beta:
            shock = min(max(0.98 - sum(self.beta), (1 - sum(self.beta)) / 2), 0.3)
        decay = 0.5 ** np.arange(self.p) if self.q else np.ones(self.p)
        shocks = shock * decay / decay.sum()
        gamma = np.array(self.gamma or shocks / 2)
        rises = np.array(self.alpha or np.maximum(shocks - gamma / 2, np.maximum(-gamma, 0)))
        left = max(0.98 - float(np.sum(rises + gamma / 2)), 0.0)
        beta = self.beta or [0.0 if lag else left for lag in range(self.q)]
        return rises.tolist(), (rises + gamma).tolist(), list(beta)

    def persistence(self) -> float:
        rises, falls, beta = self.start()
        return sum(rises + falls) / 2 + sum(beta)

    def level(self) -> float | None:
        """The mean of sigma, given omega; if there is none, its lowest value."""
        if self.omega is None:
            return None
        gap = 1 - self.persistence()
        return min(self.omega / (gap if gap > 1e-9 else 1 - sum(self.start()[2])), 1e100)

    def knows(self, name: str) -> bool:
        """Whether beta, nu or skew was given as a fact, and not as a value to start from."""
        return getattr(self, name) is not None and not self.relearn

    def threshold(self) -> float:
        """The ``H`` for which ``(H + 2p) / H²`` equals the accuracy."""
        return (1 + math.sqrt(1 + 8 * self.p * self.accuracy)) / (2 * self.accuracy)
