"""`Monitor`, to which a job reports its health and its counts, and the address it serves on."""

import logging
import re
from collections.abc import Sequence
from time import monotonic
from typing import TYPE_CHECKING, Self

from streamvol.errors import SettingsError
from streamvol.text import quoted

if TYPE_CHECKING:
    from prometheus_client.registry import Collector

    from streamvol.engine.batch import BatchEngine
    from streamvol.engine.records import Records
    from streamvol.monitor.metrics import Metrics
    from streamvol.monitor.server import Server

log = logging.getLogger(__name__)

MAX_KEYS = 1000  # A round figure that trades keys shown against the size of a scrape.
STALL_SECONDS = 120.0  # A round figure: how long the loop may stand still before /healthz fails.
LOOPBACK = "127.0.0.1"
_ADDRESS = re.compile(r"(?:(?:\[([0-9A-Za-z:.%]+)\]|([\w.-]*)):)?([0-9]{1,5})", re.ASCII)


def parse_address(text: str | int, flag: str = "--metrics", usual: int = 9464) -> tuple[str, int]:
    """The host and port of ``[HOST:]PORT``. Without a host, it is the loopback address."""
    match = _ADDRESS.fullmatch(str(text).strip())
    if not match or int(match[3]) > 65535:
        raise SettingsError(
            f"{flag} takes [HOST:]PORT, such as {usual}, 0.0.0.0:{usual} or [::1]:{usual}, "
            f"not {quoted(text)}"
        )
    return match[1] or match[2] or LOOPBACK, int(match[3])


class Monitor:
    """Serves a job's metrics and health while it is entered as a context.

    Without an address every call returns at once, and nothing heavy is imported. ``keys`` are the
    patterns of the allow-list. A ``partition`` is Kafka's number for it, and None for a file.
    """

    def __init__(
        self,
        address: str | int | None = None,
        *,
        max_keys: int = MAX_KEYS,
        keys: Sequence[str] = (),
    ) -> None:
        if max_keys < 0:
            raise SettingsError(f"--metrics-max-keys must be 0 or more, not {max_keys}")
        self._address = None if address is None else parse_address(address)
        self._alive_at = monotonic()
        self._ready = False
        self._server: Server | None = None
        self._metrics: Metrics | None = None
        if self._address:
            from streamvol.monitor import metrics

            self._metrics = metrics.Metrics(max_keys, keys)
            self._metrics.stalled.set_function(lambda: self._stall() is not None)

    def __enter__(self) -> Self:
        if self._address and self._metrics:
            from streamvol.monitor.server import Server

            self.mark_alive()
            self._server = Server(self._address, self._metrics.render, self._stall, self._unready)
            log.info("Metrics are at %s/metrics", self.url)
        return self

    def __exit__(self, *_: object) -> None:
        if self._server:
            self._server.close()
            self._server = None

    @property
    def url(self) -> str | None:
        """``http://host:port`` while serving. It tells which port was free, if 0 was asked for."""
        return self._server.url if self._server else None

    # Health.

    def mark_alive(self) -> None:
        """Note that the loop has come round, with or without ticks. /healthz depends on it."""
        self._alive_at = monotonic()

    def ready(self, restored: bool = True) -> None:
        """Set /readyz: whether all the job's state is restored. At first it is not."""
        self._ready = restored
        if self._metrics:
            self._metrics.restored.set(restored)

    def _stall(self) -> str | None:
        silence = monotonic() - self._alive_at
        return f"no progress for {silence:.0f} s" if silence > STALL_SECONDS else None

    def _unready(self) -> str | None:
        return None if self._ready else "state is not restored yet"

    # Engines.

    def attach(self, engine: "BatchEngine", partition: int | None = None) -> None:
        """Show an engine's keys, in place of those of any earlier engine of the partition."""
        if self._metrics:
            self._metrics.keys.attach(engine, partition)

    def show(self, collector: "Collector") -> None:
        """Add series that are not an engine's."""
        if self._metrics:
            self._metrics.registry.register(collector)

    def detach(self, partition: int | None = None) -> None:
        """Drop a partition's series, its lag included. It need not be attached."""
        if self._metrics:
            self._metrics.detach(partition)

    # Events.

    def processed(self, ticks: int, records: "Records", partition: int | None = None) -> None:
        """Count the ticks, records, rejects and alarms of a batch whose output is final."""
        self.mark_alive()
        if self._metrics:
            self._metrics.processed(ticks, records, partition)

    def counted(self, taken: int, emitted: int) -> None:
        """Count what a job without an engine has taken in, and the records that it made."""
        self.mark_alive()
        if self._metrics:
            self._metrics.ticks.inc(taken)
            self._metrics.records.inc(emitted)

    def rejected(self, reason: str, count: int = 1) -> None:
        """Count rows or messages that were skipped before they became ticks."""
        if self._metrics:
            self._metrics.rejects.labels(reason).inc(count)

    def lag(self, partition: int, messages: int) -> None:
        """Set how many messages of the partition are still to be processed."""
        if self._metrics:
            self._metrics.lag.labels(partition).set(max(messages, 0))

    def latency(self, seconds: float) -> None:
        """Record the time from the arrival of a batch's oldest tick until its records were out."""
        if self._metrics:
            self._metrics.latency.observe(max(seconds, 0.0))

    def committed(self, ok: bool = True) -> None:
        """Count a transaction or a checkpoint that has ended."""
        if self._metrics:
            self._metrics.commits.labels("ok" if ok else "failed").inc()

    def restored(self, seconds: float) -> None:
        """Count a load of a partition's or a file's state, and the time that it took."""
        self.mark_alive()
        if self._metrics:
            self._metrics.restores.inc()
            self._metrics.restore_seconds.inc(max(seconds, 0.0))

    def split_keys(self, count: int = 1) -> None:
        """Count keys that have turned up on a second partition."""
        if self._metrics:
            self._metrics.split_keys.inc(count)
