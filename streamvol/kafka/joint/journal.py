"""A joint job's state in its group's state topic: a snapshot, and a journal of what came since.

The matrices are too large to save in every transaction. So each one appends an *entry*: the records
that were added, and the time up to which steps were closed. Replaying entries on the snapshot gives
the same bits with no need of the input. The bytes go in numbered pieces, which start again from 0
at each snapshot, so that compaction drops the old ones.
"""

import io
import zlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from streamvol import envelope
from streamvol.errors import StateError
from streamvol.joint.engine import KIND, JointEngine
from streamvol.joint.forecasts import FORECAST, Forecasts
from streamvol.kafka import topics
from streamvol.kafka.clients import Clients
from streamvol.kafka.clients.interface import CommittedOffset, TopicBatch
from streamvol.kafka.second_look import InconsistentStateError
from streamvol.kafka.state import checkpoint
from streamvol.kafka.state.store import StateStore
from streamvol.text import quoted

_PIECE = b"piece:%d"
_PIECE_BYTES = 200_000  # A fifth of the default limit of a topic.
_MOST_ENTRIES = 2000  # A round figure that bounds the time of a restore.
_LEAST_BYTES = 1 << 20  # Of a journal, before it is worth a snapshot; a round figure.
_ENTRY = "journal entry"


class Journal:
    """``head`` says what is saved: the input's ``topic`` and ``offsets``, and their ``writer``."""

    def __init__(self, clients: Clients, group: str, source: str, writer: str) -> None:
        self._clients, self._group, self._source, self._writer = clients, group, source, writer
        self.topic = topics.state_topic(group)
        self.head: dict[str, Any] = {}
        self.base = 0  # An offset of the state topic at or before the snapshot.
        self._stale = True  # Whether the next save must be a snapshot.

    def restore(
        self,
        committed: CommittedOffset | None,
        given: Mapping[str, Any],
        each_poll: Callable[[], None],
    ) -> JointEngine | None:
        """The engine as of the last transaction, under the given options; None in a new group."""
        store = StateStore(self._clients, self._group, self._source, 1, each_poll)
        messages = dict(store.read({0: committed}))[0]
        self.head, self._stale = {}, True
        if not messages:
            return None
        try:
            self.head, _ = envelope.unseal(KIND, bytes(messages.get(checkpoint.HEAD, b"")))
        except StateError as error:
            raise StateError(f"{self.topic}: {error}") from None
        if self.head["topic"] != self._source:
            raise StateError(
                f"the group {self._group} has state for the topic {quoted(self.head['topic'])}, "
                f"not for {self._source}. Use another --group"
            )
        data = b"".join(messages.get(_PIECE % n, b"") for n in range(self.head["pieces"]))
        if zlib.crc32(data) != self.head["checksum"]:
            raise InconsistentStateError(
                f"{self.topic}: the state is damaged: its checksum does not match. Nothing was "
                "changed. Another --group starts afresh",
                self.head["checksum"],
            )
        saved = io.BytesIO(data)
        engine, _ = JointEngine.load(io.BytesIO(saved.read(self.head["snapshot"])), {})
        while size := int.from_bytes(saved.read(8), "little"):
            _replay(engine, saved.read(size))
            each_poll()
        return JointEngine.load(io.BytesIO(engine.dump({})), given)[0]

    def save(
        self, engine: JointEngine, added: Sequence[Forecasts], offsets: Mapping[int, int]
    ) -> TopicBatch:
        """The messages that bring the saved state up to the engine's, which took in ``added``."""
        head = self.head
        if not self._stale:
            room = max(head["snapshot"], _LEAST_BYTES)
            self._stale = head["journal"] > room or head["entries"] >= _MOST_ENTRIES
        if self._stale:
            data, self._stale = engine.dump({}), False
            self.base = self._clients.admin.offsets(self.topic, [0], "end")[0]
            head = {"snapshot": len(data), "journal": 0, "entries": 0, "pieces": 0, "checksum": 0}
        else:
            data = b"".join(_entry(engine, added))
            head |= {"journal": head["journal"] + len(data), "entries": head["entries"] + 1}
        values = [data[at : at + _PIECE_BYTES] for at in range(0, len(data), _PIECE_BYTES)]
        keys = [_PIECE % n for n in range(head["pieces"], head["pieces"] + len(values))]
        self.head = head | {
            "pieces": head["pieces"] + len(values),
            "checksum": zlib.crc32(data, head["checksum"]),
            "topic": self._source,
            "writer": self._writer,
            "offsets": [offsets[partition] for partition in sorted(offsets)],
        }
        sealed = envelope.seal(KIND, self.head)
        return TopicBatch(self.topic, [*keys, checkpoint.HEAD], [*values, sealed], 0)


def _entry(engine: JointEngine, added: Sequence[Forecasts]) -> Iterator[bytes]:
    payload = io.BytesIO()
    for batch in added:
        np.save(payload, batch.rows, allow_pickle=False)
    header = {"keys": [batch.names for batch in added], "closed": engine.lineup.closed}
    sealed = envelope.seal(_ENTRY, header, payload.getvalue())
    yield from (len(sealed).to_bytes(8, "little"), sealed)


def _replay(engine: JointEngine, entry: bytes) -> None:
    header, payload = envelope.unseal(_ENTRY, entry)
    arrays = io.BytesIO(payload)
    for names in header["keys"]:
        rows = np.load(arrays, allow_pickle=False).astype(FORECAST)
        engine.lineup.add(Forecasts(names, rows, np.arange(len(rows)), ()), 0.0)
    for _ in engine.advance(header["closed"]):
        pass
