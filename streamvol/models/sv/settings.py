"""The settings of ``sv``, and the values that its parameters start from."""

import math
from typing import Any, NamedTuple, Self

from pydantic import Field, model_validator

from streamvol.models.common.settings import Settings, Symmetric, Tails

REVERSION = 0.004  # tuned: the slow component's return to zero in a step, one in 250
_PHI, _SIGMA = 0.97, 0.17  # tuned: the starting phi and sigma of one component
_FAST_PHI, _FAST_SIGMA, _DRIFT = 0.9, 0.2, 0.04  # tuned: the same beside a slow one, and its drift
MAX_SPREAD = 20.0  # The largest standard deviation of the log-variance that keeps exp() in range.


class Dynamics(NamedTuple):
    """The parameters of the log-variance process."""

    phi: float
    psi: float
    sigma: float
    rho: float
    drift: float

    @property
    def autocorrelation(self) -> float:
        """The first autocorrelation of the autoregression."""
        return self.phi / (1 - self.psi)

    @property
    def variance(self) -> float:
        """Its stationary variance, which is ``sigma² / (1 - phi²)`` only if ``psi`` is 0."""
        return self.sigma**2 / ((1 - self.psi**2) * (1 - self.autocorrelation**2))


class SvSettings(Settings):
    """The settings of `SV`, which describes each one."""

    structure = ("leverage", "components", "reversion")

    dist: Symmetric = "normal"
    nu: Tails | None = None
    p: int = Field(1, ge=1, le=2)
    leverage: bool = True
    components: int = Field(1, ge=1, le=2)
    level: float | None = Field(None, ge=-460, le=460)
    phi: float | None = Field(None, gt=-2, lt=2)
    psi: float | None = Field(None, gt=-1, lt=1)
    sigma: float | None = Field(None, ge=1e-4, le=10)
    rho: float | None = Field(None, gt=-1, lt=1)
    drift: float | None = Field(None, ge=0, le=1)
    reversion: float | None = Field(None, ge=0, le=0.5)

    @model_validator(mode="before")
    @classmethod
    def _imply_structure(cls, given: dict[str, Any]) -> dict[str, Any]:
        given = dict(given)
        for parameter in ("psi", "drift", "reversion"):
            if given.get(parameter) is not None:
                given.setdefault("p" if parameter == "psi" else "components", 2)
        if given.get("components") in (2, "2") and given.get("reversion") is None:
            given["reversion"] = REVERSION
        return given

    @model_validator(mode="after")
    def _check_dynamics(self) -> Self:
        for parameter, allowed, needs in (
            ("nu", self.dist != "normal", "dist=t or dist=ged"),
            ("psi", self.p == 2, "p=2"),
            ("rho", self.leverage, "leverage=true"),
            ("reversion", self.components == 2, "components=2"),
            ("drift", self.components == 2, "components=2"),
        ):
            if getattr(self, parameter) and not allowed:
                raise ValueError(f"{parameter} needs {needs}")
        start = self.start()
        if abs(start.autocorrelation) >= 1:
            raise ValueError("the log-variance must be stationary: |phi| + psi must be below 1")
        if (spread := math.sqrt(start.variance)) > MAX_SPREAD:
            raise ValueError(
                f"phi and sigma give the log-variance a standard deviation of {spread:.3g}: "
                f"it must be at most {MAX_SPREAD:g}"
            )
        return self

    def start(self) -> Dynamics:
        """The parameters to start from: those given, and defaults for the rest."""
        slow, psi = self.components == 2, self.psi or 0.0
        return Dynamics(
            phi=(_FAST_PHI if slow else _PHI) * (1 - psi) if self.phi is None else self.phi,
            psi=psi,
            sigma=self.sigma or (_FAST_SIGMA if slow else _SIGMA),
            rho=self.rho or 0.0,
            drift=_DRIFT * slow if self.drift is None else self.drift,
        )
