"""The settings of `tgarch`."""

import math
from typing import Any

from pydantic import Field, model_validator

from streamvol.models.common.coefficients import GjrSettings
from streamvol.models.common.settings import Distribution


class TgarchSettings(GjrSettings):
    """The settings of `TGARCH`, which describes each one."""

    dist: Distribution = "t"
    omega: float | None = Field(None, ge=1e-110, le=1e100)
    relearn: bool = True
    certify: bool = True
    accuracy: float = Field(0.05, ge=1e-9, le=1)
    significance: float = Field(0.05, gt=0, lt=1)

    @model_validator(mode="before")
    @classmethod
    def _imply_relearn(cls, given: dict[str, Any]) -> dict[str, Any]:
        unknown = all(given.get(name) is None for name in ("beta", "nu", "skew"))
        return {"relearn": unknown} | given

    def given_level(self) -> float | None:
        """The long-run sigma that ``omega`` implies, capped so that it can be squared."""
        level = super().given_level()
        return level and min(level, 1e100)

    def knows(self, name: str) -> bool:
        """Whether beta, nu or skew was given as a fact, and not as a value to start from."""
        return getattr(self, name) is not None and not self.relearn

    def threshold(self) -> float:
        """The information ``H`` at which a cycle stops: ``(H + 2p) / H²`` equals the accuracy."""
        return (1 + math.sqrt(1 + 8 * self.p * self.accuracy)) / (2 * self.accuracy)
