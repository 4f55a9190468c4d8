"""Which keys a scrape shows, and their series as text.

A scrape reads the engines' arrays while they run, and takes no lock that a batch waits long for.
Its cost goes with the keys shown, and not with the keys held.
"""

import logging
import math
import threading
import time
from collections import OrderedDict
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import islice

import numpy as np

from streamvol.engine.batch import BatchEngine
from streamvol.engine.records import ALARMS, Records
from streamvol.monitor import key_series, shifts
from streamvol.monitor.key_series import MEANINGS, KeySeries
from streamvol.text import matcher

log = logging.getLogger(__name__)

ALARMING_SECONDS = 900.0  # A key is shown so long after an alarm; a round figure of many scrapes.
MAX_ALARMING = 500  # Alarming keys shown beyond the cap; a round figure that bounds a scrape.

Lines = dict[str, list[str]]


@dataclass(slots=True)
class _Alarming:
    """A key's recent alarms: when each kind was raised, and whether a scrape has shown them."""

    times: list[float] = field(default_factory=lambda: [math.nan] * len(ALARMS))
    partition: int | None = None
    latest: float = 0.0
    seen: bool = False


@dataclass(slots=True)
class _Attached:
    """An attached engine, and which of its keys are allowed and shown."""

    engine: BatchEngine
    shown: list[str] = field(default_factory=list)
    names: Sequence[str] = ()  # The bank's list of keys, as it was last seen.
    matched: int = 0  # How many of those have been matched against --metrics-key.
    allowed: list[str] = field(default_factory=list)


