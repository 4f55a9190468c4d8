"""Telling a person at a terminal what a first start is waiting for."""

import logging
import sys
from contextlib import suppress
from functools import cache
from itertools import count

log = logging.getLogger(__name__)

_WIDTH = 72  # A round figure that fits any terminal, so that the line can be written over.
_compiled = count(1)


@cache
def announce() -> None:
    """Say, once, that this start is a slow one."""
    log.info("compiling kernels, for up to half a minute; later runs reuse them")


def show(module: str) -> None:
    """Show that one more function of this module is being compiled."""
    _rewrite(f"  function {next(_compiled)}, in {module.removeprefix('streamvol.')}")


def clear() -> None:
    _rewrite("")


def _rewrite(line: str) -> None:
    # A live display puts a stream of its own in the terminal's place.
    terminal = sys.stderr if sys.stderr is sys.__stderr__ else None
    with suppress(OSError, ValueError):
        if terminal and terminal.isatty() and log.isEnabledFor(logging.INFO):
            terminal.write(f"{line:{_WIDTH}.{_WIDTH}}\r")
            terminal.flush()
