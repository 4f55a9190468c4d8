"""Where a worker's records and dead letters go."""

import logging
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from streamvol.engine.records import Records, Reject
from streamvol.kafka import topics
from streamvol.kafka.clients import Clients
from streamvol.kafka.clients.interface import LARGEST_MESSAGE, Batch, Headers, TopicBatch
from streamvol.kafka.state.partition import BatchResult
from streamvol.sinks.encode import AnyRecords, json_messages, record_keys
from streamvol.sinks.sink import Sink

log = logging.getLogger(__name__)

_CAUSE_BYTES = 1000  # The longest streamvol.cause header; a round figure well within the headroom.


def record_batch(topic: str, records: AnyRecords) -> TopicBatch:
    """The records as JSON messages, keyed by series."""
    return TopicBatch(topic, list(map(str.encode, record_keys(records))), json_messages(records))


def ensure_output(
    clients: Clients, topic: str, partitions: int, source: str | None = None, large: bool = False
) -> None:
    """Create the output topic if it is missing, and warn if it is compacted.

    ``large`` asks for room for messages far beyond Kafka's default limit.
    """
    room = {"max.message.bytes": str(LARGEST_MESSAGE)} if large else {}
    topics.ensure(clients, topic, partitions, {"cleanup.policy": "delete"} | room, source)
    topics.warn_if_compacted(clients, topic, "it will keep only the last record of each key")


@dataclass
class Outputs:
    """The sink for records and the topic for dead letters, of a worker that reads ``source``."""

    source: str
    target: str | Sink  # A topic of the source's cluster, or any other sink.
    dead_letter: str | None = None
    _room: int = topics.DEFAULT_LIMIT

    @property
    def written(self) -> list[str]:
        """The topics among them."""
        return [topic for topic in (self.target, self.dead_letter) if isinstance(topic, str)]

    def prepare(self, clients: Clients, partitions: int) -> None:
        """Create or check the topics, and note how large a dead letter may be."""
        if isinstance(self.target, str):
            ensure_output(clients, self.target, partitions, self.source)
        if self.dead_letter:
            limit = topics.message_limit(clients, self.source) + topics.HEADROOM
            configs = {"cleanup.policy": "delete", "max.message.bytes": str(limit)}
            topics.ensure(clients, self.dead_letter, 1, configs, self.source)
            topics.warn_if_compacted(clients, self.dead_letter, "it refuses messages with no key")
            self._room = topics.message_limit(clients, self.dead_letter)

    def write(self, batches: Sequence[Records], durably: bool) -> None:
        """Write to a sink outside Kafka. It is no part of the transaction, so it comes first."""
        if not isinstance(self.target, str) and batches:
            for records in batches:
                self.target.write(records)
            if durably:
                self.target.sync()

    def topic_batches(self, batches: Sequence[Records]) -> Iterator[TopicBatch]:
        """The records as messages, if the sink is a topic."""
        if isinstance(self.target, str):
            for records in filter(len, batches):
                yield record_batch(self.target, records)

    def dead_letters(self, result: BatchResult) -> Iterator[TopicBatch]:
        """The rejected messages, with headers that say why, if there is a topic for them."""
        # A message with several ticks goes once, with its first cause. A held tick has none left.
        first = {reject.row: reject for reject in reversed(result.rejects) if reject.row >= 0}
        if self.dead_letter and first:
            letters = [self._letter(result.batch, first[row]) for row in sorted(first)]
            keys, values, headers = zip(*letters, strict=True)
            yield TopicBatch(self.dead_letter, keys, values, None, headers)

    def _letter(self, batch: Batch, reject: Reject) -> tuple[bytes | None, bytes | None, Headers]:
        get, message = batch.get, batch.messages[reject.row]
        key, value = get.key(message), get.value(message)
        own = [(name, text or b"") for name, text in get.headers(message) or ()]
        details = {
            "reason": reject.reason,
            "cause": reject.cause.encode(errors="replace")[:_CAUSE_BYTES].decode(errors="ignore"),
            "topic": self.source,
            "partition": batch.partition,
            "offset": get.offset(message),
            "timestamp": get.timestamp(message),
        }
        added = [(f"streamvol.{name}", str(item).encode()) for name, item in details.items()]
        room = self._room - 200 - _size(added)  # 200 bytes are left for the batch's framing.
        if len(key or b"") + len(value or b"") + _size(own) > room:
            # It was compressed, or the topic is smaller than the input. It must not stop the job.
            added.append(("streamvol.truncated", str(len(value or b"")).encode()))
            room = max(room, 0)
            key, value, own = key and key[: room // 4], value and value[: room // 2], []
        return key, value, own + added


def _size(headers: Headers) -> int:
    return sum(len(name.encode()) + len(value) + 10 for name, value in headers)
