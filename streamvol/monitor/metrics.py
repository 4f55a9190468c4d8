"""The series that describe the process as a whole."""

import platform
from collections import Counter as Tally
from collections.abc import Sequence
from contextlib import suppress

import numpy as np
from prometheus_client import (
    CollectorRegistry,
    Counter,
    Gauge,
    Histogram,
    Info,
    ProcessCollector,
    disable_created_metrics,
    generate_latest,
)

from streamvol import __version__
from streamvol.engine.records import ALARMS, Records
from streamvol.monitor.keys import KeyMetrics

REASONS = (  # Their series start at zero: Prometheus would see no increase in one that began at 1.
    *("bad_message", "bad_row", "too_long", "bad_key", "bad_time", "no_time", "no_value"),
    *("bad_value", "ambiguous", "bad_price", "late", "duplicate", "too_many_keys"),
)
# Bucket bounds in seconds: round figures, from a fast batch to a long backlog.
_LATENCIES = (0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 10, 60, 600)


class Metrics:
    """The Prometheus registry of the process. ``keys`` writes the series of single keys."""

    def __init__(self, max_keys: int, patterns: Sequence[str]) -> None:
        disable_created_metrics()  # type: ignore[no-untyped-call]
        self.keys = KeyMetrics(max_keys, patterns)
        self.registry = registry = CollectorRegistry()
        ProcessCollector(registry=registry)

        def counter(name: str, meaning: str, *labels: str) -> Counter:
            return Counter(f"streamvol_{name}", meaning, labels, registry=registry)

        def gauge(name: str, meaning: str, *labels: str) -> Gauge:
            return Gauge(f"streamvol_{name}", meaning, labels, registry=registry)

        build = Info("streamvol_build", "The versions that are running.", registry=registry)
        build.info({"version": __version__, "python": platform.python_version()})
        self.ticks = counter("ticks", "Ticks that were accepted.")
        self.records = counter("records", "Records that were emitted.")
        self.rejects = counter("rejects", "Rows, messages and ticks that were skipped.", "reason")
        for reason in REASONS:
            self.rejects.labels(reason)
        self._ignored = counter("ignored_ranges", "Ticks used without their high and low.")
        raised = counter("raised_alarms", "Alarms that this process raised, on any key.", "kind")
        self._raised = [raised.labels(kind) for kind in ALARMS]
        self.commits = counter("commits", "Transactions and checkpoints.", "result")
        for result in ("ok", "failed"):
            self.commits.labels(result)
        self.restores = counter("restores", "Times that saved state was loaded.")
        self.restore_seconds = counter("restore_seconds", "Time spent loading saved state.")
        self.restored = gauge("restored", "1 once the state of all that is owned is restored.")
        self.stalled = gauge("stalled", "1 while /healthz fails.")
        self.split_keys = counter("split_keys", "Keys that turned up on a second partition.")
        self.lag = gauge("lag_messages", "Messages still to be processed.", "partition")
        self.latency = Histogram(
            "streamvol_latency_seconds",
            "From the arrival of a batch's oldest tick until its records were out.",
            buckets=_LATENCIES,
            registry=registry,
        )

    def render(self) -> bytes:
        """The body of a scrape."""
        return generate_latest(self.registry) + self.keys.render().encode()

    def detach(self, partition: int | None) -> None:
        """Drop a partition's keys and its lag."""
        self.keys.detach(partition)
        with suppress(KeyError):
            self.lag.remove(partition)

    def processed(self, ticks: int, records: Records, partition: int | None) -> None:
        """Count a batch's ticks, records, rejects and alarms."""
        self.ticks.inc(max(ticks - len(records.rejects), 0))
        self.records.inc(len(records))
        self._ignored.inc(records.ignored_ranges)
        for reason, count in Tally(reject.reason for reject in records.rejects).items():
            self.rejects.labels(reason).inc(count)
        if len(records) and (masks := records.columns["alarms"]).any():
            for bit, counter in enumerate(self._raised):
                counter.inc(int(np.count_nonzero(masks & 1 << bit)))
            self.keys.record_alarms(records, partition)
