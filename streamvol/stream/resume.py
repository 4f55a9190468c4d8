"""Whether an input is the one that saved state was built on, follows it, or must be refused."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from streamvol.engine.core import Core
from streamvol.engine.ticks import NO_TIME, Ticks
from streamvol.errors import StateError
from streamvol.formats.options import InputOptions
from streamvol.formats.reader import Reader


def with_stored(options: InputOptions, stored: Mapping[str, Any]) -> InputOptions:
    """The options that an earlier run was given for what the input itself cannot show."""
    earlier = stored.get("told", {})
    return replace(options, **{n: earlier[n] for n in earlier if getattr(options, n) is None})


def told(options: InputOptions) -> dict[str, Any]:
    """Not ``--header``: a pipe that follows on may have none, and would lose rows to it."""
    names = ("input_format", "encoding", "delimiter", "sheet", "row_order")
    return {name: getattr(options, name) for name in names if getattr(options, name) is not None}


def take_up(reader: Reader, engine: Core, stored: Mapping[str, Any]) -> bool:
    """Start the reader at the right place. True if it is reading the same input again."""
    origin = reader.origin
    if "head" not in stored:
        reader.start()
        return False
    if (stored["timed"] or not origin.is_stream) and reader.opens_as(stored):
        if reader.resume(stored):
            return True
        raise StateError(
            f"{origin.name} starts as the input that the state was built on, but has been "
            "rewritten or cut short since. Start a new state to read it from the beginning"
        )
    reader.start(stored)
    if reader.decoder and not origin.is_stream and len(engine.bank):
        _check_that_it_follows(reader.first.ticks, engine, origin.name)
    return False


def _check_that_it_follows(ticks: Ticks, engine: Core, name: str) -> None:
    clocks = engine.bank.last_times()
    if not len(ticks) or (ticks.times == NO_TIME).all() or (clocks == NO_TIME).all():
        why = "without times nothing shows that it follows on"
    else:
        slots = np.array([engine.bank.slot_of.get(key, -1) for key in ticks.names])[ticks.codes]
        known = slots >= 0
        follows = (
            ticks.times[known] > clocks[slots[known]] if known.any() else ticks.times > clocks.max()
        )
        if follows.all():
            return
        why = "its first ticks are no later than the state's last"
    raise StateError(
        f"{name} is not the input that the state was built on, or has been rewritten, and {why}. "
        "Start a new state, or give it on standard input if it does follow on"
    )
