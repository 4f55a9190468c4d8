"""Which partition a key goes to: its hash, modulo the number of partitions."""

import zlib
from collections.abc import Callable
from functools import lru_cache
from typing import Any

from kafka.partitioner import DefaultPartitioner, murmur2


def java_hash(key: bytes) -> int:
    return int(murmur2(key)) & 0x7FFFFFFF


HASHES: dict[str, Callable[[bytes], int]] = {"murmur2": java_hash, "crc32": zlib.crc32}
"""By the name that ``--partitioner`` takes."""

_LONGEST_REMEMBERED = 256
"""A dead letter's key can be of any size."""
_remembered_hash = lru_cache(1 << 17)(java_hash)


class RememberingPartitioner(DefaultPartitioner):  # type: ignore[misc]
    """Places keys as kafka-python's own does, which hashes in Python for every message."""

    def partition(
        self,
        topic: str,
        key: Any,
        serialized_key: bytes | None,
        value: Any,
        serialized_value: bytes | None,
        cluster: Any,
    ) -> Any:
        partitions = cluster.partitions_for_topic(topic)
        if partitions and serialized_key is not None and len(serialized_key) <= _LONGEST_REMEMBERED:
            return _remembered_hash(serialized_key) % len(partitions)
        return super().partition(topic, key, serialized_key, value, serialized_value, cluster)
