"""An engine's whole state as one sealed string of bytes, and as a file."""

import os
from collections.abc import Iterator, Mapping
from typing import Any, BinaryIO

import numpy as np

from streamvol import envelope
from streamvol.engine.bank import WRONG_SIZE, key_dtype
from streamvol.engine.batch import BatchEngine
from streamvol.errors import StateError
from streamvol.models.registry import check_stored
from streamvol.options.saved import SavedOptions

_KEYS_AT_ONCE = 250  # A round figure that bounds the memory of saving and loading.


def dump(engine: BatchEngine, source: Mapping[str, Any]) -> bytes:
    """The state as bytes. ``source`` is the caller's note of where its input and output stand."""
    return b"".join(pieces(engine, source))


def load_file(
    path: str | os.PathLike[str], given: Mapping[str, Any]
) -> tuple[BatchEngine, dict[str, Any]]:
    """`load` a file, with no second copy of the state in memory."""
    return envelope.read_file(path, lambda file: load(file, given))


def save_file(path: str | os.PathLike[str], engine: BatchEngine, source: Mapping[str, Any]) -> None:
    """`dump` to a file. After any crash it holds either its old bytes or all of the new ones."""
    envelope.write_file(path, pieces(engine, source))


def pieces(engine: BatchEngine, source: Mapping[str, Any]) -> Iterator[bytes]:
    """`dump`, in pieces that are never in memory at once."""
    bank = engine.bank
    header = {
        "options": engine.stored_options(),
        "source": dict(source),
        "layout": bank.stored_parts(),
        "keys": bank.names,
    }
    if held := engine.held.stored():
        header["held"] = held
    if calendars := engine.timetable.stored():
        header["calendars"] = calendars
    slots, starts = np.arange(len(bank)), range(0, len(bank), _KEYS_AT_ONCE)
    payload = (bank.pack(slots[start : start + _KEYS_AT_ONCE]).tobytes() for start in starts)
    size = len(bank) * key_dtype(bank.stored_parts()).itemsize
    return envelope.seal_pieces("engine", header, size, payload)


def load(file: BinaryIO, given: Mapping[str, Any]) -> tuple[BatchEngine, dict[str, Any]]:
    """The engine under the ``given`` options, and the note that was saved with it."""
    header, size = envelope.unseal_file("engine", file)
    check_stored(header["options"]["model"], header["options"]["set"])
    engine, names = (
        BatchEngine(SavedOptions(header["options"]).engine_options(given)),
        header["keys"],
    )
    width = key_dtype(header["layout"]).itemsize
    if size != len(names) * width:
        raise StateError(WRONG_SIZE)
    # Once at the least, so that the layout is checked even where there is no key.
    for start in range(0, max(len(names), 1), _KEYS_AT_ONCE):
        part = names[start : start + _KEYS_AT_ONCE]
        engine.bank.unpack(part, file.read(len(part) * width), header["layout"])
    engine.held.restore(header.get("held", {}))
    engine.timetable.restore(header.get("calendars", {}))
    return engine, header["source"]
