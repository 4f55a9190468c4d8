"""Checking the topics that a job needs, and creating those that are missing."""

import logging
import time
from collections.abc import Callable

from streamvol.errors import InputError, StateError, StreamvolError
from streamvol.kafka.clients import Clients
from streamvol.kafka.clients.interface import LARGEST_MESSAGE, Configs
from streamvol.kafka.errors import (
    AuthorizationError,
    RefusedError,
    TopicSettingsError,
    TransientError,
)
from streamvol.kafka.second_look import PAUSE_SECONDS
from streamvol.text import counted, quoted

log = logging.getLogger(__name__)

DEFAULT_LIMIT = 1 << 20  # Kafka's default max.message.bytes, near enough.
HEADROOM = 8 << 10  # A round figure, for a batch's framing and a dead letter's headers.
_STARTING_SECONDS = 2.0  # A round figure, in which a broker hears of the topics.

_STATE_CONFIGS = {
    "cleanup.policy": "compact",
    # The segment being written is never compacted, so it must not be left to grow.
    "segment.bytes": str(128 << 20),
    "segment.ms": str(3_600_000),
}


def state_topic(group: str) -> str:
    """The name of the topic that holds a group's state."""
    return f"{group}-state"


def first_contact(clients: Clients, topic: str) -> int | None:
    """A topic's partition count, or None if it is missing, as the first call to a cluster.

    An outage is not waited out here, because the address may simply be wrong.
    """
    clients.check_token()
    try:
        return clients.admin.partitions(topic)
    except AuthorizationError:
        raise AuthorizationError(
            f"Kafka denies access to the topic {quoted(topic, 250)}. "
            "Ask for Read on a topic that is read, and Write on one that is written"
        ) from None
    except TransientError as error:
        protocol = clients.settings.values.get("security.protocol", "PLAINTEXT")
        certificates = ", the certificates," if "SSL" in protocol else ""
        raise RefusedError(
            f"cannot reach Kafka at {clients.settings.servers} ({error}). Check the address"
            f"{certificates} and that the listener speaks security.protocol={protocol}"
        ) from None


def partition_count(clients: Clients, topic: str, wait: Callable[[float], object]) -> int | None:
    """None if the topic is missing twice over: a broker that is starting may not know it yet."""
    if (count := clients.admin.partitions(topic)) is None:
        wait(_STARTING_SECONDS)
        count = clients.admin.partitions(topic)
    return count


def input_partitions(found: int | None, topic: str) -> int:
    """Return the input's partition count, or raise an InputError if it was not found."""
    if found is None:
        raise InputError(
            f"there is no topic {quoted(topic, 250)}. Check the name, or fill it first, "
            "for instance with `streamvol publish`"
        )
    return found


def ensure(
    clients: Clients, topic: str, partitions: int, configs: Configs, source: str | None = None
) -> int:
    """Create the topic if it is missing. Returns the number of partitions that it has.

    Unless ``--replication-factor`` is given, it is to have as many replicas as ``source``.
    """
    wanted = clients.settings.replicas
    if not wanted and source:
        # One replica says nothing, and the cluster's default may be more.
        fewest = min(clients.admin.replicas(source), default=1)
        wanted = fewest if fewest > 1 else None
    try:
        if found := clients.admin.replicas(topic):
            if min(found) < (wanted or 1):
                log.warning(
                    f"The topic {topic} has {counted(min(found), 'replica')}, and "
                    f"{'--replication-factor is' if clients.settings.replicas else f'{source} has'}"
                    f" {wanted}: it can be lost with fewer disks. Add replicas by a reassignment"
                )
            return len(found)
        _create(clients, topic, partitions, wanted or -1, configs)
    except AuthorizationError:
        listed = "".join(f", {name}={value}" for name, value in configs.items())
        listed += f", {wanted} replicas" if wanted else ""
        raise AuthorizationError(
            f"the topic {quoted(topic, 250)} is missing or hidden, and this user may not create "
            f"it. Ask for it with {counted(partitions, 'partition')}{listed}, and for "
            f"{'Read and ' if configs is _STATE_CONFIGS else ''}Write on it"
        ) from None
    except RefusedError as error:
        raise RefusedError(f"cannot create the topic {quoted(topic, 250)}: {error}") from None
    await_partitions(clients, topic, partitions)
    found = clients.admin.replicas(topic) or [wanted or 1] * partitions
    shape = counted(len(found), "partition"), counted(min(found), "replica")
    log.info("Created the topic %s with %s and %s", topic, *shape)
    return len(found)


