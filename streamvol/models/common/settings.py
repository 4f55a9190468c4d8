"""The settings that models share, and how wrong ones are reported."""

from collections.abc import Mapping
from typing import Annotated, Any, ClassVar, Literal, Self, TypeVar

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationError,
    ValidationInfo,
    model_validator,
)

from streamvol.errors import SettingsError
from streamvol.text import choices, quoted

MAX_LAGS = MAX_REGRESSORS = 32  # Round limits: a step costs up to the cube of such an order.
MIN_GED_NU, MAX_GED_NU = 0.5, 50.0  # Those of an eta of 1/2, and of the least that is learned.
_MEMORY = 2000  # tuned: the steps that parameters remember by default, 1 / (1 - forgetting)

Checked = TypeVar("Checked", bound=BaseModel)


def as_list(value: Any) -> Any:
    """A setting as a list, from one value, a sequence, or text with commas."""
    if isinstance(value, str):
        return [part.strip() for part in value.strip().strip("[]()").split(",") if part.strip()]
    if hasattr(value, "tolist"):
        value = value.tolist()
    return value if isinstance(value, list | tuple) else [value]


# One number, a list of them, or text with commas between them.
Numbers = Annotated[tuple[float, ...], BeforeValidator(as_list)]
Variance = Annotated[float, Field(ge=1e-200, le=1e200)]


def _check_tails(nu: float, info: ValidationInfo) -> float:
    if info.data.get("dist") == "ged":
        if not MIN_GED_NU < nu <= MAX_GED_NU:
            raise ValueError(f"a GED's should be above {MIN_GED_NU:g} and at most {MAX_GED_NU:g}")
    elif not 2 < nu <= 1e6:
        raise ValueError("it should be greater than 2 and at most 1000000, unless dist=ged")
    return nu


Distribution = Literal["normal", "t", "skewt", "ged"]
Symmetric = Literal["normal", "t", "ged"]
Tails = Annotated[float, AfterValidator(_check_tails)]  # The setting nu, which must follow dist.


class Settings(BaseModel):
    """The settings that every model takes. `Model` describes each one.

    ``structure`` names those of a subclass that choose the model's form, beside its distribution
    and its orders. A fit hands them on with its parameters.
    """

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)
    structure: ClassVar[tuple[str, ...]] = ()

    learn: bool = True
    forgetting: float = Field(1 - 1 / _MEMORY, ge=0.9, le=1)
    initial_variance: Variance | None = None
    mean: Literal["zero", "constant", "ar"] = "zero"
    lags: int = Field(0, ge=0, le=MAX_LAGS)
    regressors: int = Field(0, ge=0, le=MAX_REGRESSORS)
    mu: float | None = Field(None, ge=-1e100, le=1e100)
    ar: Numbers | None = None
    coefficients: Numbers | None = None

    @model_validator(mode="before")
    @classmethod
    def _imply_mean(cls, given: dict[str, Any]) -> dict[str, Any]:
        given = dict(given)
        imply_length(given, "lags", "ar")
        imply_length(given, "regressors", "coefficients")
        if str(given.get("lags", 0)) != "0":
            given.setdefault("mean", "ar")
        elif given.get("mu") is not None or str(given.get("regressors", 0)) != "0":
            given.setdefault("mean", "constant")
        if given.get("mean") == "ar":
            given.setdefault("lags", 1)
        return given

    @model_validator(mode="after")
    def _check_mean(self) -> Self:
        if (self.mean == "ar") != (self.lags > 0):
            raise ValueError(f"mean={self.mean} does not go with lags={self.lags}")
        if self.mean == "zero" and (self.mu or self.regressors):
            raise ValueError("mean=zero takes neither mu nor explanatory variables")
        check_length(self, "lags", "ar")
        check_length(self, "regressors", "coefficients")
        return self


class DistributionSettings(Settings):
    """The settings of a model that offers every noise distribution."""

    dist: Distribution = "normal"
    nu: Tails | None = None
    skew: float | None = Field(None, gt=-1, lt=1)

    @model_validator(mode="after")
    def _check_shape(self) -> Self:
        if self.nu is not None and self.dist == "normal":
            raise ValueError("nu needs dist=t or dist=skewt or dist=ged")
        if self.skew is not None and self.dist != "skewt":
            raise ValueError("skew needs dist=skewt")
        return self


def length(value: Any) -> int:
    """How many numbers a setting holds, before it has been checked."""
    return 0 if value is None else len(as_list(value))


def imply_length(given: dict[str, Any], order: str, values: str) -> None:
    """Where an order is left out, take it from the length of a list of coefficients."""
    if given.get(values) is not None:
        given.setdefault(order, length(given[values]))


def check_length(settings: BaseModel, order: str, values: str) -> None:
    """Refuse a list of coefficients whose length is not the order that goes with it."""
    wanted, found = getattr(settings, order), getattr(settings, values)
    if found is not None and len(found) != wanted:
        raise ValueError(f"{order}={wanted} needs {wanted} values of {values}, not {len(found)}")


def validated(kind: type[Checked], given: Mapping[str, Any], noun: str) -> Checked:
    """Check settings or options. ``noun`` names them in the error, as in ``garch setting``."""
    try:
        return kind.model_validate(dict(given))
    except ValidationError as error:
        raise SettingsError(_explain(kind, error.errors()[0], given, noun)) from None


def _explain(kind: type[BaseModel], error: Any, given: Mapping[str, Any], noun: str) -> str:
    """Turn one of pydantic's errors into a message that names the setting."""
    reason = error["msg"].removeprefix("Value error, ").replace("Input should", "it should")
    if not error["loc"]:
        return f"{noun}s: {reason}"
    name = str(error["loc"][0])
    if error["type"] == "extra_forbidden":
        return f"there is no {noun} {quoted(name)}; {choices(name, kind.model_fields)}"
    return f"the {noun} {name} cannot be {quoted(given.get(name, error['input']))}: {reason}"
