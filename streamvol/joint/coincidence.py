"""Whether the keys' times coincide often enough to learn anything from them together."""

import logging
from collections.abc import Sequence

import numpy as np

from streamvol.errors import InputError
from streamvol.jit import Ints, Rows
from streamvol.text import quoted

log = logging.getLogger(__name__)

JUDGED_STEPS = 1000  # A round figure: a job that has taken so many steps is no longer judged.
_LEAST_SHARE = 0.1  # tuned: of the other keys, the least share that a step must have on average
_ENOUGH, _ENOUGH_AT_THE_END = 50, 5  # tuned: the steps that a verdict needs


class Coincidence:
    """Refuses times that hardly ever coincide, and warns of groups of keys that never do."""

    def __init__(self) -> None:
        self._steps = self._met = self._could = 0
        self._alone = -1  # The key that had the last step to itself.
        self._counts: dict[int, int] = {}
        self._groups: dict[int, int] = {}  # Keys that have met, also through others, share one.
        self._warned = False

    def add(self, steps: Sequence[Rows], latest: Ints, names: Sequence[str], last: bool) -> None:
        """Judge the next steps. ``latest`` is each key's latest time."""
        for step in steps:
            time, keys = int(step["time"][0]), step["key"].tolist()
            for key in keys:
                self._counts[key] = self._counts.get(key, 0) + 1
                self._groups.setdefault(key, key)
            if len(met := {self._groups[key] for key in keys}) > 1:
                self._groups = {k: min(met) if g in met else g for k, g in self._groups.items()}
            live = int(np.count_nonzero(latest[list(self._groups)] >= time))
            alone = keys[0] if len(keys) == 1 else -1
            # One key that goes on while the others' market is closed says nothing.
            if live > 1 and not alone == self._alone >= 0:
                self._steps += 1
                self._met, self._could = self._met + len(keys) - 1, self._could + live - 1
            self._alone = alone
        if self._steps >= (_ENOUGH_AT_THE_END if last else _ENOUGH):
            self._judge(names)

    def _judge(self, names: Sequence[str]) -> None:
        if self._met < _LEAST_SHARE * self._could:
            raise InputError(
                f"the keys' times hardly ever coincide: a record shares its time with "
                f"{self._met / self._could:.0%} of the other keys, as raw trades do. Give `run` "
                "--every with a period in which most keys tick, such as --every 1m"
            )
        groups = {g: k for k, g in self._groups.items() if self._counts[k] >= _ENOUGH}
        if len(groups) > 1 and not self._warned:
            self._warned = True
            log.warning(
                "%s and %s have never had a record of the same time, so their correlation is not "
                "learned. Give `run` one --every and one --day-end for all keys, and no --calendar",
                *(quoted(names[key]) for key in list(groups.values())[:2]),
            )