def _create(clients: Clients, topic: str, partitions: int, replicas: int, configs: Configs) -> None:
    """Create a topic, if need be with no setting but the one that it cannot do without."""
    try:
        clients.admin.create(topic, partitions, replicas, configs)
    except TopicSettingsError as error:
        needed = {name: value for name, value in configs.items() if name == "cleanup.policy"}
        if needed == configs:
            raise
        clients.admin.create(topic, partitions, replicas, needed)
        left_out = " and ".join(name for name in configs if name not in needed)
        log.warning("The topic %s has the cluster's own %s, since %s", topic, left_out, error)


def await_partitions(clients: Clients, topic: str, partitions: int) -> None:
    """Wait until new partitions are known to the brokers and have leaders."""
    started = time.monotonic()
    while (waited := time.monotonic() - started) < clients.settings.call_timeout:
        try:
            if (clients.admin.partitions(topic) or 0) >= partitions:
                clients.admin.offsets(topic, range(partitions), "end")
                return
        except TransientError:
            pass
        clients.on_wait(waited)
        time.sleep(0.02)
    raise TransientError(f"the partitions of {topic} have not come up")


def ensure_state(clients: Clients, group: str, source: str, partitions: int) -> None:
    """Create the state topic if it is missing, and check its partition count and compaction."""
    topic = state_topic(group)
    found = ensure(clients, topic, partitions, _STATE_CONFIGS, source)
    if found != partitions:
        raise count_changed(clients, group, source, found, partitions)
    policy = clients.admin.configs(topic).get("cleanup.policy")
    if policy is None:
        log.warning("Cannot check that %s is compacted: ask for DescribeConfigs on it", topic)
    elif policy != "compact":
        raise StateError(
            f"the state topic {topic} has cleanup.policy={policy}, under which state would "
            "expire. Set cleanup.policy=compact on it"
        )


def count_changed(
    clients: Clients, group: str, source: str, before: int, now: int
) -> StreamvolError:
    """The error for state that was saved for another number of input partitions."""
    if now < before:
        # A broker that lags may not have heard of the latest partitions.
        time.sleep(PAUSE_SECONDS)
        if clients.admin.partitions(source) != now:
            return TransientError(f"the brokers disagree on the partitions of {source}")
    way_out = (
        "Stop the group's workers and run `streamvol state redistribute`"
        if now > before
        else f"Export the state if you need it, delete {state_topic(group)}, and run "
        "`streamvol state reset`"
    )
    return StateError(
        f"the state in {state_topic(group)} is laid out for {counted(before, 'partition')}, and "
        f"{source} has {now}: keys would be parted from their state. {way_out}"
    )


def warn_if_compacted(clients: Clients, topic: str, consequence: str) -> None:
    """Warn, with this consequence, if the topic's cleanup policy includes compaction."""
    if "compact" in clients.admin.configs(topic).get("cleanup.policy", ""):
        log.warning("The topic %s is compacted: %s", topic, consequence)


def message_limit(clients: Clients, topic: str) -> int:
    """The most bytes that one batch of messages may have."""
    limit = int(clients.admin.configs(topic).get("max.message.bytes", DEFAULT_LIMIT))
    return min(limit, LARGEST_MESSAGE - HEADROOM)


def batch_bytes(clients: Clients, *topics: str) -> int:
    """A size for a producer's batches that all these topics accept."""
    limits = [message_limit(clients, topic) for topic in topics]
    return max(min([DEFAULT_LIMIT, *limits]) * 9 // 10, 1)
