"""The page's flags, and what they start in streamvol.web, which is imported only when needed."""

import logging
import math
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from streamvol.cli import options
from streamvol.cli.options import FLAG, MANY, Flags
from streamvol.run.stop import Stop
from streamvol.web.access import PORT, TOKEN_VARIABLE, Access, decide

if TYPE_CHECKING:
    from streamvol.run.job import Show

log = logging.getLogger(__name__)

_ADDRESS = ("--web", "[HOST:]PORT")
_WHO = (
    ("--web-open", None, f"Serve beyond loopback without a {TOKEN_VARIABLE}.", FLAG),
    ("--web-host", "NAME", "A name by which browsers reach the page. Repeatable.", MANY),
)
for_a_job = options.group(
    "Page", (*_ADDRESS, "Serve a live page and its API; on loopback by default."), *_WHO
)
for_a_page = options.group(
    "Page", (*_ADDRESS, f"Where to serve it; on loopback by default.  [default: {PORT}]"), *_WHO
)


def access(flags: Flags, address: str | int) -> Access:
    """Who may see a page at this address, by the flags and the token's variable."""
    return decide(address, os.environ.get(TOKEN_VARIABLE), flags["web_open"], flags["web_host"])


@contextmanager
def showing(wanted: Access | None, stop: Stop) -> Iterator["Show | None"]:
    """Serve a job's page, if one is wanted. On a terminal it outlasts the job, until Ctrl-C."""
    if wanted is None:
        yield None
        return

    from streamvol.web.board import Board
    from streamvol.web.relay import Relay
    from streamvol.web.server import Server

    with Server(wanted, board := Board()) as server:
        with Relay(board) as relay:
            yield relay.show
        if sys.stderr.isatty() and not stop.requested:
            log.warning("The input has ended. The page stays at %s/ until Ctrl-C", server.url)
            stop.wait(math.inf)
