"""The engine as every source drives it: a batch of ticks in, a batch of records out."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamvol.engine.alarms import hours
from streamvol.engine.bank import Bank
from streamvol.engine.markets.timetable import Timetable
from streamvol.engine.ordering import HeldTicks, Released
from streamvol.engine.ordering.bars import bars_row
from streamvol.engine.pipeline import Pipeline
from streamvol.engine.records import Records, Reject
from streamvol.engine.sampling import ids, sampler
from streamvol.engine.sampling.open_step import STEP_ENDS
from streamvol.engine.validation import find_invalid
from streamvol.errors import InputError, SettingsError
from streamvol.jit import Ints, Rows, Vector
from streamvol.models.common.driver import STEPS
from streamvol.models.common.spec import first_row
from streamvol.models.registry import model_spec
from streamvol.options.engine import Options
from streamvol.text import quoted
from streamvol.ticks import NO_TIME, OPTIONAL_COLUMNS, Ticks

_NO_IDS = ids.ids_row()[:0]
_IN_PLACE = np.empty(0, np.int64)


class BatchEngine:
    """The engine behind files, Kafka, the backtest and the public `Engine`.

    It makes a fixed number of compiled calls for a batch, however many keys there are.
    """

    def __init__(self, options: Options) -> None:
        self.options = options
        self.model = model_spec(options.model, options.model_settings())
        self._input_count = options.regressors + options.disturbance * options.tick_count
        if self.model.input_count != self._input_count:
            raise SettingsError(
                f"the model's settings call for {self.model.input_count} explanatory variable(s) "
                f"or disturbance(s) in each step, and the options supply {self._input_count}. "
                "Each needs a --regressor; the setting m needs --disturbance, and --every m"
            )
        self._rule = sampler.rule_of(options)
        self.timetable = Timetable(options)
        self._pipeline = Pipeline(options, self.model, self.timetable)
        seen = {"ids": ids.ids_row()} if options.dedupe else {}
        timing = {"sampler": sampler.sampler_row(options), "hours": hours.hours_row()}
        templates = timing | seen | self._pipeline.templates | {"bars": bars_row()}
        self.bank = Bank(templates, self._pipeline.upgrades)
        self.held = HeldTicks()

    def stored_options(self) -> dict[str, Any]:
        """Every option and model setting, so that no default is needed to read the state."""
        return self.options.model_dump(mode="json") | {"set": self.model.stored_settings()}

    def advance(self, ticks: Ticks, last: bool = False) -> Records:
        """Take in a batch. A bad tick is skipped, and listed in the result's rejects.

        If this is the ``last`` batch of an input that will not go on, nothing stays held back.
        """
        self._check_columns(ticks)
        bad, rejects = find_invalid(ticks, self.options)
        slots = self._slots(ticks, bad, rejects)
        self.bank.mark_changed(slots[slots >= 0] if rejects else slots)
        if not (self.options.grace or ticks.bars is not None or len(self.held)):
            return self._sample(Released(ticks, _IN_PLACE), rejects, slots)
        verdicts = np.zeros(len(ticks), np.uint8)
        if self.options.dedupe and ticks.ids is not None:
            ids.find_repeats(self.bank.rows["ids"], slots, _plain(ticks.ids, np.uint64), verdicts)
            rejects += _rejects_of(ticks, verdicts)
        rows = np.flatnonzero((slots >= 0) & (verdicts == 0))
        fresh = replace(ticks if len(rows) == len(ticks) else ticks.take(rows), ids=None)
        released = self.held.pass_through(fresh, rows, self.bank, self.options)
        return self._sample(
            self.held.release_all(self.bank, released) if last else released, rejects
        )

    def close_periods(self) -> Records:
        """Release what is held back, and end every key's open period, as ``--flush`` does."""
        return self._sample(self.held.release_all(self.bank), [], close=True)

    def forget(self, keys: Sequence[str]) -> None:
        """Drop all that is known and held of these keys."""
        self.bank.release(keys)
        self.held.forget(set(keys))

    def describe(self, key: str) -> dict[str, Any]:
        """One key's state for people, as plain values."""
        if (slot := self.bank.slot_of.get(key)) is None:
            raise InputError(f"the state has no key {quoted(key)}")
        rows = self.bank.take(np.array([slot]))
        latest, clock = rows["outlook"], int(rows["sampler"]["clock"]["now"][0])
        columns = {
            "seq": latest["seq"],
            "ready": latest["ready"] != 0,
            "mean": latest["mean"],
            "variance": latest["variance"],
            "volatility": np.sqrt(latest["variance"]),
            "open_ticks": rows["sampler"]["ticks"],
            "detail": self.model.detail_columns(rows["model"]),
        }
        time = None if clock == NO_TIME else _stamp(clock)
        return {"key": key, "model": self.options.model, "time": time, **first_row(columns)}

    def _check_columns(self, ticks: Ticks) -> None:
        found = 0 if ticks.regressors is None else ticks.regressors.shape[1]
        if len(ticks) and found != self.options.regressors:
            raise InputError(
                f"the ticks have {found} explanatory variable(s), "
                f"and the option regressors says {self.options.regressors}"
            )
        if (ticks.high is None) != (ticks.low is None):
            raise InputError("high and low go together: give both, or neither")
        if self.options.input != "price" and not (ticks.open is None and ticks.high is None):
            raise InputError(
                f"open, high and low go with prices, and input is {self.options.input}"
            )
        if len(ticks) and self.options.disturbance != (ticks.disturbance is not None):
            raise InputError("the option disturbance and a column of disturbances go together")

    def _slots(self, ticks: Ticks, bad: NDArray[np.bool_], rejects: list[Reject]) -> Ints:
        """Each tick's slot, or -1. New keys get theirs in the order of their first good ticks."""
        slots = self.bank.find(ticks.names)[ticks.codes]
        if (new := (slots < 0) & ~bad).any():
            codes, first = np.unique(ticks.codes[new], return_index=True)
            names = dict.fromkeys(ticks.names[code] for code in codes[np.argsort(first)].tolist())
            self.bank.add(list(names)[: max(self.options.max_keys - len(self.bank), 0)])
            slots = self.bank.find(ticks.names)[ticks.codes]
            cause = f"its key is new, and the limit of {self.options.max_keys:,} keys is reached"
            rows = np.flatnonzero((slots < 0) & ~bad).tolist()
            rejects += [Reject(row, "too_many_keys", cause) for row in rows]
        slots[bad] = -1
        return slots

    def _sample(
        self, given: Released, rejects: list[Reject], slots: Ints | None = None, close: bool = False
    ) -> Records:
        """Make steps of ticks, and records of the steps. ``slots`` are the ticks', if known."""
        ticks, rows, keys = given.ticks, self.bank.rows, len(self.bank)
        was_held = slots is None
        if slots is None:
            self.bank.mark_changed(slots := self.bank.find(ticks.names)[ticks.codes])
        size = len(ticks) + (keys if close or len(given.sweeps) else 0)
        steps, ends = np.empty(size, STEPS), np.empty(size, STEP_ENDS)
        inputs, verdicts = np.empty((size, self._input_count)), np.zeros(len(ticks), np.uint8)
        times = _plain(ticks.times, np.int64)
        table = self.timetable.table(self.bank.names, times)
        arguments: Any = [rows["sampler"], rows.get("ids", _NO_IDS), self._rule, table, slots]
        arguments += [times, _plain(ticks.values, np.float64)]
        arguments += [
            _plain(getattr(ticks, n), c.dtype, c.axes) for n, c in OPTIONAL_COLUMNS.items()
        ]
        arguments += [verdicts, steps, ends, inputs, given.sweeps, given.arrivals]
        arguments += [np.zeros(keys if len(given.sweeps) else 0, np.int64)]
        arguments += [tally := np.zeros(1, np.int64)]
        count = sampler.sample(*arguments)
        hours.record_activity(rows["hours"], slots, times, verdicts)
        if close:
            rest = (steps[count:], ends[count:], inputs[count:])
            count += sampler.close_all(rows["sampler"], self._rule, table, *rest)
        late = _rejects_of(ticks, verdicts) if verdicts.any() else []
        if was_held:
            self.bank.mark_changed(steps["slot"][:count])
            ends["row"][:count] = np.append(given.rows, -1)[ends["row"][:count]]
            late = [reject._replace(row=int(given.rows[reject.row])) for reject in late]
        records = self._records(steps[:count], ends[:count], inputs[:count], sorted(rejects + late))
        return replace(records, ignored_ranges=int(tally[0])) if tally[0] else records

    def _records(self, steps: Rows, ends: Rows, inputs: Vector, rejects: list[Reject]) -> Records:
        columns = self._pipeline.run(self.bank, steps, ends, inputs)
        slots, rows = steps["slot"].copy(), ends["row"].copy()
        return Records(self.options.model, self.bank.names, slots, rows, columns, rejects)


def _plain(column: NDArray[Any] | None, dtype: type[np.generic], axes: int = 1) -> NDArray[Any]:
    """The column as a contiguous, writable array: any other kind would be compiled for anew."""
    if column is None:
        return np.empty((0,) * axes, dtype)
    usable = column.dtype == dtype and column.flags.carray
    return column if usable else np.array(column, dtype, order="C")


def _rejects_of(ticks: Ticks, verdicts: NDArray[np.uint8]) -> list[Reject]:
    late = np.flatnonzero(verdicts == sampler.LATE).tolist()
    repeated = np.flatnonzero(verdicts == ids.DUPLICATE).tolist()
    cause = "it is late: its time, {}, is before that of an earlier tick of its key"
    return [Reject(row, "late", cause.format(_stamp(ticks.times[row]))) for row in late] + [
        Reject(row, "duplicate", "its id has been seen already") for row in repeated
    ]


def _stamp(time: int) -> str:
    return str(np.datetime64(int(time), "ns")).rstrip("0").rstrip(".") + "Z"
