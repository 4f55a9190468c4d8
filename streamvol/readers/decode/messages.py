"""Decodes messages into ticks, for Kafka and for JSON files alike."""

import copy
import logging
from codecs import BOM_UTF8
from collections.abc import Hashable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import lru_cache
from typing import Any, Self

import numpy as np
import orjson
from numpy.typing import NDArray

from streamvol.engine.epochs import UNITS
from streamvol.engine.records import Reject
from streamvol.options.input import InputOptions
from streamvol.options.layout import Layout
from streamvol.options.saved import SavedOptions
from streamvol.readers.decode.assemble import assemble
from streamvol.readers.decode.feeds import opening
from streamvol.readers.decode.feeds.feed import Feed
from streamvol.readers.decode.feeds.feed_reader import SKIP, FeedReader, Stretch
from streamvol.readers.decode.feeds.latest_ticks import MOST_KEYS, LatestTicks
from streamvol.readers.decode.feeds.message_cells import Extractor, MessageCells
from streamvol.readers.decode.feeds.tick_lists import ListOrder
from streamvol.readers.decode.line_protocol import Messages, read_point, split_messages
from streamvol.readers.decode.registry.frames import is_framed
from streamvol.readers.decoded import Decoded, Unreadable
from streamvol.readers.detect import hints
from streamvol.readers.detect.fields import check_options
from streamvol.readers.detect.messages.fields import message_layout
from streamvol.readers.detect.messages.shapes import has_key
from streamvol.readers.detect.numeric_times import ambiguity_warning, epoch_unit
from streamvol.readers.limits import CELL_CHARACTERS, LINE_BYTES, TOO_LONG
from streamvol.readers.parse.numbers import is_number
from streamvol.readers.parse.times import LATEST
from streamvol.text import printable, quoted
from streamvol.ticks import DEFAULT_KEY, NO_TIME, Ticks

log = logging.getLogger(__name__)

_DIRECTIONS = {None: 0, "oldest-first": 1, "newest-first": -1}
_PIECE = 256  # A round figure: so many parsed messages stay in the processor's cache.


