"""One listener's server-sent events. It has a place in the board, and no queue."""

from collections.abc import Iterator

import numpy as np

from streamvol.web import answers
from streamvol.web.answers import Json
from streamvol.web.board import Board

MAX_RECORDS = 250  # In one turn; a round figure that bounds what a listener costs.


class Listener:
    """Remembers how many steps of each key, and how many alarms, it has been told of.

    The caller holds the board's lock.
    """

    def __init__(self, board: Board, key: str | None) -> None:
        self._board, self._key = board, key
        self._era, self._told = board.era, board.summaries["taken"].copy()
        self._alarms_told = board.alarms_taken

    def alarms(self) -> Iterator[Json]:
        """The alarms since the last call, in the order of their arrival."""
        told, self._alarms_told = self._alarms_told, self._board.alarms_taken
        if told == self._alarms_told:
            return iter(())
        new = [a for a in self._board.alarms() if a.number > told and self._key in (None, a.key)]
        return answers.alarm_entries(sorted(new, key=lambda alarm: alarm.number))

    def records(self) -> list[Json]:
        """The records since the last call, in each key's order.

        If there are too many, the keys that have waited for the most get their latest ones.
        """
        board = self._board
        if self._era != board.era:
            self._era, self._told = board.era, self._told[:0]
        taken = board.summaries["taken"]
        self._told = np.pad(self._told, (0, len(taken) - len(self._told)))
        due = taken - self._told
        if self._key is not None:
            due[np.arange(len(due)) != board.slot_of.get(self._key, -1)] = 0
        slots = np.flatnonzero(due)
        slots = slots[np.argsort(-due[slots], kind="stable")[:MAX_RECORDS]]
        most = MAX_RECORDS if due.sum() <= MAX_RECORDS else MAX_RECORDS // len(slots)
        self._told[slots] = taken[slots]
        found = []
        for slot, latest in zip(slots.tolist(), answers.latest_records(board, slots), strict=True):
            if (count := min(due[slot], most)) > 1:
                steps = board.recent(slot, count)[:-1]
                found += answers.earlier_records(latest, steps)
            found.append(latest)
        return found
