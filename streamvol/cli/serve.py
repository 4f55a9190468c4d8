"""``streamvol serve``: the page and its API, over records that a job writes elsewhere."""

import logging
import math
import os
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from typing import TYPE_CHECKING, Any

import click

from streamvol.cli import kafka_options as kafka
from streamvol.cli import options, web_options
from streamvol.cli.config import configured
from streamvol.cli.options import UNCHECKED_PATH, Flags
from streamvol.errors import SettingsError
from streamvol.kafka.address import is_kafka
from streamvol.run.stop import Stop
from streamvol.text import printable
from streamvol.web.access import PORT

if TYPE_CHECKING:
    from streamvol.web.lines import Lines

log = logging.getLogger(__name__)

_BACKLOG = {"type": click.IntRange(0), "default": 1_000_000, "show_default": True}


@click.command("serve", cls=options.SectionedCommand)
@click.argument("source", type=UNCHECKED_PATH, required=False)
@options.group(
    "Options",
    ("--joint", "SOURCE", "Also show the records of `joint`.", {"type": UNCHECKED_PATH}),
)
@configured
@web_options.for_a_page
@options.group("Kafka", ("--backlog", "N", "Start so far before each partition's end.", _BACKLOG))
@kafka.connection_options
def command(source: str | None, joint: str | None, **flags: Any) -> None:
    """Serve a live page and an API over the records in SOURCE, until Ctrl-C.

    SOURCE is what `run` writes: a file, which may be growing, - for standard input, or
    kafka://HOST:PORT/TOPIC.

    \b
      streamvol serve forecasts.jsonl
      streamvol serve kafka://localhost:9092/forecasts --joint kafka://localhost:9092/joint
    """
    if source == joint:
        raise SettingsError(
            "SOURCE and --joint must differ" if source else "give a SOURCE, or --joint, or both"
        )
    access = web_options.access(flags, flags["web"] or PORT)

    from streamvol.web.board import Board
    from streamvol.web.joint import JointBoard
    from streamvol.web.lines import JointLines, KeyLines
    from streamvol.web.server import Server

    for name, kind in (source, KeyLines), (joint, JointLines):
        if name:
            _check(name, kind, flags)
    board, joint_board = Board() if source else None, JointBoard() if joint else None
    feeds: dict[str, Lines] = {}
    if source and board:
        feeds[source] = KeyLines(board, _shown(source))
    if joint and joint_board:
        feeds[joint] = JointLines(joint_board, _shown(joint))
    with Stop() as stop, Server(access, board, joint_board), ThreadPoolExecutor() as threads:
        readers = [threads.submit(_read, name, lines, flags, stop) for name, lines in feeds.items()]
        stop.wait(math.inf)
    for reader in readers:
        reader.result()


def _shown(source: str) -> str:
    return "standard input" if source == "-" else printable(source, 200)


def _check(source: str, kind: type["Lines"], flags: Flags) -> None:
    """Refuse a wrong address, path or kind of file before the page is announced."""
    from streamvol.readers.files.source import ByteSource
    from streamvol.web.follow import first_lines
    from streamvol.web.lines import check_start

    if is_kafka(source):
        kafka.connection(source, flags)
    elif source != "-" and os.path.isfile(source):
        check_start(kind.form, _shown(source), first_lines(source))
    elif source != "-" and not os.path.exists(source):
        ByteSource(source).close()  # It raises, with the system's reason.


def _read(source: str, lines: "Lines", flags: Flags, stop: Stop) -> None:
    """Follow one source. If that fails, the command ends."""
    try:
        if is_kafka(source):
            from streamvol.kafka.tail import tail
            from streamvol.run.job import Job

            batches = tail(*kafka.connection(source, flags), flags["backlog"], Job(stop))
        else:
            from streamvol.web.follow import follow

            batches = follow(source, stop, lines.new_file)
        with closing(batches):
            for batch in batches:
                lines.take(batch)
    except BaseException:
        stop.request()
        raise
    lines.board.pulse.ended = True
    if not stop.requested:
        log.info("%s has ended. The page stays until Ctrl-C", _shown(source))