class MessageDecoder:
    """Decodes batches of messages, and carries on from a `stored_layout` if it is given one.

    What a message gives depends on the messages before it, but never on how they were batched.
    """

    in_file = False  # In a file, blank lines are skipped and no message has a schema.

    def __init__(self, options: InputOptions, stored: dict[str, Any] | None = None) -> None:
        check_options(options)
        self.options, self.announces = options, not self.in_file
        url = options.schema_registry
        self._registry = None
        if url:  # Its HTTP client would add to the start of every run.
            from streamvol.readers.decode.registry.reader import RegistryReader

            self._registry = RegistryReader(url)
        layout = message_layout({}, replace(options, value=options.value or ("value",)))
        if stored:
            layout = SavedOptions(layout=Layout.of(stored)).input_layout(options, layout)
        self._latest, self._opening = LatestTicks(layout.latest_ticks), layout.opening_ticks
        layout = replace(layout, latest_ticks=None, opening_ticks=None)
        self._extractor = Extractor(Feed.of(layout, options) if stored else Feed(layout, options))
        self._useless: set[Hashable] = set()
        self._senders: dict[Any, bytes | None] = {}
        self.has_layout = bool(stored)

    @property
    def layout(self) -> Layout:
        return self._extractor.feed.layout

    @property
    def orders_lists(self) -> bool:
        """Whether the ticks of each message come out oldest first, however they were listed."""
        return self._extractor.feed.learns

    def stored_layout(self, with_ticks: bool = True) -> dict[str, Any]:
        """All that has been learned, as plain values, or an empty dict while there is no layout.

        What it holds of ticks changes with every batch, and the rest seldom.
        """
        if not self.has_layout:
            return {}
        ticks = {"latest_ticks": self._latest.stored()} if with_ticks else {}
        return self._extractor.feed.stored | ticks | {"opening_ticks": self._opening}

    def take_opening(self) -> Ticks | None:
        """Give up the ticks of a first message without a key, if they still wait for a second."""
        stored, self._opening = self._opening, None
        return opening.ticks_in(stored) if stored else None

    def adopt(self, layout: Layout) -> None:
        """Read all later messages by this layout, in the shapes that are known."""
        self._extractor = Extractor(replace(self._extractor.feed, layout=layout))

    def trial(self) -> Self:
        """A decoder that reads as this one would, and leaves this one as it is."""
        twin = copy.copy(self)
        twin._latest, twin._useless, twin.announces = self._latest.copy(), set(), False  # noqa: SLF001
        return twin

    def read_ahead(self, messages: Messages) -> None:
        """Learn the layout and the shapes from messages that are still to be decoded."""
        reader = FeedReader(self._extractor, self.has_layout, set())
        reader.read(self._parse(messages, []), learning=True)
        self._extractor, self.has_layout = reader.extractor, reader.has_layout

    def extract(self, messages: Messages) -> MessageCells:
        """Apply ``--where``, and collect the cells of each field. Nothing is learned."""
        reader = FeedReader(self._extractor, self.has_layout, set())
        return reader.read(self._parse(messages, []), learning=False)[-1].found

    def decode(
        self, messages: Messages, keys: Messages | None = None, stamps: Sequence[int] | None = None
    ) -> Decoded:
        """Decode a batch. ``keys`` and ``stamps`` (epoch ms) stand in for what a message lacks.

        After a RegistryDownError, the decoder is as it was.
        """
        if not self.in_file and (split := split_messages(messages)):
            return split.decode(self.decode, keys, stamps)
        unparsed: list[Reject] = []
        useless, self._useless = self._useless, set()
        reader = FeedReader(self._extractor, self.has_layout, useless)
        for first in range(0, len(messages), _PIECE):
            faults: list[Reject] = []
            reader.read(self._parse(messages[first : first + _PIECE], faults), True, first)
            unparsed += [fault._replace(row=first + fault.row) for fault in faults]
        stretches = reader.stretches
        stretches[0].found.rejects += unparsed
        for stretch in stretches:
            self._fill_keys(stretch, keys)
        parts = [self._decode(stretch, keys, stamps) for stretch in stretches]
        self._extractor, self._useless = reader.extractor, useless
        filtered = sum(stretch.found.filtered for stretch in stretches)
        return replace(_joined(parts), count=len(messages), filtered=filtered)

    def _decode(
        self, stretch: Stretch, keys: Messages | None, stamps: Sequence[int] | None
    ) -> Decoded:
        def stamped(rows: NDArray[np.int64]) -> NDArray[np.int64]:
            given = np.array([stamps[row] if stamps else -1 for row in rows.tolist()], np.int64)
            real = (given >= 0) & (given <= LATEST // UNITS["ms"])
            return np.where(real, given * UNITS["ms"], NO_TIME)

        feed, found = stretch.feed, stretch.found
        layout, rows = feed.layout, np.fromiter(found.rows, np.int64, len(found.rows))
        decoded = assemble(layout, found.cells, rows, found.rejects, stamped, found.bare)
        if found.lists and len(decoded.ticks):
            assumed = _DIRECTIONS[self.options.row_order]
            decoded = ListOrder(decoded, self._latest, layout, assumed).arranged(found.lists)
            if keys is not None and any(shape.entries for shape in feed.shapes):
                self._watch_senders(layout, decoded, keys)
        elif feed.may_have_snapshots and len(ticks := decoded.ticks):
            self._latest.add(self._latest.slots(ticks), ticks)
        if (row := stretch.opened_at) is not None:
            self._announce(stretch)
            self._opening = None
            is_first = not (self.in_file or self.has_layout) and found.rows[:1] == [row]
            if is_first and layout.key and not has_key(layout) and not (keys and keys[row]):
                decoded, self._opening = opening.held_back(decoded, row, layout.positive)
            self.has_layout = True
        elif self.announces and layout.doubted and not self.layout.doubted:
            _announce(layout, None, ambiguity_warning(layout, feed.options, []))
        if self._opening and len(decoded.ticks):
            decoded, self._opening = opening.released(self._opening, decoded), None
        return decoded

    def _announce(self, stretch: Stretch) -> None:
        if not self.announces:
            return
        layout, times, options = stretch.feed.layout, stretch.times, stretch.feed.options
        warnings = [
            hints.assumed_prices(layout, options),
            ambiguity_warning(layout, options, times),
        ]
        if self.has_layout:
            warnings.append(
                "the first messages lacked fields that later ones have. From here on, messages are "
                f"read with: {'; '.join(layout.describe())}"
            )
        _announce(layout, epoch_unit(layout, times), *warnings)

    def _watch_senders(self, layout: Layout, decoded: Decoded, keys: Messages) -> None:
        """Warn if an entry's name comes under several Kafka keys, which may be several devices."""
        if "*" not in layout.key[0] or len(self._senders) > MOST_KEYS:
            return
        for code, row in set(zip(decoded.ticks.codes.tolist(), decoded.rows.tolist(), strict=True)):
            if self._senders.setdefault(decoded.ticks.names[code], keys[row]) != keys[row]:
                _warn_of_senders(layout.key)

    def _fill_keys(self, stretch: Stretch, keys: Messages | None) -> None:
        """Give a message without a key its Kafka key, or else the default where that is allowed."""
        layout, found = stretch.feed.layout, stretch.found
        if not layout.key or all(cells := found.cells[layout.key[0]]):
            return
        name, *others = layout.key
        optional = name in layout.optional
        # In a composite key, a first part that is named ``key`` asks for the Kafka key.
        needed = [] if name == "key" else [found.cells[other] for other in others]
        for index, row in enumerate(found.rows):
            if cells[index] is None and not (needed and any(c[index] is not None for c in needed)):
                if keys is not None and (key := keys[row]):
                    cells[index] = self._key_text(key)
                elif optional or row in found.bare:
                    cells[index] = DEFAULT_KEY

    def documents(self, messages: Messages) -> list[Any]:
        """The messages as they parse, with an object that has no fields for one that does not."""
        return self._parse(messages, [])

    def _parse(self, messages: Sequence[Any], rejects: list[Reject]) -> list[Any]:
        with suppress(ValueError, TypeError):
            if max(map(len, messages)) <= LINE_BYTES:
                return list(map(orjson.loads, messages))
        documents = []
        for row, message in enumerate(messages):
            try:
                documents.append(self._parse_one(message))
            except Unreadable as fault:
                documents.append(SKIP)
                rejects.append(fault.at(row))
        return documents

    def _parse_one(self, message: bytes | None) -> Any:
        if not message or message.isspace():
            if self.in_file:
                return SKIP
            raise Unreadable("bad_message", "the message is empty")
        if len(message) > LINE_BYTES:
            raise Unreadable("too_long", TOO_LONG)
        if not self.in_file and is_framed(message):
            if self._registry is None:
                raise Unreadable(
                    "bad_message", "it begins with a schema's id: give --schema-registry"
                )
            return self._registry.read(message)
        try:
            return orjson.loads(message.removeprefix(BOM_UTF8))
        except orjson.JSONDecodeError as error:
            if point := read_point(message):
                return point
            if self.in_file and message.startswith(b"#"):
                return SKIP
            text = message[:CELL_CHARACTERS].decode(errors="replace")
            if len(message) < CELL_CHARACTERS and is_number(text.strip()):
                return text
            cause = f"{quoted(text, 40)} is not JSON: {printable(error.msg)}"
            raise Unreadable("bad_message", cause) from None

    def _key_text(self, key: bytes) -> Any:
        if self._registry and is_framed(key):
            with suppress(Unreadable):
                datum = self._registry.read(key)
                parts = datum.values() if isinstance(datum, dict) else [datum]
                return "/".join(map(str, parts))
        return key.decode(errors="replace")


@lru_cache(64)
def _announce(layout: Layout, unit: str | None, *warnings: str | None) -> None:
    """Log a layout and its warnings once, although every partition has a decoder of its own."""
    log.info("reading messages: %s", "; ".join(layout.describe(unit)))
    for warning in filter(None, warnings):
        log.warning("%s", warning)


@lru_cache(64)
def _warn_of_senders(key: tuple[str, ...]) -> None:
    flags = " ".join(f"--key {quoted(name)}" for name in ("key", *key))
    log.warning(
        "entries of one name come under several Kafka keys, and are read as one series. "
        "If those keys are devices, give %s",
        flags,
    )


def _joined(parts: Sequence[Decoded]) -> Decoded:
    if len(parts) == 1:
        return parts[0]
    return replace(
        parts[-1],
        ticks=Ticks.concat([part.ticks for part in parts]),
        rows=np.concatenate([part.rows for part in parts]),
        rejects=sorted(reject for part in parts for reject in part.rejects),
        notes={subject: note for part in parts for subject, note in part.notes.items()},
    )
