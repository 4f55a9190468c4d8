"""What every source of ``joint`` drives: a lineup that feeds a basket, and their saved state."""

import io
import logging
from collections.abc import Callable, Iterator, Mapping
from typing import Any, BinaryIO, Self

import numpy as np

from streamvol import envelope
from streamvol.errors import InputError, SettingsError
from streamvol.jit import Rows
from streamvol.joint.basket import Basket
from streamvol.joint.coincidence import JUDGED_STEPS, Coincidence
from streamvol.joint.lineup import END, Lineup
from streamvol.joint.options import JointOptions, resolve
from streamvol.joint.part import Part
from streamvol.joint.portfolios import Portfolios
from streamvol.sinks import jsonl
from streamvol.text import choices, quoted

log = logging.getLogger(__name__)

KIND = "joint"
_RECORDS_AT_ONCE = 20_000  # A round figure that bounds memory, and the delay of a stop.
_CELLS_AT_ONCE = 1_000_000  # The same, of matrices.
_OBSERVED = ["value", "mean", "variance"]


class JointEngine:
    """Add records to ``lineup``, ask it what is due, and `advance` to that time."""

    def __init__(self, options: JointOptions) -> None:
        self.options = options
        self.lineup, self.basket = Lineup(options), Basket(options)
        self._coincidence, self._warned_of_rivals = Coincidence(), False

    def advance(self, until: int) -> Iterator[list[dict[str, Any]]]:
        """Close the steps up to this time. The state may be saved between the lists of records."""
        lineup, basket = self.lineup, self.basket
        most = _RECORDS_AT_ONCE
        if self.options.matrix:
            most = min(most, _CELLS_AT_ONCE // max(len(lineup.names), 1))
        while len(rows := lineup.next_steps(until, most)):
            distinct = self._distinct(rows)
            times, starts = np.unique(distinct["time"], return_index=True)
            steps = np.split(distinct, starts[1:])
            if basket.seq < JUDGED_STEPS:
                last = until == END and len(rows) == len(lineup)
                self._coincidence.add(steps, lineup.keys["latest"], lineup.names, last)
            pairs = zip(jsonl.time_texts(times), steps, strict=True)
            records = [basket.step(time, step, lineup.names) for time, step in pairs]
            lineup.close(rows, basket.names)
            yield records

    def _distinct(self, rows: Rows) -> Rows:
        """Keep the first of a key's records for one time."""
        rows = rows[np.lexsort((rows["key"], rows["time"]))]
        again = (rows[1:][["time", "key"]] == rows[:-1][["time", "key"]]).nonzero()[0] + 1
        rivals = again[rows[again][_OBSERVED] != rows[again - 1][_OBSERVED]]
        if len(rivals) and not self._warned_of_rivals:
            self._warned_of_rivals = True
            log.warning(
                "%s has different records for %s. Of such records the first is used: give `run` "
                "--every, and keep different runs' records apart",
                quoted(self.lineup.names[rows["key"][rivals[0]]]),
                jsonl.time_texts(rows["time"][rivals[:1]])[0],
            )
        return np.delete(rows, again)

    def unknown_weights(self) -> str | None:
        """A message that names the keys which have a weight and have never come, if any."""
        weighted = dict.fromkeys(key for keys in self.options.weights.values() for key in keys)
        if not (unknown := [key for key in weighted if self.lineup.code_of(key) is None]):
            return None
        listed = ", ".join(map(quoted, unknown[:10])) + (", and more" if unknown[10:] else "")
        known = choices(unknown[0], self.lineup.names)
        return f"--weights names {listed}, for which no record has come; {known}"

    def check_keys(self) -> None:
        """Once all keys are known: refuse too few, or a weight on one that never came."""
        if len(names := self.lineup.names) < 2:
            found = f"only {quoted(names[0])}" if names else "none"
            chosen = " that --keys matches" if self.options.keys else ""
            raise InputError(
                f"joint needs two keys or more, and the records have {found}{chosen}. For a file "
                "with a column for each key, repeat --value in `run`"
            )
        if message := self.unknown_weights():
            raise SettingsError(message)

    def _parts(self) -> dict[str, Part]:
        basket = self.basket
        inner = {"correlation": basket.correlation, "chart": basket.chart}
        return {"lineup": self.lineup, "basket": basket, **inner, "portfolios": basket.portfolios}

    def dump(self, source: Mapping[str, Any]) -> bytes:
        """The state as bytes. ``source`` is the caller's note of where its output stands."""
        return self.freeze()(source)

    def freeze(self) -> Callable[[Mapping[str, Any]], bytes]:
        """A `dump` of the state as it is now, for a note that is known only later."""
        self.lineup.sorted()
        payload, listed = io.BytesIO(), {}
        for name, part in self._parts().items():
            listed[name] = list(arrays := part.arrays())
            for array in arrays.values():
                np.save(payload, array, allow_pickle=False)
        header: dict[str, Any] = {"options": self.options.model_dump(), "arrays": listed}
        header |= {"keys": list(self.lineup.names), "members": list(self.basket.names)}
        saved = payload.getvalue()
        return lambda source: envelope.seal(KIND, header | {"source": dict(source)}, saved)

    @classmethod
    def load(cls, file: BinaryIO, given: Mapping[str, Any]) -> tuple[Self, dict[str, Any]]:
        """The engine under the ``given`` options, and the note that was saved with it."""
        header, _ = envelope.unseal_file(KIND, file)
        saved = resolve(header["options"])
        engine = cls(resolve(given, header["options"]))
        engine.lineup.names, engine.basket.names = header["keys"], header["members"]
        parts = engine._parts() | {"portfolios": (earlier := Portfolios(saved.weights, saved.risk))}
        for name, arrays in header["arrays"].items():
            parts[name].restore({one: np.load(file, allow_pickle=False) for one in arrays})
        engine.basket.portfolios.carry_on(earlier, saved.weights, saved.risk)
        return engine, header["source"]
