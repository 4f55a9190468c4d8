"""The engine for Python callers: arrays in, columns out."""

import logging
import os
from collections import Counter
from typing import Any, Self

from streamvol import envelope
from streamvol.engine import frames, snapshot
from streamvol.engine.batch import BatchEngine
from streamvol.engine.markets.hours_check import HoursCheck
from streamvol.engine.records import HELD_TICK, Records
from streamvol.errors import SettingsError
from streamvol.models.common.model import Model, state_of
from streamvol.models.registry import check_name, model_spec
from streamvol.options.engine import Options, resolve

log = logging.getLogger(__name__)


class Engine:
    """Forecasts the variance of any number of series, as ``streamvol run`` does.

    Each key has a model of its own. The engine makes steps of a key's ticks, and gives one record
    for each step: the variance of the next step, its value at risk, and any alarms. For prices
    ``P``, a time-of-day factor ``s`` and the model's forecast ``h``::

        value[t] = ln(P[t] / P[t-1])
        variance[t] = s[t+1] h[t+1],   where the model learns from value[t] / sqrt(s[t])

    The same ticks give the same bits, however they are split among calls of `process`.

    Parameters
    ----------
    model
        A model's name, ``"auto"`` by default. Or a `Model`, whose settings every key starts from:
        what it has learned is not copied.
    options
        Any of the following, which are the options of ``streamvol run``.
    set
        The model's settings, as a dict.
    input
        What a value is: a ``"price"`` (the default), a ``"return"``, or a ``"level"`` such as a
        sensor's reading, whose mean is learned too.
    every
        What makes a step: each ``"tick"`` (the default), a number of ticks, or a duration such as
        ``"5m"``.
    max_gap
        A duration. No return is taken across a longer gap. By default such gaps are learned. It
        needs a duration for ``every``.
    grace
        A duration. Ticks that are up to so late are put back in order, and a quiet key's period
        is closed once the stream is so far past its end. `flush` releases what is held.
    day_end
        Where days and weeks are cut, as ``"17:00"`` on the clock of ``timezone``.
    calendar
        An exchange whose hours and holidays the periods follow, such as ``"XNYS"``. Or a list of
        ``"PATTERN=NAME"``, or a dict of them, for the keys that match.
    bar_stamp
        Which end of its bar a tick's time names: ``"start"`` (the default) or ``"end"``.
    season
        Whether to learn a factor for the time of day and of week, for periods of up to a day.
        True by default.
    timezone
        The zone whose clock gives the time of day, ``"UTC"`` by default.
    risk
        The level of the value at risk and expected shortfall, or a list of up to 16. 0.99 by
        default.
    horizon
        How many steps to forecast, from 1 (the default) to 1,000. With more than one, records
        have ``variances`` and ``total_variance``.
    steps_per_year
        For ``annual_volatility``. By default it is learned from the times.
    detail
        Whether records have ``detail``: the parameters and the model's own figures.
    warmup
        The steps before a key is ``ready`` and can raise alarms, 100 by default.
    false_alarm_every
        The least mean number of steps between false alarms of one kind on one key, 10,000 by
        default and at least 100.
    freeze_baseline
        Take each key's first so many steps as the alarms' reference period, as on a control chart.
        At least 20.
    surge_limit
        How many times its running mean the variance forecast must be to raise ``surge``, 3.4 by
        default. It is not used with ``input="level"``.
    regressors
        How many explanatory variables of the mean come with each tick, 0 by default.
    disturbance
        Whether a measured disturbance comes with each tick, for the model ``multirate``. That model
        and ``input="level"`` are then the defaults.
    dedupe
        Whether the state remembers ids, for a later run with ``--id``. `process` takes no ids.
    max_keys
        The most keys to hold, 1,000,000 by default. Ticks of any further key are rejected.

    Examples
    --------
    >>> import streamvol
    >>> engine = streamvol.Engine("garch")
    >>> records = engine.process(["A", "A", "B", "A"], None, [100.0, 101.0, 50.0, 100.5])
    >>> list(records["key"]), records["seq"].tolist()
    (['A', 'A'], [1, 2])
    >>> records["volatility"].round(4).tolist()
    [0.01, 0.0079]

    References
    ----------
    Each model's class names its paper. The value at risk corrects itself as in Gibbs and Candès
    (2021), "Adaptive conformal inference under distribution shift". The shift alarms use Page
    (1954), "Continuous inspection schemes", Biometrika 41.
    """

    def __init__(self, model: str | Model | None = None, **options: Any) -> None:
        if isinstance(model, Model):
            if state_of(model).row["steps"][0]:
                log.warning(
                    "the engine takes the model's settings, and not what it has learned: "
                    "give the history to Engine.process"
                )
            given = state_of(model).spec.given_settings()
            options["set"] = given | dict(options.get("set") or {})
            model = model.name
        name = check_name("auto" if model is None else model)
        for option in options.keys() - Options.model_fields.keys():
            if option in model_spec(name, {}).settings_class.model_fields:
                raise SettingsError(
                    f"{option} is a model setting: give it as set={{{option!r}: ...}}"
                )
        self._start(BatchEngine(resolve({"model": model, **options})))

    def _start(self, batch_engine: BatchEngine) -> Self:
        self._batch_engine = batch_engine
        self._rejected: Counter[str] = Counter()
        self._warned_of_zone, self._hours = False, HoursCheck()
        return self

    def process(
        self,
        keys: Any,
        times: Any,
        values: Any,
        *,
        breaks: Any = None,
        disturbance: Any = None,
        regressors: Any = None,
        open: Any = None,
        high: Any = None,
        low: Any = None,
        variance_regressor: Any = None,
    ) -> dict[str, Any]:
        """Take in ticks, oldest first, and return the records of the steps that they complete.

        A tick that is late or cannot be used is skipped, and counted in `rejected`.

        Parameters
        ----------
        keys
            The series of each tick, or one name for all, or None.
        times
            Datetimes, ISO text or epoch numbers, or None. A time without a zone is UTC.
        values
            Prices, returns or readings. NaN is a heartbeat, which only moves its key's clock.
        breaks
            True where no return may span from the key's tick before, as at a split or a roll.
        disturbance
            The measured disturbance of each tick, with the option of that name.
        regressors
            A row of explanatory variables for each tick, with the option of that name.
        open, high, low
            The other prices of each bar, whose close is in ``values``. NaN where one is unknown.
        variance_regressor
            A positive quantity that may help to forecast the variance, such as an implied
            volatility. It must be known by the time of its tick.

        Returns
        -------
        A dict with a column for each field of a record, fit for a pandas or polars data frame.
        NaN and NaT stand for null.

        Raises
        ------
        InputError
            If the columns differ in length, or the times mostly fall. No tick is then taken.

        Examples
        --------
        >>> import streamvol
        >>> engine = streamvol.Engine("garch", every="1m")
        >>> times = ["2026-01-05T14:30:00", "2026-01-05T14:30:40", "2026-01-05T14:31:10"]
        >>> records = engine.process("A", times, [100.0, 102.0, 101.0])
        >>> str(records["time"][0])[:19], records["value"].round(4).tolist()
        ('2026-01-05T14:31:00', [0.0198])
        """
        optional = {"breaks": breaks, "disturbance": disturbance, "regressors": regressors}
        optional |= {"open": open, "high": high, "low": low}
        optional["variance_regressor"] = variance_regressor
        ticks = frames.as_ticks(keys, times, values, **optional)
        if (zone := self._batch_engine.options.timezone) != "UTC" and frames.lack_zone(times):
            if not self._warned_of_zone:
                log.warning(
                    "times without a zone are taken as UTC: timezone=%r only sets the clock of the "
                    "time of day. If they are local times, give them their zone, as pandas' "
                    "tz_localize does",
                    zone,
                )
            self._warned_of_zone = True
        engine = self._batch_engine
        records = self._counted(engine.advance(ticks))
        self._hours.add(ticks, engine.options, engine.timetable)
        return frames.as_columns(records)

    def _counted(self, records: Records) -> Records:
        for row, reason, cause in records.rejects:
            if not self._rejected[reason]:
                tick = f"tick {row}" if row >= 0 else HELD_TICK
                log.warning("skipped %s: %s. Engine.rejected counts any more", tick, cause)
            self._rejected[reason] += 1
        return records

    def flush(self) -> dict[str, Any]:
        """Release the ticks that ``grace`` holds, and close every open period.

        Returns
        -------
        The records of those periods, as `process` gives them.

        Examples
        --------
        >>> import streamvol
        >>> engine = streamvol.Engine("garch", every="1m")
        >>> len(engine.process("A", [1_767_623_400, 1_767_623_420], [100.0, 102.0])["seq"])
        0
        >>> engine.flush()["ticks"].tolist()
        [2]
        """
        return frames.as_columns(self._counted(self._batch_engine.close_periods()))

    @property
    def rejected(self) -> dict[str, int]:
        """How many ticks `process` has skipped, by reason. The counts are not saved.

        Examples
        --------
        >>> import streamvol
        >>> engine = streamvol.Engine("garch")
        >>> records = engine.process("A", None, [100.0, -1.0, 101.0])
        >>> engine.rejected
        {'bad_price': 1}
        """
        return dict(self._rejected)

    def to_bytes(self) -> bytes:
        """The whole state, with its options and a checksum, for `from_bytes`.

        These are the bytes of a ``--state`` file. Every later release opens them.

        Examples
        --------
        >>> import streamvol
        >>> streamvol.Engine("garch").to_bytes()[:9]
        b'streamvol'
        """
        return snapshot.dump(self._batch_engine, {})

    @classmethod
    def from_bytes(cls, data: bytes, **options: Any) -> Self:
        """The engine that was saved, which carries on as if it had never stopped.

        Parameters
        ----------
        data
            What `to_bytes` gave.
        options
            Options to change, such as ``horizon`` or ``risk``. The rest come from the state.

        Raises
        ------
        StateError
            If the state is damaged, or an option differs from one that it was learned under, such
            as ``model`` or ``every``.

        Examples
        --------
        >>> import streamvol
        >>> engine = streamvol.Engine("garch")
        >>> records = engine.process("A", None, [100.0, 101.0])
        >>> again = streamvol.Engine.from_bytes(engine.to_bytes())
        >>> again.process("A", None, [100.5])["seq"].tolist()
        [2]
        """
        return cls._start(cls.__new__(cls), snapshot.load(envelope.in_memory(data), options)[0])

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the state to a file, for `load` or for ``streamvol run --state``.

        Parameters
        ----------
        path
            The file. After any crash it holds either its old bytes or all of the new ones.

        Examples
        --------
        >>> import pathlib, streamvol
        >>> engine = streamvol.Engine("garch")
        >>> engine.save("engine.state")
        >>> pathlib.Path("engine.state").read_bytes() == engine.to_bytes()
        True
        """
        snapshot.save_file(path, self._batch_engine, {})

    @classmethod
    def load(cls, path: str | os.PathLike[str], **options: Any) -> Self:
        """The engine that a file holds. It raises a StateError as `from_bytes` does.

        Parameters
        ----------
        path
            A file that `save` or ``streamvol run --state`` wrote.
        options
            Options to change. The rest come from the file.

        Examples
        --------
        >>> import streamvol
        >>> streamvol.Engine("garch", input="return").save("engine.state")
        >>> engine = streamvol.Engine.load("engine.state", horizon=3)
        >>> len(engine.process("A", None, [0.01])["variances"][0])
        3
        """
        return cls._start(cls.__new__(cls), snapshot.load_file(path, options)[0])

    def __reduce__(self) -> tuple[Any, ...]:
        return Engine.from_bytes, (self.to_bytes(),)
