"""What the protocol needs of a Kafka client. Failures are those of ``kafka.errors``."""

from abc import ABC, abstractmethod
from bisect import bisect_left
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

Headers = list[tuple[str, bytes]]

UNSENT_BYTES = 16 << 20
"""A producer waits for the brokers once so much is on its way."""
UNSENT_MESSAGES = 100_000
LARGEST_MESSAGE = 32 << 20


class Bookmark(NamedTuple):
    """A group's committed offset, and the note that was committed with it."""

    offset: int
    note: str


class Assignment(NamedTuple):
    """What a member holds in one generation of its group."""

    partitions: list[int]
    membership: object
    """The group metadata as it was then. The broker refuses offsets sent with a stale one."""
    member: str = ""


class Getters(NamedTuple):
    """How to read a client's own message objects, so that none has to be copied."""

    key: Callable[[Any], bytes | None]
    value: Callable[[Any], bytes | None]
    offset: Callable[[Any], int]
    timestamp: Callable[[Any], int]
    """Milliseconds since the epoch; negative where there is none."""
    headers: Callable[[Any], Headers | None]


@dataclass(frozen=True, slots=True)
class Batch:
    """Messages of one partition, in order."""

    partition: int
    messages: list[Any]
    get: Getters

    def __len__(self) -> int:
        return len(self.messages)

    def keys(self) -> list[bytes | None]:
        return list(map(self.get.key, self.messages))

    def values(self) -> list[bytes | None]:
        return list(map(self.get.value, self.messages))

    def timestamps(self) -> list[int]:
        return list(map(self.get.timestamp, self.messages))

    def offset(self, row: int) -> int:
        return self.get.offset(self.messages[row])

    def between(self, start: int, end: int | None) -> "Batch":
        """The messages with offsets in ``[start, end)``."""
        first = bisect_left(self.messages, start, key=self.get.offset)
        last = len(self) if end is None else bisect_left(self.messages, end, key=self.get.offset)
        if last - first == len(self):
            return self
        return Batch(self.partition, self.messages[first:last], self.get)


class Admin(ABC):
    @abstractmethod
    def partitions(self, topic: str) -> int | None:
        """How many the topic has, or None if there is no such topic."""

    @abstractmethod
    def configs(self, topic: str) -> dict[str, str]:
        """The topic's settings; none if the user may not see them."""

    @abstractmethod
    def create(self, topic: str, partitions: int, configs: Mapping[str, str]) -> None:
        """Create it with the cluster's replication factor, unless someone just has."""

    @abstractmethod
    def grow(self, topic: str, partitions: int) -> None: ...

    @abstractmethod
    def offsets(self, topic: str, partitions: Iterable[int], which: str) -> dict[int, int]:
        """The ``first`` offsets, the ``end``, or the ``stable`` end before open transactions."""

    @abstractmethod
    def members(self, group: str) -> dict[str, str | None]:
        """The instance name, if any, of each member id."""

    @abstractmethod
    def close(self) -> None: ...


class Consumer(ABC):
    """Reads committed messages, and neither commits nor resets an offset by itself."""

    batch_size: int
    """The most messages in one poll, unless it is given a lower limit."""

    assignment: Assignment | None = None
    """None during a rebalance, and a new object after it."""

    @abstractmethod
    def join(self, topic: str) -> None:
        """Become a member of the group. After each rebalance nothing is read until ``read``."""

    @abstractmethod
    def read(self, topic: str, offsets: Mapping[int, int]) -> None:
        """Read these partitions and no others, from these offsets."""

    @abstractmethod
    def poll(self, seconds: float, limit: int | None = None) -> list[Batch]:
        """What has arrived, at most one batch a partition. It waits only for the first message."""

    @abstractmethod
    def positions(self) -> dict[int, int]:
        """For partitions being read, an offset below which there is nothing left to deliver.

        Markers and aborted messages take up offsets, so the last message does not show the end.
        """

    @abstractmethod
    def bookmarks(self, topic: str, partitions: Iterable[int]) -> dict[int, Bookmark]:
        """The group's offsets, once every transaction that holds one of them has ended."""

    @abstractmethod
    def outsider(self) -> object:
        """Group metadata with which to move the offsets of a group that has no members."""

    @abstractmethod
    def close(self) -> None: ...


class Producer(ABC):
    """Idempotent, and transactional if it has an id. Keys are placed by Java's murmur2."""

    _unsent_bytes = 0
    _unsent_messages = 0

    def send(
        self,
        topic: str,
        keys: Sequence[bytes | None],
        values: Sequence[bytes | None],
        partition: int | None = None,
        headers: Sequence[Headers] | None = None,
    ) -> None:
        """Queue messages. Memory is bounded, because this waits when the brokers fall behind."""
        step = UNSENT_MESSAGES // 10
        for start in range(0, len(values), step):
            part = slice(start, start + step)
            self._queue(topic, keys[part], values[part], partition, headers and headers[part])
            self._unsent_bytes += sum(map(len, filter(None, values[part])))
            self._unsent_messages += len(values[part])
            if self._unsent_bytes > UNSENT_BYTES or self._unsent_messages > UNSENT_MESSAGES:
                self.flush()

    def flush(self) -> None:
        """Wait for every queued message, and raise if any of them failed."""
        self._unsent_bytes = self._unsent_messages = 0
        self._drain()

    @abstractmethod
    def _queue(
        self,
        topic: str,
        keys: Sequence[bytes | None],
        values: Sequence[bytes | None],
        partition: int | None,
        headers: Sequence[Headers] | None,
    ) -> None: ...

    @abstractmethod
    def _drain(self) -> None: ...

    @abstractmethod
    def begin(self) -> None: ...

    @abstractmethod
    def send_offsets(
        self, topic: str, bookmarks: Mapping[int, Bookmark], membership: object
    ) -> None: ...

    @abstractmethod
    def commit(self) -> None: ...

    @abstractmethod
    def close(self) -> None:
        """Abort an open transaction, if that is still possible, and let go of the connections."""
