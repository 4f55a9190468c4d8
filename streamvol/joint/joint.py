"""``joint`` for Python callers: an engine's records in, joint records out."""

import logging
import math
import os
from collections import Counter
from collections.abc import Iterable, Mapping
from typing import Any, Self

from streamvol import envelope
from streamvol.errors import InputError
from streamvol.joint import forecasts
from streamvol.joint.encode import plain
from streamvol.joint.engine import JointEngine
from streamvol.joint.lineup import END
from streamvol.joint.options import resolve
from streamvol.joint.weights import ONLY, read_weights

log = logging.getLogger(__name__)


class Joint:
    """Forecasts the covariance of many keys, as ``streamvol joint`` does.

    It takes the records of an `Engine`, and gives one record for each time. With each key's own
    volatility on the diagonal of ``D``, and a correlation ``R`` that is learned online::

        covariance = D R D

    It raises the alarm ``joint`` when the keys together leave their usual pattern.

    Parameters
    ----------
    options
        Any of the following, which are the options of ``streamvol joint``.
    keys
        A pattern such as ``"reactor/*"``, or a list of them. By default all keys, up to 1,000.
    matrix
        Whether records have ``keys`` and ``covariance``.
    weights
        Portfolios, as ``{name: {key: weight}}``. Or one, as ``{key: weight}``, or a table's path.
    risk
        The level of the portfolios' value at risk and expected shortfall, 0.99 by default.
    warmup
        The steps before it is ``ready`` and can raise an alarm, 100 by default.
    false_alarm_every
        The least mean number of steps between false alarms, 10,000 by default and at least 100.
    grace
        How far the records' times go past a step before it is closed without a key that has not
        reported. ``"1m"`` by default.
    expire
        A key with no record for so long, and for 20 steps, is left out. ``"14d"`` by default.

    Examples
    --------
    >>> import numpy as np, streamvol
    >>> noise = np.random.default_rng(1).multivariate_normal([0, 0], [[1, 0.6], [0.6, 1]], 2000)
    >>> times = np.arange("2020-01-01", 2000, dtype="M8[D]").repeat(2)
    >>> engine = streamvol.Engine("garch", input="return")
    >>> records = engine.process(["A", "B"] * 2000, times, noise.ravel())
    >>> last = streamvol.Joint(weights={"A": 0.5, "B": 0.5}).process(records)[-1]
    >>> round(last["mean_correlation"], 1), round(last["portfolios"][0]["variance"], 1)
    (0.6, 0.8)

    References
    ----------
    Engle (2002), "Dynamic conditional correlation", JBES 20. Engle and Kelly (2012), "Dynamic
    equicorrelation", JBES 30. Lowry, Woodall, Champ and Rigdon (1992), "A multivariate
    exponentially weighted moving average control chart", Technometrics 34.
    """

    def __init__(self, **options: Any) -> None:
        self._start(JointEngine(resolve(_with_weights(options))))

    def _start(self, engine: JointEngine) -> Self:
        self._engine = engine
        self._rejected: Counter[str] = Counter()
        return self

    def process(self, records: Any) -> list[dict[str, Any]]:
        """Take in records, and return those of the steps that they complete.

        Within one call, records may come in any order. Between calls a key may lag by the grace.
        A record that is late or cannot be used is skipped, and counted in `rejected`.

        Parameters
        ----------
        records
            What `Engine.process` returned, a data frame of it, or a list with a dict for each.

        Returns
        -------
        A dict for each time, with the fields that ``streamvol joint`` writes.

        Raises
        ------
        InputError
            If no record can be used, there are too many keys, or their times hardly coincide.

        Examples
        --------
        >>> import streamvol
        >>> days = ["2026-01-05", "2026-01-05", "2026-01-06", "2026-01-06"]
        >>> engine = streamvol.Engine("garch", input="return")
        >>> records = engine.process(["A", "B", "A", "B"], days, [0.01, 0.02, -0.01, -0.03])
        >>> [step["time"] for step in streamvol.Joint().process(records)]
        ['2026-01-05T00:00:00Z', '2026-01-06T00:00:00Z']
        """
        batch, lineup = forecasts.from_mappings(_rows(records)).by_time(), self._engine.lineup
        if batch.rejects and not len(batch.rows) and not lineup.names:
            raise InputError(
                f"no record can be used: {batch.rejects[0].cause}. Give the records of an Engine "
                "that was given times"
            )
        for row, reason, cause in sorted([*batch.rejects, *lineup.add(batch, 0.0).rejects]):
            if not self._rejected[reason]:
                log.warning("skipped record %d: %s. Joint.rejected counts any more", row, cause)
            self._rejected[reason] += 1
        return [] if lineup.one_by_one else self._advance(lineup.due(math.inf, 0.0))

    def flush(self) -> list[dict[str, Any]]:
        """Close every step that still waits for a key.

        Returns
        -------
        The records of those steps, as `process` gives them.

        Raises
        ------
        StreamvolError
            If only one key has come, or none of a key that has a weight.

        Examples
        --------
        >>> import streamvol
        >>> days = ["2026-01-05", "2026-01-05", "2026-01-06"]
        >>> engine, joint = streamvol.Engine("garch", input="return"), streamvol.Joint()
        >>> len(joint.process(engine.process(["A", "B", "A"], days, [0.01, 0.02, -0.01])))
        1
        >>> [step["time"] for step in joint.flush()]
        ['2026-01-06T00:00:00Z']
        """
        if self._engine.lineup.names:
            self._engine.check_keys()
        return self._advance(END)

    def _advance(self, until: int) -> list[dict[str, Any]]:
        was_ready = self._engine.basket.ready
        found = [plain(record) for records in self._engine.advance(until) for record in records]
        if self._engine.basket.ready > was_ready and (message := self._engine.unknown_weights()):
            log.warning("a portfolio has no figures yet: %s", message)
        return found

    @property
    def rejected(self) -> dict[str, int]:
        """How many records `process` has skipped, by reason. The counts are not saved.

        Examples
        --------
        >>> import streamvol
        >>> streamvol.Joint().rejected
        {}
        """
        return dict(self._rejected)

    def to_bytes(self) -> bytes:
        """The whole state, for `from_bytes`. These are the bytes of a ``joint --state`` file.

        Examples
        --------
        >>> import streamvol
        >>> streamvol.Joint().to_bytes()[:9]
        b'streamvol'
        """
        return self._engine.dump({})

    @classmethod
    def from_bytes(cls, data: bytes, **options: Any) -> Self:
        """The `Joint` that was saved, which carries on as if it had never stopped.

        Parameters
        ----------
        data
            What `to_bytes` gave.
        options
            Options to change, such as ``weights``. The rest come from the state.

        Examples
        --------
        >>> import streamvol
        >>> streamvol.Joint.from_bytes(streamvol.Joint().to_bytes(), matrix=True).process([])
        []
        """
        engine, _ = JointEngine.load(envelope.in_memory(data), _with_weights(options))
        return cls._start(cls.__new__(cls), engine)

    def __reduce__(self) -> tuple[Any, ...]:
        return Joint.from_bytes, (self.to_bytes(),)


