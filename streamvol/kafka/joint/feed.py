"""Reads all partitions of a topic of records, and knows how long the topic has been quiet."""

import time

from streamvol.errors import InputError
from streamvol.joint import forecasts
from streamvol.joint.forecasts import Forecasts
from streamvol.kafka import topics
from streamvol.kafka.clients import Clients
from streamvol.kafka.clients.interface import Batch, Consumer
from streamvol.monitor import Monitor
from streamvol.ticks import NO_TIME

POLL_SECONDS, PROBE_SECONDS = 0.1, 0.5  # Round figures that trade requests against delay.
_POLL_MESSAGES = 20_000  # A round figure that bounds a transaction.


class Feed:
    """``positions`` are the offsets of the next messages, and follow partitions that are added.

    ``now`` is the clock by which keys fall silent. It stands still during a backlog: it is the age
    of the feed when the brokers last named ends that have since been reached.
    """

    def __init__(
        self,
        clients: Clients,
        consumer: Consumer,
        topic: str,
        start: dict[int, int],
        monitor: Monitor,
    ) -> None:
        self._clients, self._consumer, self._topic = clients, consumer, topic
        self._monitor, self.positions = monitor, start
        self._began, self.now = time.monotonic(), 0.0
        self._ends: dict[int, int] = {}
        self._aim: tuple[float, dict[int, int]] | None = None  # Ends, and when they were named.
        self._probed_at = -PROBE_SECONDS
        self._times: dict[int, int] = {}  # The latest time in each partition.
        self._reading: list[int] = []
        self.probe()
        firsts = clients.admin.offsets(topic, start, "first")
        ends = clients.admin.offsets(topic, start, "end")
        for partition, offset in start.items():
            if not firsts[partition] <= offset <= ends[partition]:
                raise InputError(
                    f"{topic}, partition {partition}: the state stands at offset {offset:,}, and "
                    f"the topic holds {firsts[partition]:,} to {ends[partition]:,}: records have "
                    "expired unread, or the topic was made anew. Another --group starts afresh"
                )

    @property
    def age(self) -> float:
        return time.monotonic() - self._began

    def poll(self, crowded: bool, stop_at: dict[int, int] | None) -> list[tuple[Batch, Forecasts]]:
        """The next messages before ``stop_at``. If ``crowded``, of the partition most behind."""
        if self.age - self._probed_at >= PROBE_SECONDS:
            self.probe()
        behind = [p for p, end in (stop_at or self._ends).items() if self.positions[p] < end]
        wanted = behind if stop_at else list(self.positions)
        if crowded and behind:
            wanted = [min(behind, key=lambda partition: self._times.get(partition, NO_TIME))]
        if wanted != self._reading:
            self._consumer.read(self._topic, {p: self.positions[p] for p in wanted})
            self._reading = wanted
        found = []
        for batch in self._consumer.poll(POLL_SECONDS, _POLL_MESSAGES):
            partition = batch.partition
            batch = batch.between(self.positions[partition], (stop_at or {}).get(partition))
            if len(batch):
                found.append((batch, records := forecasts.from_json(batch.values())))
                self.positions[partition] = batch.offset(-1) + 1
                if len(records.rows):
                    self._times[partition] = int(records.rows["time"][-1])
        for partition, position in self._consumer.positions().items():
            position = min(position, stop_at[partition]) if stop_at else position
            self.positions[partition] = max(self.positions[partition], position)
        if self._aim and self.has_reached(self._aim[1]):
            self.now, self._aim = self._aim[0], None
        return found

    def has_reached(self, ends: dict[int, int]) -> bool:
        """Whether all that lies before these offsets has been read."""
        return all(self.positions[partition] >= end for partition, end in ends.items())

    def probe(self) -> None:
        """Ask for the partitions and their ends, because a poll shows neither, nor an outage."""
        admin, self._probed_at = self._clients.admin, self.age
        found = topics.partition_count(self._clients, self._topic, time.sleep)
        count = topics.input_partitions(found, self._topic)
        if added := [partition for partition in range(count) if partition not in self.positions]:
            self.positions |= admin.offsets(self._topic, added, "first")
        self._ends = admin.offsets(self._topic, self.positions, "stable")
        self._aim = self._aim or (self._probed_at, self._ends)
        for partition, end in self._ends.items():
            self._monitor.lag(partition, end - self.positions[partition])
