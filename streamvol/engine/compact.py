"""One part's records for very many keys, without what is the same for all of them.

Nearly half of a model's record is settings, priors, bounds and fields that its settings leave
unused. No list of those is kept: a word of eight bytes is stored for each key as soon as any key
changes it. Kernels work on whole copies of a few records at a time, so the bits are the same.
"""

from collections.abc import Iterator
from threading import Lock

import numpy as np
from numpy.typing import NDArray

from streamvol.jit import Ints, Rows, kernel

Words = NDArray[np.uint64]

_AT_ONCE = 1 << 19  # Bytes of whole records. A round figure: they should stay in the cache.


class Compact:
    """Records that start as ``template``, by slot. Another thread may `take` some."""

    def __init__(self, template: Rows) -> None:
        self._dtype, self._template = template.dtype, _as_words(template)[0]
        self._chunk = max(_AT_ONCE // template.itemsize, 1)
        self._whole = np.tile(self._template, (self._chunk, 1))
        self._kept = np.empty(0, np.int64)  # The words that are stored for each key.
        self._shared = ~np.zeros_like(self._template)  # A mask of all the others.
        self._room = np.empty(0, np.uint64)  # For whole records: unwritten room is free.
        self._store = self._room.reshape(0, 0)
        self._places = np.empty(0, np.uint32)
        self._count, self._lock = 0, Lock()

    def resize(self, count: int, capacity: int) -> None:
        """Hold ``count`` records, of which new ones are fresh, with room for ``capacity``."""
        if capacity > len(self._store):
            self._room = np.empty(capacity * len(self._template), np.uint64)
            store = self._shaped(capacity, len(self._kept))
            store[: self._count] = self._store[: self._count]
            self._store, self._places = store, np.zeros(capacity, np.uint32)
        self._store[self._count : count] = self._template[self._kept]
        self._count = count

    def move(self, source: int, target: int) -> None:
        """Copy one slot's record to another."""
        self._store[target] = self._store[source]

    def take(self, slots: Ints) -> Rows:
        """Whole copies of these records."""
        whole = np.tile(self._template, (len(slots), 1))
        with self._lock:
            whole[:, self._kept] = self._store[slots]
        return whole.view(self._dtype)[:, 0]

    def put(self, slots: Ints, rows: Rows) -> None:
        """Replace these records."""
        whole = _as_words(rows)
        while not _shrink(whole, slots, self._template, self._shared, self._kept, self._store):
            self._widen(np.flatnonzero((whole != self._template).any(axis=0)))

    def visit(self, steps: Rows) -> Iterator[tuple[slice, Rows, Rows]]:
        """As `Bank.visit`: the records of a few steps at a time, which are then put back."""
        steps, slots = steps.copy(), np.empty(self._chunk, np.int64)
        rows = self._whole.view(self._dtype)[:, 0]
        for start in range(0, max(len(steps), 1), self._chunk):
            some = steps[span := slice(start, start + self._chunk)]
            count = _expand(self._store, self._kept, some, self._places, slots, self._whole)
            yield span, rows[:count], some
            self.put(slots[:count], rows[:count])

    def _widen(self, words: Ints) -> None:
        """Store these words too. The records spread out in place, from the last to the first."""
        kept = np.union1d(self._kept, words)
        old, new = self._store, self._shaped(len(self._store), len(kept))
        columns = np.searchsorted(kept, self._kept)
        wider = np.tile(self._template[kept], (self._chunk, 1))
        with self._lock:
            for start in reversed(range(0, self._count, self._chunk)):
                end = min(start + self._chunk, self._count)
                wider[: end - start, columns] = old[start:end]
                new[start:end] = wider[: end - start]
            self._store, self._kept, self._shared[kept] = new, kept, 0

    def _shaped(self, capacity: int, width: int) -> Words:
        return self._room[: capacity * width].reshape(capacity, width)


@kernel
def _expand(
    store: Words, kept: Ints, steps: Rows, places: NDArray[np.uint32], slots: Ints, whole: Words
) -> int:
    """Write each step's record to ``whole``, once, and point the step there. Returns how many.

    ``slots`` receives their slots. The shared words of ``whole`` are taken to be in place.
    """
    count = 0
    for i in range(len(steps)):
        slot = steps[i].slot
        if places[slot] >= count or slots[places[slot]] != slot:
            places[slot], slots[count] = count, slot
            source, target = store[slot], whole[count]
            for j in range(len(kept)):
                target[np.uint64(kept[j])] = source[j]
            count += 1
        steps[i].slot = places[slot]
    return count


@kernel
def _shrink(
    whole: Words, slots: Ints, template: Words, shared: Words, kept: Ints, store: Words
) -> bool:
    """Write records to their slots. False as soon as one has changed a shared word."""
    for i in range(len(slots)):
        source, target, changed = whole[i], store[slots[i]], np.uint64(0)
        for j in range(len(template)):
            changed |= (source[j] ^ template[j]) & shared[j]
        if changed:
            return False
        for j in range(len(kept)):
            target[j] = source[np.uint64(kept[j])]
    return True


def _as_words(rows: Rows) -> Words:
    return rows.view(np.uint64).reshape(len(rows), rows.itemsize // 8)
