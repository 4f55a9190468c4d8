"""The engine's options, checked and in their normal form. No numba is imported."""

import math
import re
from collections.abc import Mapping
from fractions import Fraction
from typing import Any, Literal, Self
from zoneinfo import ZoneInfo

from pydantic import BaseModel, ConfigDict, Field, field_validator, model_validator

from streamvol.errors import SettingsError
from streamvol.models.common.settings import MAX_REGRESSORS, Numbers, validated
from streamvol.models.registry import check_name
from streamvol.options import exchanges
from streamvol.text import quoted

SECOND = 10**9
MINUTE = 60 * SECOND
QUARTER_HOUR = 15 * MINUTE  # Markets open on one, and every zone changes its clocks on one.
DAY = 86_400 * SECOND
MAX_TICKS = 10**9  # A limit on options, far above real use.
LEVEL_LAGS = 4  # tuned: the lags of the default mean of a reading
SURGE_LIMIT = 3.4  # tuned: how many times its running mean a forecast is in a surge

_UNITS = {"d": DAY, "h": 3600 * SECOND, "m": 60 * SECOND, "s": SECOND}
_UNITS |= {"ms": 10**6, "us": 10**3, "ns": 1}
_ALIASES = {"w": 7 * DAY, "min": 60 * SECOND, "sec": SECOND, "D": DAY, "H": _UNITS["h"]}
_PART = r"(\d{1,19}(?:\.\d{1,9})?) ?([A-Za-z]+) ?"
_LONGEST = 3650 * DAY  # Far above real use, and far below the 292 years of an int64.


def parse_duration(text: str) -> int:
    """Nanoseconds in a duration such as ``500ms``, ``5m`` or ``1h30m``."""
    units, parts = _UNITS | _ALIASES, re.findall(_PART, text[:100])
    if re.fullmatch(f"(?:{_PART}){{1,4}}", text.strip()) and all(u in units for _, u in parts):
        length = int(sum(Fraction(number) * units[unit] for number, unit in parts))
        if 0 < length <= _LONGEST:
            return length
    raise SettingsError(
        f"{quoted(text)} is not a duration above zero, such as 500ms, 30s, 5m, 1h or 1d"
    )


def spelled(duration: Any) -> str:
    """A duration in its largest whole unit, so that equal durations are equal text."""
    if hasattr(duration, "total_seconds"):
        duration = f"{round(duration.total_seconds() * 1e6)}us"
    length = parse_duration(str(duration))
    return next(f"{length // size}{unit}" for unit, size in _UNITS.items() if length % size == 0)


def spelled_grace(grace: Any) -> str | None:
    """A grace in its normal form; None for one that is off."""
    off = not grace or re.fullmatch(r"none|0 ?[a-z]*", str(grace).strip().lower())
    return None if off else spelled(grace)


