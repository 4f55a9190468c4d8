"""Which keys a scrape shows, and their series as text.

A scrape reads the engines' arrays while they run, and takes no lock that a batch waits long for.
Its cost goes with the keys shown, and not with the keys held.
"""

import fnmatch
import heapq
import math
import re
import threading
import time
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import islice
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from streamvol.engine.records import ALARMS, Records
from streamvol.jit import Rows
from streamvol.monitor import series

if TYPE_CHECKING:
    from streamvol.engine.engine import Engine

ALARMING_SECONDS = 900.0
"""How long a key counts as alarming. It goes on counting until a scrape has shown it."""
MAX_ALARMING = 1000
"""Of the alarming keys beyond the cap, so many are shown at a time. They take turns."""

Lines = dict[str, list[str]]


@dataclass(slots=True)
class _Alarming:
    times: list[float] = field(default_factory=lambda: [math.nan] * len(ALARMS))
    latest: float = 0.0
    showings: int = 0


@dataclass(slots=True)
class _Held:
    """An engine, and what is known of its keys."""

    engine: "Engine"
    alarming: dict[str, _Alarming] = field(default_factory=dict)
    shown: list[str] = field(default_factory=list)
    names: Sequence[str] = ()
    """The bank's list, of which the first ``sifted`` have been put to the allow-list."""
    sifted: int = 0
    allowed: list[str] = field(default_factory=list)


class Keys:
    def __init__(self, max_keys: int, patterns: Sequence[str]) -> None:
        self._max_keys = max_keys
        # A key may hold brackets or stars, so each pattern also matches itself.
        forms = [f"{fnmatch.translate(p)}|{re.escape(p)}\\Z" for p in patterns]
        self._allows = re.compile("|".join(forms)).match if patterns else None
        self._held: dict[int | None, _Held] = {}
        self._noting = threading.Lock()

    def attach(self, engine: "Engine", partition: int | None) -> None:
        earlier = self._held.get(partition)
        self._held[partition] = _Held(engine, earlier.alarming if earlier else {})

    def detach(self, partition: int | None) -> None:
        self._held.pop(partition, None)

    def note(self, records: Records, partition: int | None) -> None:
        """Remember which keys have just raised which alarms."""
        masks = records.columns["alarms"]
        if not (held := self._held.get(partition)) or not len(rows := np.flatnonzero(masks)):
            return
        now = time.time()
        with self._noting:
            for slot, mask in zip(records.slots[rows].tolist(), masks[rows].tolist(), strict=True):
                entry = held.alarming.setdefault(records.names[slot], _Alarming())
                entry.times = [now if mask >> i & 1 else t for i, t in enumerate(entry.times)]
                entry.latest, entry.showings = now, 0

    def render(self) -> str:
        """Prometheus's text format, written here because the client's is ten times slower."""
        now, everything = time.time(), list(self._held.values())
        shown = self._choose(everything)
        alarming = [(held, self._alarming(held, now)) for held in everything]
        beyond = _take_turns(alarming, shown)
        lines: Lines = {name: [] for name in series.MEANINGS}
        for held, entries in alarming:
            for names, full in ((held.shown, True), (beyond[id(held)], False)):
                if names:
                    _write(lines, held.engine, names, entries, now, full=full)
        totals = {
            "keys": ("Keys that are held.", sum(len(held.engine.bank) for held in everything)),
            "keys_shown": ("Keys that are within the cap.", len(shown)),
            "keys_alarming": ("Keys with an alarm of late.", sum(len(e) for _, e in alarming)),
        }
        parts = [
            _family(name, text, [f"streamvol_{name} {n}\n"]) for name, (text, n) in totals.items()
        ]
        parts += [
            _family(name, series.MEANINGS[name], some) for name, some in lines.items() if some
        ]
        return "".join(parts)

    def _choose(self, everything: list[_Held]) -> set[str]:
        """Fill the cap. A key keeps its place, and one on two partitions is shown from one."""
        shown: set[str] = set()
        for held in everything:
            held.shown = [name for name in held.shown if name in held.engine.bank.slot_of]
            shown.update(held.shown)
        for held in everything:
            if room := self._max_keys - len(shown):
                new = list(islice((n for n in self._allowed(held) if n not in shown), room))
                held.shown += new
                shown.update(new)
        return shown

    def _allowed(self, held: _Held) -> Sequence[str]:
        names = held.engine.bank.names
        if not self._allows:
            return names
        if names is not held.names:  # Keys were released.
            held.names, held.sifted, held.allowed = names, 0, []
        new = names[held.sifted :]
        held.sifted += len(new)
        held.allowed += filter(self._allows, new)
        return held.allowed

    def _alarming(self, held: _Held, now: float) -> dict[str, _Alarming]:
        present, oldest = held.engine.bank.slot_of, now - ALARMING_SECONDS

        def over(name: str, entry: _Alarming) -> bool:
            return name not in present or (entry.latest < oldest and entry.showings > 0)

        entries = held.alarming.copy()
        for name in [name for name, entry in entries.items() if over(name, entry)]:
            with self._noting:
                if over(name, entries[name]):
                    del entries[name], held.alarming[name]
        return entries


