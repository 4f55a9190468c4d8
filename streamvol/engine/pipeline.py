"""From steps to records: the season, the model, its correction, risk and alarms, in that order."""

from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamvol.engine import correction, latest_forecast, pace, risk
from streamvol.engine.alarms.watch import Alarms
from streamvol.engine.bank import Bank
from streamvol.engine.markets.timetable import Timetable
from streamvol.engine.records import Columns
from streamvol.engine.sampling import periods
from streamvol.engine.season import day, factor
from streamvol.jit import Rows, Vector
from streamvol.models.common import distributions, driver, means
from streamvol.models.common.settings import Settings
from streamvol.models.common.spec import ModelSpec
from streamvol.options.engine import Options

_TRACE_BYTES = 1 << 22  # A round figure that bounds the memory of --detail.


class Pipeline:
    """The stages after sampling. ``templates`` has the starting record of each one's state."""

    def __init__(self, options: Options, model: ModelSpec[Settings], timetable: Timetable) -> None:
        self._options, self._model, self._timetable = options, model, timetable
        self._period, self._is_level = options.period, options.input == "level"
        self._levels = () if self._is_level else options.risk
        self._is_ged = distributions.is_ged(model.template["core"]["law"])
        self._alarms = Alarms(options)
        self._priors = day.prior_variances(self._period) if options.seasonal else None
        self.templates = {
            **({"season": factor.season_row(self._period)} if options.seasonal else {}),
            "model": model.template,
            **({"correction": correction.correction_row()} if model.settings.learn else {}),
            "outlook": latest_forecast.latest_row(float(model.template["variance"][0])),
            **({} if self._is_level else {"pace": pace.pace_row()}),
            **{risk.part_name(level): risk.risk_row() for level in self._levels},
            "alarms": self._alarms.template,
        }
        self.upgrades = {"season": partial(day.upgrade, self._period)}

    def run(self, bank: Bank, steps: Rows, ends: Rows, inputs: Vector) -> Columns:
        """Take the steps into the bank, and return the columns of their records."""
        rows, options, size = bank.rows, self._options, len(steps)
        times = np.ascontiguousarray(ends["time"])
        factors, closures = self._season(rows, steps, ends)
        forecasts = np.empty(size, driver.FORECASTS)
        variances = np.empty((size, options.horizon if options.horizon > 1 else 0))
        detail = self._forecast(bank, steps, inputs, forecasts, variances)
        corrections = np.ones(size)
        if "correction" in self.templates:
            for span, states, some in bank.visit("correction", steps):
                given = (states, some, ends[span], closures[span], options.intraday)
                correction.correct(*given, forecasts[span], variances[span], corrections[span])
        yearly = {"annual_volatility": self._annual(rows, steps, ends, forecasts)}
        if options.horizon > 1:
            variances = variances * factors if self._period else variances
            ar = detail.get("params", {}).get("ar")
            yearly["total_variance"] = means.variance_of_sum(variances, ar)

        seq, ready = np.empty(size, np.int64), np.empty(size, bool)
        z, variance = np.empty(size), np.empty(size)
        annual, totals = yearly["annual_volatility"], yearly.get("total_variance", np.empty(0))
        scored = (rows["outlook"], steps, forecasts, factors, annual, totals, options.warmup)
        latest_forecast.publish(*scored, seq, z, variance, ready)
        volatility = np.sqrt(variance)
        columns: Columns = {
            "seq": seq,
            "time": times.view("datetime64[ns]"),
            "value": np.ascontiguousarray(steps["value"]),
            "z": z,
            "mean": np.ascontiguousarray(forecasts["mean"]),
            "variance": variance,
            "volatility": volatility,
            **self._risk(rows, steps, forecasts, volatility, ready),
        }
        if options.horizon > 1:
            columns["variances"] = variances
        if options.every != "tick":
            columns["ticks"] = np.ascontiguousarray(ends["ticks"])
        columns["ready"] = ready
        alarms, explained = self._alarms.watch(rows["alarms"], steps, forecasts, ready)
        columns["alarms"] = alarms.pop("alarms")
        if options.detail:
            if options.seasonal:
                detail["time_of_day" if options.intraday else "time_of_week"] = factors[:, 0]
            columns["detail"] = detail | {"correction": corrections} | explained
        return columns | yearly | alarms

    def _season(
        self, rows: dict[str, Rows], steps: Rows, ends: Rows
    ) -> tuple[Vector, NDArray[np.bool_]]:
        """Set each step's scale. Return the factors of those ahead, and if a closure is next."""
        options, size = self._options, len(steps)
        if not self._period:
            return np.empty((size, 0)), np.empty(0, bool)
        slots, factors = np.ascontiguousarray(steps["slot"]), np.empty((size, options.horizon))
        starts = np.empty((size, 1 + options.horizon), np.int64)
        table = self._timetable.table_around(ends["time"])
        periods.look_ahead(rows["sampler"], table, self._period, steps, ends, starts, factors)
        closures = (starts[:, 1] > ends["time"]) & options.intraday
        if (priors := self._priors) is not None:
            local = self._timetable.local_times(slots, starts)
            given = (rows["season"], steps, ends, local, self._period, priors, self._is_level)
            factor.adjust(*given, factors)
        return factors, closures

    def _annual(self, rows: dict[str, Rows], steps: Rows, ends: Rows, forecasts: Rows) -> Vector:
        annual = np.full(len(steps), np.nan)
        if "pace" in rows:
            given = self._options.steps_per_year or 0.0
            expected = self._timetable.steps_per_year(steps["slot"], ends["time"].copy())
            pace.annualise(rows["pace"], steps, ends, forecasts, given, expected, annual)
        return annual

    def _forecast(
        self, bank: Bank, steps: Rows, inputs: Vector, forecasts: Rows, variances: Vector
    ) -> Columns:
        """Step the model, and return the detail if it is wanted, or needed for its lags."""
        pieces: list[Columns] = []
        for span, states, some in bank.visit("model", steps):
            pieces += self._advance(states, some, inputs[span], forecasts[span], variances[span])
        return dict(_joined(pieces)) if pieces else {}

    def _advance(
        self, states: Rows, steps: Rows, inputs: Vector, forecasts: Rows, variances: Vector
    ) -> list[Columns]:
        """`_forecast`, for steps whose records are ``states``. The detail is in pieces."""
        if not (self._options.detail or (self._options.horizon > 1 and self._model.settings.lags)):
            driver.advance(states, steps, inputs, forecasts, variances, states[:0], False)
            return []
        # Detail is read from a copy of the state after each step, a few megabytes at a time.
        chunk, pieces = max(_TRACE_BYTES // states.itemsize, 1), []
        for start in range(0, max(len(steps), 1), chunk):
            part = slice(start, start + chunk)
            trace = np.empty(len(steps[part]), states.dtype)
            driver.advance(
                states, steps[part], inputs[part], forecasts[part], variances[part], trace, False
            )
            pieces.append(_joined([self._model.detail_columns(trace)]))
        return pieces

    def _risk(
        self, rows: dict[str, Rows], steps: Rows, forecasts: Rows, volatility: Vector, ready: Any
    ) -> Columns:
        size, correcting = len(steps), self._model.settings.learn
        found = []
        for level in self._levels:
            states, table = rows[risk.part_name(level)], risk.quantile_table(level, self._is_ged)
            at_risk, shortfall = np.empty(size), np.empty(size)
            given = (states, steps, forecasts, volatility, ready, table, 1 - level, correcting)
            risk.assess(*given, at_risk, shortfall)
            found.append({"value_at_risk": at_risk, "expected_shortfall": shortfall})
        if not found:
            return {name: np.full(size, np.nan) for name in ("value_at_risk", "expected_shortfall")}
        if len(found) == 1:
            return found[0]
        pairs = zip(self._levels, found, strict=True)
        return found[0] | {"risk": [{"level": np.full(size, p)} | at for p, at in pairs]}


def _joined(pieces: list[Any]) -> Any:
    """Nested columns end to end, as arrays of their own."""
    if isinstance(pieces[0], dict):
        return {name: _joined([piece[name] for piece in pieces]) for name in pieces[0]}
    if isinstance(pieces[0], list):
        return [_joined(list(group)) for group in zip(*pieces, strict=True)]
    return np.concatenate(pieces)
