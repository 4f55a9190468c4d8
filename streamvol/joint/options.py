"""The options of ``joint``, checked and in their normal form. No numba is imported."""

import math
from collections.abc import Mapping
from typing import Any, Self

from pydantic import BaseModel, ConfigDict, Field, field_validator, model_validator

from streamvol.models.common.settings import validated
from streamvol.options.engine import MAX_TICKS, parse_duration, spelled, spelled_grace
from streamvol.text import matcher, quoted

MOST_KEYS = 1000  # A round figure: the state of so many takes 56 MB, and grows with their square.
MOST_PORTFOLIOS = 100  # A round figure that bounds a record's size.

Weights = dict[str, dict[str, float]]
"""For each portfolio, the weight of each of its keys."""


class JointOptions(BaseModel):
    """`streamvol.Joint` describes each one."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    keys: tuple[str, ...] = ()
    matrix: bool = False
    weights: Weights = {}
    risk: float = 0.99
    warmup: int = Field(100, ge=0, le=MAX_TICKS)
    false_alarm_every: int = Field(10_000, ge=100, le=10**12)
    grace: str = "1m"
    expire: str = "14d"

    @field_validator("keys", mode="before")
    @classmethod
    def _list_patterns(cls, patterns: Any) -> Any:
        return [patterns] if isinstance(patterns, str) else patterns

    @field_validator("weights")
    @classmethod
    def _check_weights(cls, weights: Weights) -> Weights:
        if len(weights) > MOST_PORTFOLIOS:
            raise ValueError(f"it should have at most {MOST_PORTFOLIOS} portfolios")
        return {name: {k: w for k, w in keys.items() if w} for name, keys in weights.items()}

    @field_validator("risk")
    @classmethod
    def _check_level(cls, level: float) -> float:
        if not 0.5 < (share := round(level / 100, 12) if level > 1 else level) <= 0.99999:
            raise ValueError("it should be above 0.5 and up to 0.99999")
        return share

    @field_validator("grace", mode="before")
    @classmethod
    def _spell_grace(cls, grace: Any) -> str:
        return spelled_grace(grace) or "none"

    @field_validator("expire", mode="before")
    @classmethod
    def _spell_expiry(cls, expire: Any) -> str:
        return "never" if expire == "never" else spelled(expire)

    @model_validator(mode="after")
    def _check_together(self) -> Self:
        for name, keys in self.weights.items():
            if not 1e-50 < math.hypot(*keys.values()) < 1e50:
                raise ValueError(f"the weights of {quoted(name)} are all zero, or out of range")
        chosen = matcher(self.keys)
        for key in (key for keys in self.weights.values() for key in keys):
            if not chosen(key):
                raise ValueError(f"{quoted(key)} has a weight, but matches no pattern of keys")
        return self

    @property
    def grace_length(self) -> int:
        """Nanoseconds."""
        return 0 if self.grace == "none" else parse_duration(self.grace)

    @property
    def expiry_length(self) -> float:
        """Nanoseconds, or infinity."""
        return math.inf if self.expire == "never" else parse_duration(self.expire)


def resolve(given: Mapping[str, Any], saved: Mapping[str, Any] | None = None) -> JointOptions:
    """The given options over the saved ones. None stands for one that is left out."""
    given = {name: value for name, value in given.items() if value is not None}
    return validated(JointOptions, {**(saved or {}), **given}, "option")
