"""The client interface, implemented with kafka-python."""

import contextlib
import time
from collections.abc import Iterable, Mapping
from functools import partial
from itertools import groupby, repeat
from operator import attrgetter
from threading import Timer
from typing import Any

import kafka
from kafka import OffsetAndMetadata, TopicPartition, errors
from kafka.admin import ConfigResource, OffsetSpec
from kafka.coordinator.assignors.range import RangePartitionAssignor

from streamvol.kafka.client_settings import ClientSettings
from streamvol.kafka.clients import interface
from streamvol.kafka.clients import kafka_python_batches as whole
from streamvol.kafka.clients.interface import (
    Assignment,
    Batch,
    CommittedOffset,
    Configs,
    Getters,
    Offsets,
)
from streamvol.kafka.clients.kafka_python_errors import connection_log
from streamvol.kafka.clients.kafka_python_errors import translate_error as translate_error
from streamvol.kafka.clients.kafka_python_setup import connect
from streamvol.kafka.errors import TransientError
from streamvol.kafka.partitioners import CachingPartitioner

_JOINING_SECONDS = 2.0  # How long a poll waits out a rebalance: a round figure that delays a stop.
_GETTERS = Getters(*map(attrgetter, Getters._fields))


def warm_up() -> None:
    """Do what may take seconds, outside the time limit of a call."""
    whole.usable()


def _raise_for(code: int, reason: str | None) -> None:
    """Raise with the broker's reason, which the library would bury in a dump of the request."""
    if code:
        raise errors.for_code(code)(reason)


class AdminClient(interface.Admin):
    """The admin client of kafka-python."""

    def __init__(self, settings: ClientSettings) -> None:
        self._admin = connect(kafka.KafkaAdminClient, settings, {})

    def replicas(self, topic: str) -> list[int]:
        (found,) = self._admin.describe_topics([topic])
        connection_log.cause = None
        kind = errors.for_code(found["error_code"])
        if kind is errors.UnknownTopicOrPartitionError:
            return []
        if kind is not errors.NoError:
            raise kind(topic)
        return [len(partition["replica_nodes"]) for partition in found["partitions"]]

    def configs(self, topic: str) -> dict[str, str]:
        found = self._admin.describe_configs([ConfigResource("topic", topic)], config_filter="all")
        return {name: entry["value"] for name, entry in found["topic"][topic].items()}

    def create(self, topic: str, partitions: int, replicas: int, configs: Configs) -> None:
        new = {"num_partitions": partitions, "replication_factor": replicas, "configs": configs}
        (answer,) = self._admin.create_topics({topic: new}, raise_errors=False)["topics"]
        with contextlib.suppress(errors.TopicAlreadyExistsError):
            _raise_for(answer["error_code"], answer["error_message"])

    def grow(self, topic: str, partitions: int) -> None:
        (answer,) = self._admin.create_partitions({topic: partitions}, raise_errors=False).results
        _raise_for(answer.error_code, answer.error_message)

    def offsets(self, topic: str, partitions: Iterable[int], which: str) -> dict[int, int]:
        spec = OffsetSpec.EARLIEST if which == "first" else OffsetSpec.LATEST
        wanted = {TopicPartition(topic, partition): spec for partition in partitions}
        level = "read_committed" if which == "stable" else "read_uncommitted"
        found = self._admin.list_partition_offsets(wanted, level) if wanted else {}
        return {place.partition: found[place].offset for place in wanted}

    def members(self, group: str) -> dict[str, str | None]:
        found = self._admin.describe_groups([group])[group]
        if found["error"] and "GroupIdNotFound" not in found["error"]:
            raise errors.KafkaError(found["error"])
        return {one["member_id"]: one["group_instance_id"] for one in found["members"]}

    def close(self) -> None:
        self._admin.close()


class _Range(RangePartitionAssignor):  # type: ignore[misc]
    """The range assignor, mended for groups with both static and dynamic members."""

    @classmethod
    def assign(cls, cluster: Any, members: Iterable[Any]) -> Any:
        """Put static members first. Otherwise the library gives some members nothing."""
        return super().assign(cluster, sorted(members, key=lambda one: not one.group_instance_id))


