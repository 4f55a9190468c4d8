"""A group commits no progress until it has understood a message.

One that was started with the wrong options would otherwise use its input up, and the corrected
command would find nothing to do.
"""

import logging
from collections.abc import Iterable, Sequence
from functools import partial

import numpy as np

from streamvol.errors import InputError
from streamvol.kafka.clients.interface import Consumer, TopicBatch
from streamvol.kafka.schema_ids import framed_values
from streamvol.kafka.state import checkpoint
from streamvol.kafka.state.partition import BatchResult
from streamvol.kafka.worker.assignment import AssignedPartitions
from streamvol.readers.decode.registry.frames import is_framed
from streamvol.readers.detect import hints
from streamvol.text import counted

log = logging.getLogger(__name__)

_WELL_READ = ("late", "duplicate", "too_many_keys")  # Rejects that cast no doubt on the options.
_MOST_REJECTS = 20_000  # A round figure that bounds the dead letters in memory.


class Trial:
    """Judges a group's first messages, and keeps their dead letters until it has ``passed``."""

    def __init__(self, held: AssignedPartitions) -> None:
        self._held = held
        self.passed = held.store is None  # Without a group, nothing is used up.
        self._warned = False
        self._reset({})

    def _reset(self, ends: dict[int, int]) -> None:
        self._ends = ends
        self._letters: list[TopicBatch] = []
        self._check = hints.RejectionCheck()
        self._rejected = self._filtered = self._valueless = 0
        self._needs_registry = False

    def begin(self) -> None:
        """Start over after partitions were taken over, since their messages are read again."""
        held = self._held
        if self.passed or any(not state.on_trial for state in held):
            self._reset({})
            self._pass()
        elif store := held.store:
            self._reset(store.clients.admin.offsets(store.source, list(held.states), "stable"))

    @property
    def has_backlog(self) -> bool:
        """Whether some of the input that was there at the beginning is still unread."""
        return any(state.position < self._ends.get(state.partition, 0) for state in self._held)

    @property
    def in_doubt(self) -> bool:
        """Whether messages have been read, and none of them was understood."""
        return not self.passed and bool(self._rejected or self._filtered or self._valueless)

    def add(self, results: Sequence[BatchResult], letters: Iterable[TopicBatch]) -> None:
        """Take in a turn's results, which either pass the trial or leave their letters with it."""
        if any(map(_understood, results)):
            self._pass()
            return
        self._letters += letters
        for result in results:
            batch, decoded, _, rejects = result
            rows = {reject.row for reject in rejects}
            self._check.add(decoded.rows, rejects, partial(result.place, self._held.config.source))
            self._rejected += len(rows)
            self._filtered += decoded.filtered
            self._valueless += int(np.isnan(decoded.ticks.values).sum())
            if rejects and not self._held.config.requested.inputs.schema_registry:
                self._needs_registry |= is_framed(framed_values(batch)[rejects[0].row] or b"")

    def release_letters(self) -> list[TopicBatch]:
        """The dead letters that have waited, for the first transaction after the trial."""
        letters, self._letters = self._letters, []
        return letters

    def review(self, consumer: Consumer, at_end: bool = False) -> None:
        """Pass if another worker has, and raise if the options are plainly wrong.

        Otherwise the trial goes on: a feed may open with notices, and ``--where`` may be narrow.
        """
        store = self._held.store
        if not store or not self.in_doubt:
            return
        offsets = store.group_offsets(consumer, range(store.partitions)).values()
        if any(checkpoint.is_past_trial(committed) for committed in offsets):
            self._pass()
            return
        plain = self._needs_registry or self._rejected >= hints.FIRST_ROWS
        if at_end or self.is_full or (plain and not self.has_backlog):
            raise InputError(
                f"the group {store.group} has understood no message: {self._cause()}. "
                "Nothing was committed, so a corrected command reads them again. Only if later "
                "messages are of another kind, start a new group with --from latest"
            )
        if self._rejected and not self._warned:
            self._warned = True
            log.warning("No message has been understood yet. Until one is, nothing is committed")

    @property
    def is_full(self) -> bool:
        """Whether no more dead letters can be kept, so that `review` must decide now."""
        return not self.passed and self._rejected >= _MOST_REJECTS

    def _cause(self) -> str:
        if self._needs_registry:
            return "they were written through a schema registry. Give --schema-registry"
        if verdict := self._check.verdict():
            return verdict
        if self._valueless:
            return f"{counted(self._valueless, 'tick')} had no value, or one of bad quality"
        return hints.unmatched(next(iter(self._held)).decoder.layout, self._filtered)

    def _pass(self) -> None:
        self.passed = True
        for state in self._held:
            state.on_trial = False


def _understood(result: BatchResult) -> bool:
    """Whether a value has reached the engine and was of use, or would have been in time."""
    _, decoded, records, _ = result
    usable = ~np.isnan(decoded.ticks.values)
    for row, reason, _ in records.rejects:
        if row >= 0 and reason not in _WELL_READ:
            usable[row] = False
    return bool(len(records) or usable.any())
