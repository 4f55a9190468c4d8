"""What each key's latest record holds beside its step: ``model``, ``detail`` and the like."""

from collections.abc import Hashable
from itertools import repeat
from typing import Any

import numpy as np

from streamvol.engine.records import Columns
from streamvol.jit import Ints


class Rest:
    """Keeps nested columns as they are, by slot, and makes plain values only of those asked for.

    Batches of different forms, such as those of two models, have a store each.
    """

    def __init__(self, capacity: int) -> None:
        self._capacity = capacity
        self._numbers: dict[Hashable, int] = {}
        self._stores: dict[int, Any] = {}
        self._store_of = np.zeros(capacity, np.int32)

    def keep(self, columns: Columns, rows: Ints, slots: Ints) -> None:
        """Put these rows of a batch at these slots."""
        number = self._numbers.setdefault(_form(columns), len(self._numbers))
        self._stores[number] = self._put(self._stores.get(number), columns, rows, slots)
        self._store_of[slots] = number

    def __getitem__(self, slot: int) -> dict[str, Any]:
        return dict(_row(self._stores[self._store_of[slot]], slot))

    def _put(self, store: Any, columns: Any, rows: Ints, slots: Ints) -> Any:
        if isinstance(columns, dict):
            store = store or {}
            return {n: self._put(store.get(n), part, rows, slots) for n, part in columns.items()}
        if isinstance(columns, list):
            pairs = zip(store or repeat(None), columns, strict=False)
            return [self._put(kept, part, rows, slots) for kept, part in pairs]
        is_masked = np.ma.isMaskedArray(columns)
        if store is None:  # Room for numbers takes no memory until it is written.
            kind = columns.dtype if columns.dtype.kind in "fiub" and not is_masked else object
            store = np.empty((self._capacity, *columns.shape[1:]), kind)
        store[slots] = columns[rows].tolist() if is_masked else columns[rows]
        return store


def _form(columns: Any) -> Hashable:
    if isinstance(columns, dict):
        return tuple((name, _form(part)) for name, part in columns.items())
    if isinstance(columns, list):
        return tuple(map(_form, columns))
    return np.ma.isMaskedArray(columns), columns.dtype.kind, columns.shape[1:]


def _row(store: Any, slot: int) -> Any:
    if isinstance(store, dict):
        return {name: _row(part, slot) for name, part in store.items()}
    if isinstance(store, list):
        return [_row(part, slot) for part in store]
    return store[slot : slot + 1].tolist()[0]
