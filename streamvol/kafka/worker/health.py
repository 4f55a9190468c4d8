"""Checks that a worker's topics and its identity in the group are still what they were."""

import time
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass

from streamvol.errors import InputError
from streamvol.kafka import topics
from streamvol.kafka.clients import Clients
from streamvol.kafka.clients.interface import Consumer
from streamvol.kafka.errors import FencedError, RefusedError, TransientError, no_coordinator
from streamvol.kafka.worker.worker_config import WorkerConfig
from streamvol.run.job import Job

PROBE_SECONDS = 2.0  # Between checks; a round figure that trades requests for prompt notice.


class StopRequested(Exception):
    """A signal to stop came during a restore or a wait."""


def keep_alive(job: Job) -> None:
    """Keep /healthz passing during a long restore, and let a signal interrupt it."""
    job.monitor.mark_alive()
    if job.stop.requested:
        raise StopRequested


@dataclass
class HealthChecks:
    """Each check raises if the worker must not go on. ``partitions`` is the input's first count."""

    clients: Clients
    config: WorkerConfig
    partitions: int
    job: Job

    def check_input(self) -> None:
        """Refuse an input topic that was deleted, or whose number of partitions has changed."""
        source = self.config.source
        count = topics.input_partitions(self._partition_count(source), source)
        if count != self.partitions and (group := self.config.group):
            raise topics.count_changed(self.clients, group, source, self.partitions, count)
        if count != self.partitions:
            raise InputError(f"{source} now has {count} partitions, so keys have moved")

    def check_outputs(self, written: Iterable[str]) -> None:
        """Refuse to go on if a topic that the worker writes was deleted."""
        for topic in written:
            if self._partition_count(topic) is None:
                raise RefusedError(f"the topic {topic} was deleted while this worker was using it")

    def check_instance(self, consumer: Consumer) -> None:
        """Raise if the group knows this worker's ``--instance`` under another member id."""
        group, instance, held = self.config.group, self.config.instance, consumer.assignment
        if group and instance and held and not self.job.stop.requested:
            try:
                members = self.clients.admin.members(group)
            except TransientError:
                return
            replaced = held.member not in members and instance in members.values()
            if replaced and consumer.assignment is held:
                raise FencedError(f"the group has another member as {instance}")

    def check_rival(self) -> None:
        """After a `FencedError`, and outside the group: stop if a live worker has the same name.

        The two would fence each other in turn for ever. But a coordinator that fails over can also
        fence a worker that has no rival, and then the name's member soon expires.
        """
        group, instance = self.config.group or "", self.config.instance
        deadline = time.monotonic() + 2 * self.clients.settings.seconds("session.timeout.ms")
        with suppress(TransientError):
            while instance in self.clients.admin.members(group).values():
                if time.monotonic() > deadline:
                    raise RefusedError(
                        f"another worker has joined the group with the same --instance "
                        f"({instance}). Give each worker a name of its own"
                    )
                self.job.monitor.mark_alive()
                if self.job.stop.wait(PROBE_SECONDS / 4):
                    return

    def check_coordinator(self) -> None:
        """Raise if the group has no coordinator. A consumer would wait for one without a word."""
        try:
            self.clients.admin.members(self.config.group or "")
        except TransientError as error:
            raise no_coordinator(error, "group", "offsets.topic.replication.factor") from None

    def _partition_count(self, topic: str) -> int | None:
        count = topics.partition_count(self.clients, topic, self.job.stop.wait)
        if count is None:
            keep_alive(self.job)
        return count