class Options(BaseModel):
    """The options of the engine. `streamvol.Engine` describes each one."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    model: str = "auto"
    set: dict[str, Any] = {}
    input: Literal["price", "return", "level"] = "price"
    every: str = "tick"
    max_gap: str | None = None
    warmup: int = Field(100, ge=0, le=MAX_TICKS)
    season: bool = True
    timezone: str = "UTC"
    risk: Numbers = (0.99,)
    horizon: int = Field(1, ge=1, le=1000)
    detail: bool = False
    regressors: int = Field(0, ge=0, le=MAX_REGRESSORS)
    disturbance: bool = False
    dedupe: bool = False
    max_keys: int = Field(1_000_000, ge=1)
    false_alarm_every: int = Field(10_000, ge=100, le=10**12)
    freeze_baseline: int | None = Field(None, ge=20, le=10**12)
    grace: str | None = None
    surge_limit: float = Field(SURGE_LIMIT, gt=1, le=10**12)
    bar_stamp: Literal["start", "end"] = "start"
    day_end: str | None = None
    calendar: tuple[str, ...] = ()
    steps_per_year: float | None = Field(None, gt=0)

    @field_validator("every", mode="before")
    @classmethod
    def _spell_every(cls, every: Any) -> str:
        text = str(every).strip()
        if text.lower() == "tick":
            return "tick"
        if re.fullmatch("[0-9]{1,10}", text) and 1 <= int(text) <= MAX_TICKS:
            return "tick" if int(text) == 1 else str(int(text))
        try:
            return spelled(every)
        except SettingsError:
            raise ValueError(
                "it should be tick, a number of ticks, or a duration such as 500ms, 30s, 5m or 1d"
            ) from None

    @field_validator("max_gap", mode="before")
    @classmethod
    def _spell_gap(cls, gap: Any) -> str | None:
        return None if gap is None else spelled(gap)

    @field_validator("grace", mode="before")
    @classmethod
    def _spell_grace(cls, grace: Any) -> str | None:
        return spelled_grace(grace)

    @field_validator("day_end", mode="before")
    @classmethod
    def _spell_day_end(cls, clock: Any) -> str | None:
        if clock is None:
            return None
        match = re.fullmatch(r"([01]?\d|2[0-3]|24(?=:00)):([0-5]\d)(?::00)?", str(clock).strip())
        if not match:
            raise ValueError("it should be a time of day, such as 17:00")
        return f"{int(match[1]) % 24:02}:{match[2]}"

    @field_validator("calendar", mode="before")
    @classmethod
    def _spell_calendars(cls, rules: Any) -> Any:
        if isinstance(rules, Mapping):
            rules = [f"{pattern}={name}" for pattern, name in rules.items()]
        if not isinstance(rules := [rules] if isinstance(rules, str) else rules, list | tuple):
            raise ValueError("it should be NAME or PATTERN=NAME, or a list of them")
        names: dict[str, str] = {}
        for pattern, name in map(exchanges.split, map(str, rules)):
            if names.setdefault(pattern, name) != name:
                raise ValueError("it gives the same keys two calendars: use PATTERN=NAME")
        return tuple(name if form == "*" else f"{form}={name}" for form, name in names.items())

    @field_validator("timezone")
    @classmethod
    def _check_zone(cls, name: str) -> str:
        if name != "UTC":
            try:
                ZoneInfo(name)
            except (KeyError, ValueError, OSError):
                raise ValueError("it should name a zone, such as America/New_York") from None
        return name

    @field_validator("risk")
    @classmethod
    def _check_levels(cls, levels: tuple[float, ...]) -> tuple[float, ...]:
        shares = [round(level / 100, 12) if level > 1 else level for level in levels]
        if not 1 <= len(shares) <= 16 or not all(0.5 < share <= 0.99999 for share in shares):
            raise ValueError("it should be 1 to 16 levels above 0.5 and up to 0.99999")
        return tuple(dict.fromkeys(shares))

    @model_validator(mode="after")
    def _check_together(self) -> Self:
        if self.max_gap and not self.period:
            raise ValueError("max_gap needs a duration for every: counted ticks have no breaks")
        if self.day_end and not self.period:
            raise ValueError("day_end needs a duration for every, such as 1d or 1h")
        if (self.day_end or self.calendar) and self.period > DAY and self.period % DAY:
            raise ValueError("with day_end or a calendar, every is whole days or less than a day")
        if self.day_end and any("=" not in rule for rule in self.calendar):
            raise ValueError("a calendar for all keys gives the day's end, so leave day_end out")
        if self.disturbance and self.model != "multirate":
            raise ValueError("a disturbance needs the model multirate")
        if self.disturbance and self.period:
            raise ValueError("with a disturbance, every is a number of ticks, not a duration")
        return self

    def __setstate__(self, state: dict[Any, Any]) -> None:
        """Complete the options that an earlier release pickled with the defaults of later ones."""
        defaults = {name: field.default for name, field in Options.model_fields.items()}
        super().__setstate__(state | {"__dict__": defaults | state["__dict__"]})

    @property
    def period(self) -> int:
        """Nanoseconds in a step; 0 where steps are counted in ticks."""
        return 0 if self.every == "tick" or self.every.isdigit() else parse_duration(self.every)

    @property
    def period_grain(self) -> int:
        """The nanoseconds between two looks for periods that have ended; 0 without periods."""
        shifted = self.day_end or self.calendar or self.bar_stamp == "end"
        return math.gcd(self.period, MINUTE) if self.period and shifted else self.period

    @property
    def tick_count(self) -> int:
        """Ticks in a step; 0 where steps are durations."""
        return int(self.every) if self.every.isdigit() else int(self.every == "tick")

    @property
    def grace_length(self) -> int:
        """Nanoseconds; 0 without a grace."""
        return parse_duration(self.grace) if self.grace else 0

    @property
    def intraday(self) -> bool:
        """Whether a day holds enough periods, four or more, to show a time-of-day pattern."""
        return 0 < self.period <= DAY // 4

    @property
    def seasonal(self) -> bool:
        """Whether a factor for the time of day, or at least of week, is learned."""
        return self.season and 0 < self.period <= DAY

    def model_settings(self) -> dict[str, Any]:
        """``set``, with what follows from the other options."""
        implied: dict[str, Any] = {}
        if self.disturbance:
            implied["m"] = self.tick_count
        elif self.input == "level" and not {"mean", "lags", "ar", "mu"} & self.set.keys():
            implied |= {"mean": "ar", "lags": LEVEL_LAGS}
        if self.regressors:
            implied["regressors"] = self.regressors
        return implied | self.set


def resolve(given: Mapping[str, Any]) -> Options:
    """The options that the user gave, over the defaults. None stands for one that is left out."""
    given = {name: value for name, value in given.items() if value is not None}
    check_name(given.get("model", "auto"))
    return validated(Options, _implied(given) | given, "option")


def _implied(given: Mapping[str, Any]) -> dict[str, Any]:
    """The defaults that go with calendars in one zone, and with a disturbance."""
    rules = normal_form("calendar", given.get("calendar", ()))
    zones = {exchanges.zone_of(exchanges.split(rule)[1]) for rule in rules}
    implied = {"timezone": zones.pop()} if len(zones) == 1 and "day_end" not in given else {}
    if not normal_form("disturbance", given.get("disturbance", False)):
        return implied
    every = dict(given.get("set", {})).get("m", "tick")
    return implied | {"model": "multirate", "input": "level", "every": every}


def normal_form(name: str, value: Any) -> Any:
    """One option by itself, in its normal form."""
    company = {"max_gap": {"every": "1s"}, "day_end": {"every": "1d"}}
    company["disturbance"] = {"model": "multirate"}
    return getattr(validated(Options, {name: value, **company.get(name, {})}, "option"), name)
