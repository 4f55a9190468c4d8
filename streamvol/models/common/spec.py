"""What a model offers to the rest of the package: `ModelSpec`."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any, ClassVar, Generic, NamedTuple, Self, TypeVar

import numpy as np
from numpy.typing import NDArray

from streamvol.jit import Rows, Vector
from streamvol.models.common import distributions, driver, means
from streamvol.models.common.settings import Settings, validated
from streamvol.models.common.space import Block, Params

SIMULATED_VARIANCE = 1e-4  # Where the settings give none: 1% a step, like a share's daily return.

S = TypeVar("S", bound=Settings, covariant=True)


class Sample(NamedTuple):
    """A simulated series, as `Model.simulate` returns it.

    Attributes
    ----------
    values
        The returns or readings.
    variances
        ``variances[t]`` is the true variance of ``values[t]``.
    extra
        Further columns by name, such as a hidden regime.
    """

    values: Vector
    variances: Vector
    extra: dict[str, Any]


class ModelSpec(Generic[S]):
    """A model with its settings, apart from the state of any series.

    This is all that the engine, `auto`, the estimators and the metrics know of a model. They keep
    copies of `template`, one for each series, step them with `driver.advance`, and read them with
    `param_columns` and `detail_columns`.

    A model's own file subclasses this. It must supply `recursion_row`, `recursion_params` and
    `blocks`. It is ``kinked`` if its recursion holds ``|e|``, which has no gradient at zero.
    """

    name: ClassVar[str]
    settings_class: type[S]
    kinked: ClassVar[bool] = False

    def __init__(self, settings: Mapping[str, Any]) -> None:
        self.settings = validated(self.settings_class, settings, f"{self.name} setting")

    def stored_settings(self) -> dict[str, Any]:
        """Every setting as a plain value, so that reading saved state needs no default."""
        return self.settings.model_dump(mode="json", exclude_none=True)

    def given_settings(self) -> dict[str, Any]:
        """The settings that differ from their defaults."""
        return self.settings.model_dump(mode="json", exclude_defaults=True)

    @cached_property
    def template(self) -> Rows:
        """The record of a series that has seen no value. Copy it before stepping it."""
        variance = self.start_variance()
        row = driver.series_row(
            self.mean_row(), self.recursion_row(), learning=self.settings.learn, variance=variance
        )
        if variance:
            driver.start(row)
        return row

    @property
    def input_count(self) -> int:
        """How many explanatory variables and disturbances come with each step."""
        return self.settings.regressors

    def param_columns(self, rows: Rows) -> dict[str, Any]:
        """The parameters, named as the settings are, with a row for each record."""
        with np.errstate(all="ignore"):
            return self.mean_params(rows["centre"]) | self.recursion_params(rows["core"])

    def detail_columns(self, rows: Rows) -> dict[str, Any]:
        """What ``--detail`` shows, with a row for each record."""
        with np.errstate(all="ignore"):
            return {"params": self.param_columns(rows)} | self.recursion_detail(rows["core"])

    def recursion_row(self) -> Rows:
        """A fresh record of the variance recursion, made by `protocol.core_row`."""
        raise NotImplementedError

    def recursion_params(self, core: Rows) -> dict[str, Any]:
        """The variance recursion's share of `param_columns`."""
        raise NotImplementedError

    def recursion_detail(self, core: Rows) -> dict[str, Any]:
        """The columns that ``--detail`` shows beside the parameters."""
        return {}

    def blocks(self, variance: float, fine: bool) -> list[Block]:
        """Where `fit` looks for the recursion's parameters.

        ``variance`` is that of the residuals, and ``fine`` says whether steps have fine returns.
        """
        raise NotImplementedError

    def write_params(self, cores: Rows, params: Params) -> NDArray[np.bool_] | None:
        """Give frozen records, not yet begun, a row of parameters each. Say which are admissible.

        This only makes `fit` faster. Without it, a model is built for each row.
        """
        return None

    def backcasts(self, residuals: Vector, params: Params) -> Vector:
        """The variance at which a fit starts, for each row of residuals and of parameters."""
        mean_squares: Vector = np.vecdot(residuals, residuals) / residuals.shape[1]
        return mean_squares

    def persistence(self, params: dict[str, Any]) -> float | None:
        """The persistence of fitted parameters, for a model that lets it reach 1."""
        return None

    def mean_row(self) -> Rows:
        """A fresh record of the conditional mean."""
        return means.mean_row(self.settings)

    def mean_params(self, centre: Rows) -> dict[str, Any]:
        """The conditional mean's share of `param_columns`."""
        return means.mean_params(centre, self.settings)

    def start_variance(self) -> float | None:
        """The variance to begin at, where the settings give or imply one."""
        return self.settings.initial_variance

    def frozen(self) -> Self:
        """The model that stays at this one's starting parameters, with a variance to start at."""
        level = self.start_variance() or SIMULATED_VARIANCE
        return type(self)(self.stored_settings() | {"learn": False, "initial_variance": level})

    def simulate(self, steps: int, rng: np.random.Generator) -> Sample:
        """Draw a series from the `frozen` model. A model with hidden state overrides this."""
        state, batch = self.frozen().template, driver.plain_steps(steps)
        batch["value"] = distributions.draw(state["core"]["law"], steps, rng)
        first = state["variance"].copy()
        out = driver.run_series(state, batch, np.zeros((steps, self.input_count)), generate=True)
        return Sample(batch["value"].copy(), np.concatenate([first, out["variance"]])[:steps], {})


def lagged(columns: Vector) -> Vector:
    """A parameter as it is shown: a number if it has one lag, and a list if it has several."""
    return columns[:, 0] if columns.shape[1] == 1 else columns


def first_row(columns: Any) -> Any:
    """The first row of nested columns as plain Python values, with None for NaN."""
    if isinstance(columns, dict):
        return {name: first_row(column) for name, column in columns.items()}
    if isinstance(columns, list):
        return [first_row(column) for column in columns]
    row = np.asarray(columns[0])
    return (np.where(np.isfinite(row), row, None) if row.dtype.kind == "f" else row).tolist()  # type: ignore[call-overload]
