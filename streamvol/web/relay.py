"""Carries a job's records to the board, on a thread of its own."""

import logging
import threading
from collections import deque
from collections.abc import Sequence
from functools import partial
from typing import Self

import numpy as np

from streamvol.engine.records import Records
from streamvol.jit import Ints
from streamvol.web.board import Board
from streamvol.web.fold import Batch, batch_of

log = logging.getLogger(__name__)

_PAUSE_SECONDS = 0.1  # A round figure that trades the page's delay against wake-ups.
_MOST_WAITING = 500_000  # Records; a round figure that bounds the memory of the queue.
_IN_STEPS = {*Batch._fields, "volatility"}
_UNKNOWN = -2  # In place of a slot that the board has not been asked for.


class Relay:
    """While it is entered, `show` costs the job one place in a queue.

    Should the thread fall far behind, the job helps it out, so that no alarm is lost.
    """

    def __init__(self, board: Board) -> None:
        self._board = board
        self._waiting: deque[tuple[Records, int | None]] = deque()
        self._given = self._taken = 0
        self._slots: dict[int | None, tuple[Sequence[str], Ints]] = {}
        self._draining, self._closing = threading.Lock(), threading.Event()
        self._thread = threading.Thread(target=self._work, name="relay", daemon=True)

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._closing.set()
        self._thread.join()
        self.drain()
        self._board.pulse.ended = True

    def show(self, records: Records, partition: int | None = None) -> None:
        """Hand over records that are final. Each ``partition`` has an engine of its own."""
        if len(records):
            self._waiting.append((records, partition))
            self._given += len(records)
            if self._given - self._taken > _MOST_WAITING:
                self.drain()

    def drain(self) -> None:
        """Put what is waiting on the board."""
        with self._draining:
            for _ in range(len(self._waiting)):
                records, partition = self._waiting.popleft()
                try:
                    self._take(records, partition)
                except Exception as error:  # Whatever befalls the page, the job goes on.
                    if not self._board.pulse.skipped:
                        log.warning("The page is missing records: %r", error)
                    self._board.pulse.skipped += len(records)
                self._taken += len(records)

    def _work(self) -> None:
        while not self._closing.wait(_PAUSE_SECONDS):
            self.drain()

    def _take(self, records: Records, partition: int | None) -> None:
        columns = records.columns
        batch = batch_of(columns | {"time": columns["time"].view(np.int64)}, len(records))
        rest = {name: column for name, column in columns.items() if name not in _IN_STEPS}
        rest["model"] = np.broadcast_to(np.array(records.model, object), len(records))
        self._board.take(batch, partial(self._slots_of, records, partition), rest)

    def _slots_of(self, records: Records, partition: int | None) -> Ints:
        """Translate an engine's slots, which hold for as long as it keeps its list of names."""
        names, known = self._slots.get(partition, (None, np.empty(0, np.int64)))
        if names is not records.names:
            known = known[:0]
        if (more := len(records.names) - len(known)) > 0:
            known = np.append(known, np.full(more, _UNKNOWN))
        self._slots[partition] = records.names, known
        slots = known[records.slots]
        if slots.min() == _UNKNOWN:
            new = np.unique(records.slots[slots == _UNKNOWN])
            known[new] = self._board.admit([records.names[slot] for slot in new.tolist()])
            slots = known[records.slots]
        return slots