class KeyMetrics:
    """Shows up to ``max_keys`` keys that match the patterns, and others while they are alarming.

    A key is alarming until `ALARMING_SECONDS` have passed and a scrape has shown it. Such keys
    queue for their turn: a new alarm goes to the front, and a key that was shown to the back.
    """

    def __init__(self, max_keys: int, patterns: Sequence[str]) -> None:
        self._max_keys = max_keys
        self._allows = matcher(patterns) if patterns else None
        self._held: dict[int | None, _Attached] = {}
        self._alarming: OrderedDict[str, _Alarming] = OrderedDict()
        self._alarm_lock = threading.Lock()
        self._overflowed = False

    def attach(self, engine: BatchEngine, partition: int | None) -> None:
        """Show an engine's keys. A recent shift counts as an alarm: no scrape may have seen it."""
        self._held[partition] = _Attached(engine)
        now = time.time()
        found = list(shifts.recent(engine, now))
        with self._alarm_lock:
            for name, kind, began in found:
                entry = self._alarming.setdefault(name, _Alarming())
                if math.isnan(entry.times[index := ALARMS.index(kind)]):
                    entry.times[index] = began
                entry.partition, entry.latest, entry.seen = partition, now, False

    def detach(self, partition: int | None) -> None:
        """Stop showing a partition's keys."""
        self._held.pop(partition, None)

    def record_alarms(self, records: Records, partition: int | None) -> None:
        """Remember which keys have just raised which alarms."""
        masks = records.columns["alarms"]
        rows, now = np.flatnonzero(masks), time.time()
        with self._alarm_lock:
            for slot, mask in zip(records.slots[rows].tolist(), masks[rows].tolist(), strict=True):
                entry = self._alarming.setdefault(name := records.names[slot], _Alarming())
                entry.times = [now if mask >> i & 1 else t for i, t in enumerate(entry.times)]
                entry.partition, entry.latest, entry.seen = partition, now, False
                self._alarming.move_to_end(name, last=False)

    def render(self) -> str:
        """Write Prometheus's text format by hand, because the client's is ten times slower."""
        now, holders = time.time(), self._held.copy()
        everything = list(holders.values())
        shown = self._choose(everything)
        beyond = self._take_turns(holders, shown, now)
        lines: Lines = {name: [] for name in MEANINGS}
        for partition, held in holders.items():
            for names, full in ((held.shown, True), (beyond[partition], False)):
                if names:
                    self._write(lines, held.engine, names, now, full=full)
        totals = {
            "keys": ("Keys that are held.", sum(len(held.engine.bank) for held in everything)),
            "keys_shown": ("Keys that are within the cap.", len(shown)),
            "keys_alarming": ("Keys with an alarm of late.", len(self._alarming)),
        }
        parts = [
            _family(name, text, [f"streamvol_{name} {n}\n"]) for name, (text, n) in totals.items()
        ]
        parts += [_family(name, MEANINGS[name], some) for name, some in lines.items() if some]
        return "".join(parts)

    def _choose(self, everything: list[_Attached]) -> set[str]:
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
        if len(shown) == self._max_keys and not self._overflowed:
            self._look_for_overflow(everything, shown)
        return shown

    def _look_for_overflow(self, everything: list[_Attached], shown: set[str]) -> None:
        if any(name not in shown for held in everything for name in self._allowed(held)):
            self._overflowed = True
            log.warning(
                f"There are more keys than --metrics-max-keys, {self._max_keys:,}. The rest raise "
                "alarms, but no alert tells if they go quiet or are miscalibrated. "
                "Raise it, or choose the keys to watch with --metrics-key"
            )

    def _allowed(self, held: _Attached) -> Sequence[str]:
        """The engine's keys that match the patterns. Only new keys are matched."""
        names = held.engine.bank.names
        if not self._allows:
            return names
        if names is not held.names:  # Keys were released.
            held.names, held.matched, held.allowed = names, 0, []
        new = names[held.matched :]
        held.matched += len(new)
        held.allowed += filter(self._allows, new)
        return held.allowed

    def _take_turns(
        self, holders: dict[int | None, _Attached], shown: Collection[str], now: float
    ) -> dict[int | None, list[str]]:
        """The alarming keys to show beyond the cap, by partition. Past ones are dropped."""
        beyond: dict[int | None, list[str]] = {partition: [] for partition in holders}
        room, oldest = MAX_ALARMING, now - ALARMING_SECONDS
        with self._alarm_lock:
            for _ in range(len(self._alarming)):
                if not room:
                    break
                name, entry = self._alarming.popitem(last=False)
                held = holders.get(entry.partition)
                gone = held is None or name not in held.engine.bank.slot_of
                if gone or (entry.seen and entry.latest < oldest):
                    continue
                self._alarming[name] = entry
                if name not in shown:
                    beyond[entry.partition].append(name)
                    room -= 1
        return beyond

    def _write(
        self, lines: Lines, engine: BatchEngine, names: list[str], now: float, *, full: bool
    ) -> None:
        """Add the keys' samples to ``lines``: all series if ``full``, else those about alarms."""
        bank = engine.bank
        slots = bank.find(names)
        held = slots >= 0
        if not held.any():
            return
        rows = bank.take(np.where(held, slots, 0))
        held &= bank.find(names) == slots  # A key that has just moved waits for the next scrape.
        times = np.full((len(names), len(ALARMS)), np.nan)
        for i, name in enumerate(names):
            if held[i] and (entry := self._alarming.get(name)):
                entry.seen = True
                times[i] = entry.times
        with np.errstate(all="ignore"):
            columns = [
                *key_series.alarm_columns(rows),
                *key_series.by_kind("last_alarm_timestamp_seconds", times),
                *(key_series.other_columns(engine, names, rows, now) if full else ()),
            ]
        labels = [_escaped(name) for name in names]
        for column in columns:
            values = np.where(held, column.values, np.nan).tolist()
            lines[column.name] += _samples(column, labels, values)


def _samples(column: KeySeries, labels: list[str], values: Iterable[float]) -> Iterator[str]:
    start, end = f'streamvol_{column.name}{{key="', f'"{column.label}}} '
    pairs = zip(labels, values, strict=True)
    return (f"{start}{key}{end}{value!r}\n" for key, value in pairs if math.isfinite(value))


def _family(name: str, meaning: str, samples: list[str]) -> str:
    kind = "counter" if name.endswith("_total") else "gauge"
    return f"# HELP streamvol_{name} {meaning}\n# TYPE streamvol_{name} {kind}\n{''.join(samples)}"


def _escaped(key: str) -> str:
    text = key.encode(errors="backslashreplace").decode()  # Half a surrogate pair is not UTF-8.
    return text.replace("\\", r"\\").replace("\n", r"\n").replace('"', r"\"")
