"""The commit order."""

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

from streamvol.kafka.clients.interface import Bookmark, Headers, Producer


class Parcel(NamedTuple):
    """Messages for one topic."""

    topic: str
    keys: Sequence[bytes | None]
    values: Sequence[bytes | None]
    partition: int | None = None
    headers: Sequence[Headers] | None = None


def commit(
    producer: Producer,
    parcels: Iterable[Parcel],
    topic: str,
    bookmarks: Mapping[int, Bookmark],
    membership: object,
) -> None:
    """Records, dead letters, state and the offsets of ``topic`` take effect together or not at all.

    If this raises, nobody knows which. Close the producer, forget what is in memory, and restore.
    """
    producer.begin()
    for parcel in parcels:
        producer.send(*parcel)
    if bookmarks:
        # This is the fence: the broker refuses a worker that has lost its place in the group.
        producer.send_offsets(topic, bookmarks, membership)
    # A transaction can commit although one of its sends has failed.
    producer.flush()
    producer.commit()