def _with_weights(options: dict[str, Any]) -> dict[str, Any]:
    weights = options.get("weights")
    if isinstance(weights, str | os.PathLike):
        return options | {"weights": read_weights(os.fspath(weights))}
    if weights is not None and hasattr(weights, "items"):
        given = dict(weights.items())
        nested = all(hasattr(keys, "items") for keys in given.values())
        named = {n: dict(keys.items()) for n, keys in given.items()} if nested else {ONLY: given}
        return options | {"weights": named}
    return options


def _rows(records: Any) -> Iterable[object]:
    """A mapping for each record, whether they are given as columns or one by one."""
    if not isinstance(records, Mapping) and not hasattr(records, "columns"):
        if not isinstance(records, Iterable) or isinstance(records, str | bytes):
            raise InputError(
                f"records are columns or a list of dicts, not {type(records).__name__}"
            )
        return records
    if isinstance(records, Mapping) and isinstance(records.get("key"), str):
        return [records]
    names = [name for name in ("key", "time", *forecasts.NUMBERS) if name in records]
    if not names or len({len(records[name]) for name in names}) > 1:
        raise InputError("records need columns such as key, time and variance, of one length")
    columns = (records[name] for name in names)
    return (dict(zip(names, row, strict=True)) for row in zip(*columns, strict=True))
