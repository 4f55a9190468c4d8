"""The forms of the API's queries and answers, from which its OpenAPI document is made."""

from typing import Annotated, Any, Literal, Self

from pydantic import AwareDatetime, BaseModel, ConfigDict, Field, field_validator, model_validator

from streamvol.web.board import MAX_ALARMS, MAX_KEYS, MAX_STEPS

MAX_PAGE = 500  # Keys in one answer; a round figure.

Number = float | None
Time = Annotated[AwareDatetime | None, Field(description="Event time; null if ticks have none.")]
Sort = Literal[
    "alarming", "-alarming", "key", "-key", "ratio", "-ratio",
    "volatility", "-volatility", "time", "-time",
]  # fmt: skip


def _text(description: str, **more: Any) -> Any:
    return Field(description=description, **more)


class _Query(BaseModel):
    model_config = ConfigDict(extra="forbid")


class KeysQuery(_Query):
    search: str = _text("Only keys that contain this, in any case.", default="", max_length=1000)
    sort: Sort = _text("A leading - reverses it. `alarming` puts those first.", default="alarming")
    limit: int = Field(100, ge=1, le=MAX_PAGE)
    offset: int = Field(0, ge=0, le=MAX_KEYS)


class RecentQuery(_Query):
    limit: int = _text(
        "At most so many: the latest, or with `after` the earliest.",
        default=MAX_STEPS,
        ge=1,
        le=MAX_STEPS,
    )
    after: int | None = _text(
        "Only those with a greater `seq`. For the next page, give the last `seq` of this one.",
        default=None,
        ge=0,
        lt=2**63,
    )


class KeyQuery(RecentQuery):
    name: str | None = _text("The key, where a path cannot hold it, as with `..`.", default=None)


class AlarmsQuery(_Query):
    key: str | None = _text("Only this key's.", default=None)
    limit: int = Field(100, ge=1, le=MAX_ALARMS)


class EventsQuery(_Query):
    key: str | None = _text("Only this key's records and alarms.", default=None)
    only: Literal["alarms", "status"] | None = _text("Leave out the rest.", default=None)


class Record(BaseModel):
    """One step of one key, as `streamvol run` wrote it. The forecasts are for the next step."""

    model_config = ConfigDict(extra="allow")

    key: str
    seq: int = Field(ge=1, lt=2**63)
    time: Time = None
    model: str
    value: Number = None
    z: Number = None
    mean: Number = None
    variance: Number = None
    volatility: Number = None
    value_at_risk: Number = None
    expected_shortfall: Number = None
    ticks: int | None = Field(None, ge=0, lt=2**31)
    ready: bool
    alarms: list[str] = []
    annual_volatility: Number = None
    total_variance: Number = None
    conditions: list[str] = []


class Baseline(BaseModel):
    """What is usual for a key, from its records outside any condition."""

    volatility: Number = _text("In the units of `volatility`, at the step's time of day.")
    level: Number = _text("The mean reading. Null for returns.")
    spread: Number = _text("The standard deviation of the readings. Null for returns.")


class Calibration(BaseModel):
    """How the ready forecasts have fared since the server first saw the key."""

    steps: int
    inside_band: int = _text("Steps within two standard deviations of their forecast.")
    mean_squared_z: Number = _text("Over about the last 1,000 steps. It should be near 1.")
    steps_at_risk: int = _text("Steps that had a value at risk.")
    breaches: int = _text("Steps that lost more than it.")


class Summary(BaseModel):
    """What the server derives from a key's records."""

    ratio: Number = _text("`volatility` over its baseline.")
    baseline: Baseline
    recent_alarms: list[str] = _text("The key's last alarms, for 50 steps.")
    quiet: bool = _text("Whether it is ready, and far behind the other keys for its usual pace.")
    calibration: Calibration
    trend: list[Number] = _text("Its recent `volatility`, oldest first, to about seven digits.")


class Latest(Record):
    """A key's latest record, whole, and its summary."""

    summary: Summary


class Keys(BaseModel):
    total: int = _text("How many keys match.")
    keys: list[Latest]


class Key(BaseModel):
    key: str
    kept: int = _text("How many records the server keeps of each key.")
    latest: Latest
    records: list[Record] = _text("Oldest first, without `risk`, `variances` and `detail`.")
    baselines: list[Baseline] = _text("One for each record.")


class Alarm(BaseModel):
    key: str
    seq: int
    time: Time
    kind: str
    text: str = _text("What happened, in a sentence for people. Its wording may change.")


class Alarms(BaseModel):
    alarms: list[Alarm] = _text("Newest first.")


class _Feed(BaseModel):
    state: Literal["waiting", "live", "stale", "ended"]
    silent_seconds: Number = _text("Since a record last arrived.")
    records: int
    skipped: int = _text("Lines or messages that were no records.")
    time: Time


class KeysFeed(_Feed):
    keys: int
    alarming: int = _text("Keys with a condition in force, or a recent alarm.")
    quiet: int
    left_out: int = _text("Records of keys beyond the limit.")


class JointFeed(_Feed):
    alarming: bool


class Status(BaseModel):
    """The feeds that the server follows. One that it was not given is null."""

    feed: KeysFeed | None
    joint: JointFeed | None


class Portfolio(BaseModel):
    name: str
    variance: Number = None
    volatility: Number = None
    value_at_risk: Number = None
    expected_shortfall: Number = None
    shares: dict[str, Number] | None = _text("Each key's share of the risk.", default=None)

    @field_validator("shares", mode="before")
    @classmethod
    def _from_parquet(cls, shares: Any) -> Any:
        if isinstance(shares, list) and all(isinstance(each, dict) for each in shares):
            return {str(each.get("key")): each.get("share") for each in shares}
        return shares


class _JointStep(BaseModel):
    seq: int
    time: Time = None
    mean_correlation: Number
    alarms: list[str] = []
    conditions: list[str] = []


class JointRecord(_JointStep):
    """A record of `streamvol joint`."""

    ready: bool
    blame: list[str] = []
    keys: list[str] | None = None
    covariance: list[list[Number]] | None = None
    portfolios: list[Portfolio] | None = None

    @model_validator(mode="after")
    def _is_square(self) -> Self:
        if self.covariance and {*map(len, self.covariance), len(self.covariance)} != {
            len(self.keys or ())
        }:
            raise ValueError("its covariance needs a row and a column for each of its keys")
        return self


class Matrix(BaseModel):
    keys: list[str] = _text("Up to 40, among them those to blame.")
    total: int = _text("How many keys there are.")
    correlation: list[list[Number]]


class JointLatest(_JointStep):
    ready: bool
    blame: list[str]
    portfolios: list[Portfolio] = _text("Up to 20, each with its 20 largest shares.")
    matrix: Matrix | None


class JointPast(_JointStep):
    value_at_risk: list[Number] = _text("Of each portfolio.")


class JointAlarm(BaseModel):
    seq: int
    time: Time
    blame: list[str]
    text: str


class Joint(BaseModel):
    latest: JointLatest | None
    recent: list[JointPast] = _text("Oldest first.")
    alarms: list[JointAlarm] = _text("The last 20, newest first.")


class Problem(BaseModel):
    error: str
    parameter: str | None = _text("The one that is wrong.", default=None)
