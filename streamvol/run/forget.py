"""Dropping named keys from saved state, so that each starts afresh at its next tick."""

import time
from collections.abc import Sequence
from functools import partial

from streamvol.engine import snapshot
from streamvol.engine.batch import BatchEngine
from streamvol.errors import InputError, StateError
from streamvol.run.state_file import StateFile
from streamvol.text import quoted


def forget_keys(names: Sequence[str], engines: Sequence[BatchEngine]) -> list[BatchEngine]:
    """Drop all of these keys or, if one is unknown, none. Returns the engines that held any."""
    for name in names:
        if not any(name in engine.bank.slot_of for engine in engines):
            raise InputError(f"the state has no key {quoted(name)}. Nothing was changed")
    holders = [engine for engine in engines if engine.bank.slot_of.keys() & names]
    for engine in holders:
        engine.forget(names)
    return holders


def forget_in_file(names: Sequence[str], path: str) -> None:
    """Drop keys from a state file, which keeps its place in the input and the output."""
    with StateFile(path, eager=False) as file:
        began = time.monotonic()
        if (loaded := file.load(partial(snapshot.load, given={}))) is None:
            raise StateError(f"there is no file {file.name}")
        engine, note = loaded
        forget_keys(names, [engine])
        file.save(snapshot.pieces(engine, note), began)
