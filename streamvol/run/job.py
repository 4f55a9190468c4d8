"""What every source does with a batch: run it through the engine, and account for it."""

import logging
from collections import Counter
from collections.abc import Callable, Sequence

import numpy as np

from streamvol.engine.batch import BatchEngine
from streamvol.engine.markets.hours_check import HoursCheck
from streamvol.engine.records import ALARM_LISTS, ALARMS, HELD_TICK, Records, Reject
from streamvol.monitor import Monitor
from streamvol.readers.checks.rejects import RejectLog
from streamvol.readers.checks.watch import Watch
from streamvol.readers.decoded import Decoded
from streamvol.readers.detect.hints import RejectionCheck, not_prices, why_late
from streamvol.run import lateness
from streamvol.run.stop import Stop
from streamvol.text import counted

log = logging.getLogger(__name__)

Show = Callable[[Records, int | None], None]


class Job:
    """A run's stop flag, monitor and running totals, whatever its source.

    ``show`` is given each batch of records once it is final, with its partition on Kafka.
    """

    def __init__(
        self, stop: Stop, monitor: Monitor | None = None, show: Show | None = None
    ) -> None:
        self.stop = stop
        self._show = show
        self.monitor = monitor or Monitor()
        self.rejects = RejectLog()
        self.ticks = self.heartbeats = self.records = self.filtered = self.ignored_ranges = 0
        self.alarms: Counter[str] = Counter()
        self._explained_late = False
        self._lateness: lateness.Lateness | None = lateness.Lateness()  # None once it has spoken.
        self._grace = 0
        self._watch, self._hours = Watch(), HoursCheck()
        self.rejection_check: RejectionCheck | None = RejectionCheck()  # None once it has decided.

    def advance(self, engine: BatchEngine, decoded: Decoded) -> tuple[Records, list[Reject]]:
        """Run a batch through the engine, without reporting it.

        Returns the records, and the decoder's and the engine's rejects in the order of their rows.
        """
        records = engine.advance(decoded.ticks)
        rows = np.append(decoded.rows, -1) if records.rejects else decoded.rows
        own = [reject._replace(row=int(rows[reject.row])) for reject in records.rejects]
        return records, sorted([*decoded.rejects, *own], key=lambda reject: reject.row)

    def report(
        self,
        engine: BatchEngine,
        decoded: Decoded,
        records: Records,
        rejects: Sequence[Reject],
        place: Callable[[int], str],
        partition: int | None = None,
    ) -> None:
        """Count and log a batch, once its records are out. ``place`` names a row for the log."""
        if check := self.rejection_check:
            check.add(decoded.rows, [one for one in rejects if one.row >= 0], place)
            hint = not_prices(decoded.ticks.values) if engine.options.input == "price" else None
            if hint or check.over:
                self.rejection_check = None
                if warning := hint or check.verdict():
                    log.warning("%s", warning)
        heartbeats = int(np.isnan(decoded.ticks.values).sum())
        self.ticks += len(decoded.ticks) - heartbeats
        self.heartbeats += heartbeats
        self._watch.add(decoded, engine.options.input)
        self._hours.add(decoded.ticks, engine.options, engine.timetable)
        self._count(records, partition)
        self.filtered += decoded.filtered
        self.rejects.add(rejects, lambda row: place(row) if row >= 0 else HELD_TICK)
        if rejects and self.rejects.counts["late"] and not self._explained_late:
            self._explained_late = True
            # On Kafka a repeated hour is late with or without a zone.
            log.warning("%s", why_late(engine.options.timezone == "UTC" and partition is None))
        if self._lateness:
            self._lateness.add(decoded.ticks, records, partition)
            self._grace = engine.options.grace_length
            if len(self._lateness.delays) >= lateness.ENOUGH:
                self._suggest_grace()
        self.monitor.processed(len(decoded.ticks), records, partition)
        for reason, count in Counter(reject.reason for reject in decoded.rejects).items():
            self.monitor.rejected(reason, count)

    def flushed(self, records: Records, partition: int | None = None) -> None:
        """Count the records of periods that were closed by request, or of ticks that were held."""
        self.rejects.add(records.rejects, lambda row: HELD_TICK)
        self._count(records, partition)
        self.monitor.processed(0, records, partition)

    def summarise(self) -> None:
        """Log the run's totals in one line."""
        self._watch.finish()
        self._suggest_grace()
        counts = [counted(self.ticks, "tick"), counted(self.records, "record")]
        if self.heartbeats:
            counts.append(f"{self.heartbeats:,} without a value")
        if self.filtered:
            counts.append(f"{self.filtered:,} left out by --where")
        if self.ignored_ranges:
            counts.append(f"{self.ignored_ranges:,} with an unusable high or low")
        if self.alarms:
            kinds = ", ".join(f"{self.alarms[k]:,} {k}" for k in ALARMS if k in self.alarms)
            counts.append(f"{counted(self.alarms.total(), 'alarm')} ({kinds})")
        log.info("%s, %s", ", ".join(counts), self.rejects.summary(self.ticks))

    def _suggest_grace(self) -> None:
        if self._lateness and (hint := self._lateness.hint(self._grace)):
            log.warning("%s", hint)
        self._lateness = None

    def _count(self, records: Records, partition: int | None) -> None:
        if self._show:
            self._show(records, partition)
        self.records += len(records)
        self.ignored_ranges += records.ignored_ranges
        if len(records) and (masks := records.columns["alarms"]).any():
            for mask, count in enumerate(np.bincount(masks[masks != 0]).tolist()):
                if count:
                    self.alarms.update(dict.fromkeys(ALARM_LISTS[mask], count))
