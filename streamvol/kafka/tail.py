"""Following a topic's committed messages, without a group and without leaving a trace."""

import time
from collections.abc import Generator, Iterator
from contextlib import closing

from streamvol.kafka import topics
from streamvol.kafka.client_settings import ClientSettings
from streamvol.kafka.clients import Clients
from streamvol.kafka.errors import TransientError
from streamvol.kafka.outage import Outage
from streamvol.run.job import Job

# Round figures, in seconds.
_POLL_SECONDS = 0.1
_PROBE_SECONDS = 5.0  # A poll shows no outage, no new partition and no topic that was made anew.


def tail(
    settings: ClientSettings, topic: str, backlog: int, job: Job
) -> Generator[list[bytes], None, None]:
    """Yield the values of messages until the job is to stop, and wait through outages.

    Each partition starts up to ``backlog`` offsets before its end.
    """
    outage = Outage(job, settings.call_timeout)
    with closing(Clients(settings, outage.on_wait)) as clients:
        topics.input_partitions(topics.first_contact(clients, topic), topic)
        positions: dict[int, int] = {}
        while not job.stop.requested:
            try:
                positions = _readable(clients, topic, positions, None if positions else backlog)
                yield from _session(clients, topic, positions, outage, job)
            except TransientError as error:
                outage.back_off(error)


def _readable(
    clients: Clients, topic: str, positions: dict[int, int], backlog: int | None
) -> dict[int, int]:
    """Where to read each partition: from its position, if the topic still holds that."""
    if (count := clients.admin.partitions(topic)) is None:
        raise TransientError(f"the topic {topic} is gone")
    firsts, ends = (clients.admin.offsets(topic, range(count), end) for end in ("first", "end"))
    if backlog is not None:
        stable = clients.admin.offsets(topic, range(count), "stable")
        return {part: max(first, stable[part] - backlog) for part, first in firsts.items()}
    wanted = {part: positions.get(part, -1) for part in firsts}
    return {p: at if firsts[p] <= at <= ends[p] else firsts[p] for p, at in wanted.items()}


def _session(
    clients: Clients, topic: str, positions: dict[int, int], outage: Outage, job: Job
) -> Iterator[list[bytes]]:
    """Read on from ``positions`` and keep them current, until they no longer fit the topic."""
    with closing(clients.consumer(None)) as consumer:
        consumer.read(topic, positions)
        outage.recovered()
        probed_at = time.monotonic()
        while not job.stop.requested:
            values: list[bytes] = []
            for batch in consumer.poll(_POLL_SECONDS):
                values += filter(None, batch.values())
                positions[batch.partition] = batch.offset(-1) + 1
            if values:
                yield values
            if time.monotonic() - probed_at > _PROBE_SECONDS:
                if _readable(clients, topic, positions, None) != positions:
                    return
                probed_at = time.monotonic()