def _take_turns(
    alarming: list[tuple[_Held, dict[str, _Alarming]]], shown: Collection[str]
) -> dict[int, list[str]]:
    """The alarming keys to show beyond the cap, by the `id` of their holder: least shown first."""
    waiting = {
        name: (entry.showings, -entry.latest, id(held))
        for held, entries in alarming
        for name, entry in entries.items()
        if name not in shown
    }
    beyond: dict[int, list[str]] = {id(held): [] for held, _ in alarming}
    for name in heapq.nsmallest(MAX_ALARMING, waiting, key=waiting.__getitem__):
        beyond[waiting[name][2]].append(name)
    return beyond


def _write(
    lines: Lines,
    engine: "Engine",
    names: list[str],
    alarming: dict[str, _Alarming],
    now: float,
    *,
    full: bool,
) -> None:
    bank = engine.bank
    slots, parts = bank.find(names), bank.rows
    held = (slots >= 0) & (slots < len(parts["outlook"]))
    if not held.any():
        return
    rows = {part: _copy(parts[part], np.where(held, slots, 0)) for part in parts}
    held &= bank.find(names) == slots  # A key that has moved meanwhile waits for the next scrape.
    times = np.full((len(names), len(ALARMS)), np.nan)
    for i, name in enumerate(names):
        if held[i] and (entry := alarming.get(name)):
            times[i] = entry.times
            entry.showings += 1
    with np.errstate(all="ignore"):
        columns = [
            *series.alarm_columns(rows),
            *series.by_kind("last_alarm_timestamp_seconds", times),
            *(series.other_columns(engine, rows, now) if full else ()),
        ]
    labels = [_escaped(name) for name in names]
    for column in columns:
        values = np.where(held, column.values, np.nan).tolist()
        lines[column.name] += _samples(column, labels, values)


def _copy(rows: Rows, slots: NDArray[np.int64]) -> Rows:
    """As plain bytes, which numpy copies many times faster than records."""
    return rows.view(f"V{rows.itemsize}")[slots].view(rows.dtype)


def _samples(column: series.Column, labels: list[str], values: Iterable[float]) -> Iterator[str]:
    start, end = f'streamvol_{column.name}{{key="', f'"{column.label}}} '
    pairs = zip(labels, values, strict=True)
    return (f"{start}{key}{end}{value!r}\n" for key, value in pairs if math.isfinite(value))


def _family(name: str, meaning: str, samples: list[str]) -> str:
    kind = "counter" if name.endswith("_total") else "gauge"
    return f"# HELP streamvol_{name} {meaning}\n# TYPE streamvol_{name} {kind}\n{''.join(samples)}"


def _escaped(key: str) -> str:
    text = key.encode(errors="backslashreplace").decode()  # Half a surrogate pair is not UTF-8.
    return text.replace("\\", r"\\").replace("\n", r"\n").replace('"', r"\"")
