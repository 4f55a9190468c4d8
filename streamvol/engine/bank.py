"""The state of every key: for each part of the engine, one array with a record per key."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from itertools import repeat
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamvol.engine.compact import Compact
from streamvol.errors import StateError
from streamvol.jit import Ints, Rows
from streamvol.models.common import storage

StoredParts = list[list[Any]]
"""``[part, StoredFields]`` for each part, in the order of their bytes."""

WRONG_SIZE = "the state is damaged: its size does not match its layout"

_EIGHTFOLD_UP_TO = 1 << 17  # Keys. A round figure that trades copying against address space.
_OPTIONAL = ("risk_", "ids", "season")
"""Parts that go with an option which may change. They are dropped when it is no longer given."""
_COMPACT = ("model", "correction")
"""Parts that a large bank may hold as `Compact`. Reach them by `Bank.visit` or `Bank.take`."""
_LARGE = 1 << 28  # Bytes. A round figure, beyond which a bank is large.

Upgrades = Mapping[str, Callable[[Rows], Rows]]
"""For a part whose fields have changed: what brings its stored records to today's fields."""


class Bank:
    """Every key's state, as in a bank of filters.

    A *part* is one stage's state, such as ``sampler`` or ``model``, and a key's *slot* is its index
    in the array of every part. ``templates`` has the one record that each part starts from.
    """

    def __init__(self, templates: Mapping[str, Rows], upgrades: Upgrades) -> None:
        self._templates, self._upgrades = dict(templates), upgrades
        self._key_bytes = sum(row.itemsize for row in templates.values())
        self._compact: dict[str, Compact] = {}
        self._stores = {part: row[:0].copy() for part, row in templates.items()}
        self._changed = np.zeros(0, bool)
        self.rows: dict[str, Rows] = dict(self._stores)
        """The records by part and slot, but for compact parts.

        Another thread may read them: they grow before `names`.
        """
        self.names: list[str] = []
        self.slot_of: dict[str, int] = {}

    def __len__(self) -> int:
        return len(self.names)

    @property
    def is_large(self) -> bool:
        """Whether there are so many keys that memory counts for more than speed."""
        return len(self) * self._key_bytes > _LARGE

    def find(self, names: Sequence[str]) -> Ints:
        """The slot of each name, or -1."""
        return np.fromiter(map(self.slot_of.get, names, repeat(-1)), np.int64, len(names))

    def add(self, names: Sequence[str]) -> None:
        """Give fresh state to these keys, which must be new and distinct."""
        start, end = len(self), len(self) + len(names)
        # Compact parts cost time at each step. With a season a key is larger, and steps seldom.
        if end * self._key_bytes > _LARGE and "season" in self._templates:
            self._make_compact()
        if end > len(self._changed):
            self._grow(_capacity_for(end))
        for part, store in self._stores.items():
            _as_bytes(store[start:end])[:] = _as_bytes(self._templates[part])
        self._changed[start:end] = True
        self._resize(end)
        self.slot_of.update(zip(names, range(start, end), strict=True))
        self.names.extend(names)

    def _grow(self, capacity: int) -> None:
        for part, old in self._stores.items():
            store = np.empty(capacity, old.dtype)
            _as_bytes(store[: len(self)])[:] = _as_bytes(old[: len(self)])
            self._stores[part] = store
        self._changed = np.resize(self._changed, capacity)

    def _resize(self, count: int) -> None:
        for compact in self._compact.values():
            compact.resize(count, len(self._changed))
        self.rows = {part: store[:count] for part, store in self._stores.items()}

    def _make_compact(self) -> None:
        for part in self._stores.keys() & _COMPACT:
            compact = Compact(self._templates[part])
            compact.resize(len(self), len(self._changed))
            compact.put(np.arange(len(self)), self.rows[part])
            self._compact[part] = compact
            del self._stores[part]

    def release(self, names: Iterable[str]) -> None:
        """Forget these keys. Those with the last slots move into the gaps."""
        remaining = list(self.names)  # Records already made keep the list that they were given.
        for name in names:
            if (slot := self.slot_of.pop(name, None)) is None:
                continue
            moved = remaining.pop()
            if slot < len(remaining):
                remaining[slot], self.slot_of[moved] = moved, slot
                for store in (*self._stores.values(), self._changed):
                    store[slot] = store[len(remaining)]
                for compact in self._compact.values():
                    compact.move(len(remaining), slot)
        self.names = remaining
        self._resize(len(self))

    def take(self, slots: Ints) -> dict[str, Rows]:
        """Copies of these keys' records, by part. Another thread may call this."""
        return {part: self._take(part, slots) for part in self._templates}

    def _take(self, part: str, slots: Ints) -> Rows:
        if (store := self._stores.get(part)) is None:
            return self._compact[part].take(slots)
        return _as_bytes(store)[slots].view(store.dtype)[:, 0]

    def visit(self, part: str, steps: Rows) -> Iterator[tuple[slice, Rows, Rows]]:
        """Open a part to a kernel, for one span of the steps after another, and once at the least.

        With each span come the records to change in place, and its steps, with slots among those.
        """
        if part in self._compact:
            return self._compact[part].visit(steps)
        return iter([(slice(None), self.rows[part], steps)])

    def last_times(self) -> Ints:
        """Each key's clock, in nanoseconds; NO_TIME where its ticks had none."""
        return np.array(self.rows["sampler"]["clock"]["now"])

    def mark_changed(self, slots: Ints) -> None:
        """Note that these keys have to be saved again."""
        self._changed[slots] = True

    def take_changed(self) -> Ints:
        """The slots that have changed since this was last called."""
        slots = np.flatnonzero(self._changed[: len(self)])
        self._changed[slots] = False
        return slots

    def stored_parts(self) -> StoredParts:
        """The names and types of all fields, which are saved beside the bytes."""
        return [[part, storage.describe(row.dtype)] for part, row in self._templates.items()]

    def pack(self, slots: Ints) -> NDArray[np.uint8]:
        """A row of bytes for each slot, as `stored_parts` describes it."""
        return np.hstack([_as_bytes(storage.stored(rows)) for rows in self.take(slots).values()])

    def export(self, slots: Sequence[int] | Ints) -> list[bytes]:
        """The state of each of these keys as bytes, for `unpack`."""
        return [row.tobytes() for row in self.pack(np.asarray(slots, np.int64))]

    def unpack(self, names: Sequence[str], data: bytes | memoryview, layout: StoredParts) -> None:
        """Take in keys' bytes, end to end, in place of any keys of the same names.

        They count as unchanged. A part that they lack starts afresh.
        """
        dtype = key_dtype(layout)
        if len(data) != len(names) * dtype.itemsize:
            raise StateError(WRONG_SIZE)
        stored, restored = np.frombuffer(data, dtype), {}
        for part, _ in layout:
            if part in self._templates:
                upgraded = self._upgrades.get(part, np.asarray)(stored[part])
                restored[part] = storage.restore(upgraded, self._templates[part])
            elif not part.startswith(_OPTIONAL):
                raise StateError(f"the state does not fit this release: it has a part {part}")
        self.add([name for name in dict.fromkeys(names) if name not in self.slot_of])
        slots = self.find(names)
        for part, template in self._templates.items():
            rows = restored[part] if part in restored else np.repeat(template, len(slots))
            if part in self._compact:
                self._compact[part].put(slots, rows)
            else:
                _as_bytes(self.rows[part])[slots] = _as_bytes(rows)
        self._changed[slots] = False


def key_dtype(layout: StoredParts) -> np.dtype[Any]:
    """The type of one key's state, as it is stored."""
    return np.dtype([(part, storage.stored_dtype(fields)) for part, fields in layout])


def _capacity_for(keys: int) -> int:
    """Grow in few, large steps: growing copies the state, and unwritten room takes no memory."""
    capacity = 4
    while capacity < keys:
        capacity *= 8 if capacity < _EIGHTFOLD_UP_TO else 2
    return capacity


def _as_bytes(rows: Rows) -> NDArray[np.uint8]:
    """View records as plain bytes, which numpy copies many times faster than fields."""
    return rows.view(np.uint8).reshape(len(rows), rows.dtype.itemsize)