class ConsumerClient(interface.Consumer):
    """The consumer of kafka-python. Its fetch sizes are round figures that bound memory."""

    def __init__(self, settings: ClientSettings, group: str | None, instance: str | None) -> None:
        self._timeout_ms = int(1000 * settings.call_timeout)
        self._joined = False
        self._reading: list[Any] = []
        self.batch_size = int(settings.values.get("max.poll.records", 10_000))
        defaults = {
            "group_id": group,
            "group_instance_id": instance,
            "enable_auto_commit": False,
            "auto_offset_reset": "none",
            "isolation_level": "read_committed",
            "allow_auto_create_topics": False,
            "partition_assignment_strategy": (_Range,),
            "max_poll_records": self.batch_size,
            "fetch_max_wait_ms": 100,
            "fetch_max_bytes": 4 << 20,
            "metrics_enabled": False,
        }
        self._consumer = connect(kafka.KafkaConsumer, settings, defaults)
        if whole.has_parts(self._consumer):
            whole.read_whole_batches(self._consumer)

    def join(self, topic: str) -> None:
        client, consumer = self, self._consumer

        # These run on the network thread, where no call may block.
        class Listener(kafka.ConsumerRebalanceListener):  # type: ignore[misc]
            def on_partitions_revoked(self, revoked: Iterable[Any]) -> None:
                client.assignment = None
                client._reading = []

            def on_partitions_assigned(self, assigned: Iterable[Any]) -> None:
                client._reading = []
                for place in assigned:
                    consumer.pause(place)
                    # A partition without a position would make the next poll raise.
                    consumer.seek(place, 0)
                partitions = sorted(place.partition for place in assigned)
                group_metadata = consumer.group_metadata()
                client.assignment = Assignment(partitions, group_metadata, group_metadata.member_id)

        self._joined = True
        consumer.subscribe([topic], listener=Listener())
        # A leader that does not know the topic yet would hand out no partitions at first.
        if not consumer.partitions_for_topic(topic):
            raise TransientError(f"the brokers do not know the topic {topic} yet")

    def read(self, topic: str, offsets: Mapping[int, int]) -> None:
        places = [TopicPartition(topic, partition) for partition in offsets]
        if self._joined:
            self._consumer.pause(*self._consumer.assignment())
        else:
            self._consumer.assign(places)
        for place in places:
            self._consumer.seek(place, offsets[place.partition])
        self._consumer.resume(*places)
        self._reading = places

    def poll(self, seconds: float, limit: int | None = None) -> list[Batch]:
        found = self._consumer.poll(int(1000 * seconds), limit)
        # A join that ends between two polls is thrown away, and the whole group starts over.
        deadline = time.monotonic() + _JOINING_SECONDS
        while self._joined and not self.assignment and time.monotonic() < deadline:
            self._consumer.poll(50)
        batches: list[Batch] = []
        for place, items in found.items():
            for kind, same in groupby(items, type):
                run = list(same)
                batches += run if kind is Batch else [Batch(place.partition, run, _GETTERS)]
        return batches

    def positions(self) -> dict[int, int]:
        found = {place.partition: self._consumer.position(place, 100) for place in self._reading}
        return {partition: offset for partition, offset in found.items() if offset is not None}

    def committed(self, topic: str, partitions: Iterable[int]) -> dict[int, CommittedOffset]:
        found = {}
        for partition in partitions:
            place = TopicPartition(topic, partition)
            if stored := self._consumer.committed(place, True, self._timeout_ms):
                found[partition] = CommittedOffset(stored.offset, stored.metadata or "")
        return found

    def group_metadata(self) -> object:
        return self._consumer.group_metadata()

    def close(self) -> None:
        self._consumer.close(autocommit=False, timeout_ms=3000)


class ProducerClient(interface.Producer):
    """The producer of kafka-python."""

    def __init__(self, settings: ClientSettings, txn_id: str | None, batch_bytes: int) -> None:
        self._seconds = settings.call_timeout
        self._open = False
        self._futures: list[Any] = []
        defaults = {
            "transactional_id": txn_id,
            "enable_idempotence": True,
            "allow_auto_create_topics": False,
            "partitioner": CachingPartitioner(),
            "batch_size": batch_bytes,
            # Every batch ends with a flush. Until then the sender would only compete for the GIL.
            "linger_ms": 200,
            "max_request_size": interface.LARGEST_MESSAGE,
            "max_block_ms": int(1000 * self._seconds),
            "metrics_enabled": False,
        }
        self._producer = connect(kafka.KafkaProducer, settings, defaults)
        self._whole = whole.has_parts(self._producer)
        try:
            if txn_id and self._producer.config["api_version"] < (2, 5):
                # It would commit offsets without the generation, so that nothing were fenced.
                raise errors.UnsupportedVersionError("transactions that know their group")
            if txn_id:
                self._producer.init_transactions()
        except Exception:
            self.interrupt()
            raise

    def _queue(self, batch: interface.TopicBatch) -> None:
        try:
            if self._whole and not batch.headers and None not in batch.keys:
                count = len(self._producer.partitions_for(batch.topic))
                whole.send_whole_batches(self._producer, batch, count, self._futures.append)
            else:
                self._send_each(batch)
        except errors.KafkaError:
            self._check()
            raise

    def _send_each(self, batch: interface.TopicBatch) -> None:
        topic, keys, values, partition, headers = batch
        if headers:
            # The library cannot send a message that has neither a key nor a value.
            keys = [
                b"" if k is None and v is None else k for k, v in zip(keys, values, strict=True)
            ]
        send = partial(self._producer.send, topic, partition=partition)
        self._futures += map(send, values, keys, headers or repeat(None))

    def _check(self) -> None:
        """Raise the first failed send. Only its future shows it, and a commit would go through."""
        for failure in filter(None, map(attrgetter("exception"), self._futures)):
            raise failure

    def _drain(self) -> None:
        try:
            # It raises UnknownError when a batch that was too large has been split.
            with contextlib.suppress(errors.UnknownError):
                self._producer.flush(self._seconds)
            for future in self._futures:
                future.get(self._seconds)
        except errors.KafkaTimeoutError:
            self._check()
            raise TransientError(interface.UNACKNOWLEDGED) from None
        self._futures.clear()

    def begin(self) -> None:
        self._producer.begin_transaction()
        self._open = True

    def send_offsets(self, topic: str, offsets: Offsets, group_metadata: object) -> None:
        wanted = {TopicPartition(topic, p): OffsetAndMetadata(*at, -1) for p, at in offsets.items()}
        try:
            self._producer.send_offsets_to_transaction(wanted, group_metadata)
        except errors.KafkaError:
            self._check()
            raise

    def commit(self) -> None:
        self._producer.commit_transaction()
        self._open = False

    def interrupt(self) -> None:
        """Let go of the connections, from any thread."""
        with contextlib.suppress(errors.KafkaError):
            self._producer.close(timeout=0)

    def close(self) -> None:
        if self._open:
            # An abort waits without a limit.
            timer = Timer(3, self.interrupt)
            timer.daemon = True
            timer.start()
            with contextlib.suppress(errors.KafkaError):
                self._producer.abort_transaction()
            timer.cancel()
        self.interrupt()
