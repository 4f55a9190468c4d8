"""Writing to Kafka from any other source: records exactly once, and ticks for ``publish``."""

import uuid
from collections.abc import Mapping, Sequence
from contextlib import closing
from typing import Any

from streamvol.errors import SettingsError, StreamvolError
from streamvol.kafka import topics, transaction
from streamvol.kafka.client_settings import ClientSettings
from streamvol.kafka.clients import Clients
from streamvol.kafka.clients.interface import CommittedOffset, Producer, TopicBatch
from streamvol.kafka.errors import TransientError
from streamvol.kafka.outage import Outage
from streamvol.kafka.worker.outputs import ensure_output, record_batch
from streamvol.run.job import Job
from streamvol.sinks.encode import AnyRecords
from streamvol.text import counted


class KafkaSink:
    """Puts each record on a topic once, through outages and restarts.

    Every transaction also commits the count of messages so far, as the offset of a group that is
    named after the writer. That tells whether a transaction which seemed to fail went through, and
    how much of a resumed run's output is there already.
    """

    def __init__(
        self,
        settings: ClientSettings,
        topic: str,
        job: Job,
        resume: Mapping[str, Any] | None,
        large: bool = False,
    ) -> None:
        self._topic, self._stop = topic, job.stop
        self._outage = Outage(job, settings.call_timeout)
        self._clients = Clients(settings, self._outage.on_wait)
        self._producer: Producer | None = None
        if not resume or resume.get("topic") != topic:
            resume = {"writer": f"streamvol-writer-{uuid.uuid4().hex}", "messages": 0}
        self._name: str = resume["writer"]
        self._given: int = resume["messages"]  # How many messages the source has given so far.
        self._committed = 0
        try:
            topics.first_contact(self._clients, topic)
            ensure_output(self._clients, topic, 1, large=large)
            self._batch_bytes = topics.batch_bytes(self._clients, topic)
            self._connect()
        except BaseException:
            self.close()
            raise

    def write(self, records: AnyRecords) -> None:
        """Write the records, retrying through outages. Returns once they are committed."""
        batch = record_batch(self._topic, records)
        start, end = self._given, self._given + len(batch.values)
        while max(self._committed, start) < end:
            try:
                if self._producer is None:
                    self._connect()
                    continue
                rest = batch.part(slice(max(self._committed - start, 0), None))
                count = {0: CommittedOffset(end, "")}
                transaction.commit(self._producer, [rest], self._topic, count, self._metadata)
                self._committed = end
            except TransientError as error:
                self._disconnect()
                if self._stop.requested:
                    raise StreamvolError(f"stopped while Kafka was out of reach: {error}") from None
                self._outage.back_off(error)
        if end > start:
            self._outage.recovered()
        self._given = end

    def sync(self) -> dict[str, Any]:
        """What the state file must keep, so that a resumed run repeats no record."""
        return {"topic": self._topic, "writer": self._name, "messages": self._given}

    def close(self) -> None:
        self._disconnect()
        self._clients.close()

    def _connect(self) -> None:
        """Fence any earlier producer of this name, and ask how many messages it committed."""
        self._clients.admin.partitions(self._topic)
        self._producer = self._clients.producer(self._name, self._batch_bytes)
        with closing(self._clients.consumer(self._name)) as consumer:
            found = consumer.committed(self._topic, [0]).get(0)
            self._metadata = consumer.group_metadata()
        self._committed = found.offset if found else 0

    def _disconnect(self) -> None:
        if self._producer:
            self._producer.close()
            self._producer = None


class Publisher:
    """Puts ticks on a topic as any producer would: keyed, in order, and without transactions."""

    def __init__(self, settings: ClientSettings, topic: str, partitions: int | None = None) -> None:
        self._topic = topic
        self.sent = 0
        with closing(Clients(settings)) as clients:
            topics.first_contact(clients, topic)
            found = topics.ensure(clients, topic, partitions or 1, {})
            if partitions not in (None, found):
                raise SettingsError(
                    f"the topic {topic} exists, with {counted(found, 'partition')}: "
                    "leave out --partitions"
                )
            self._producer = clients.producer(None, topics.batch_bytes(clients, topic))

    def close(self) -> None:
        self._producer.close()

    def send(self, keys: Sequence[bytes | None], values: Sequence[bytes | None]) -> None:
        """Send messages and wait for the brokers. The client retries through a short outage."""
        try:
            self._producer.send(TopicBatch(self._topic, keys, values))
            self._producer.flush()
        except TransientError as error:
            raise StreamvolError(
                f"Kafka failed ({error}). {counted(self.sent, 'message')} had been published, "
                f"and up to {len(values):,} more may have been"
            ) from None
        self.sent += len(values)
