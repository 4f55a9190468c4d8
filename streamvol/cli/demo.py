"""``streamvol demo``: the main job on a simulated feed."""

import logging
import math
import sys
import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing
from dataclasses import replace
from itertools import count
from typing import TYPE_CHECKING, Any, TypeVar

import click

from streamvol.cli import options, web_options
from streamvol.errors import SettingsError
from streamvol.monitor import Monitor
from streamvol.run.stop import Stop
from streamvol.text import counted
from streamvol.web import access

if TYPE_CHECKING:
    from streamvol.engine.records import Records
    from streamvol.ticks import Ticks
    from streamvol.web.schemas import JointRecord

log = logging.getLogger(__name__)

T = TypeVar("T")

PORT = 9464  # The one that the files in deploy/ scrape.
# The rest are round figures that script the made-up feed. None of them reaches a real run.
_STEPS_A_SECOND = 10
_PAST_STEPS = 1000  # These are run at once, so that the keys are ready from the start.
_SECONDS_UNWATCHED = 8.0  # Off a terminal; long enough to show the first burst.
_FOR_THE_PAGE = {"detail": True, "horizon": 20}
_MARKETS = _FOR_THE_PAGE | {"steps_per_year": 252}  # Each step moves as much as a day would.
# ewma is quick to compile. At ten steps a second, a million are about a day.
_SENSORS = _FOR_THE_PAGE | {"input": "level", "model": "ewma", "false_alarm_every": 1_000_000}


@click.command("demo", cls=options.SectionedCommand)
@click.option(
    "--metrics", metavar="[HOST:]PORT", help=f"Where to serve /metrics.  [default: {PORT}, if free]"
)
@click.option(
    "--seconds",
    metavar="N",
    type=click.FloatRange(0),
    help="How long to run.  "
    f"[default: until Ctrl-C on a terminal or with --web, else {_SECONDS_UNWATCHED:g}]",
)
@click.option("--seed", metavar="N", type=click.IntRange(0), default=0, help="Fixes the feed.")
@options.model_options
@web_options.for_a_page
def command(metrics: str | None, seconds: float | None, seed: int, **flags: Any) -> None:
    """Forecast simulated markets that have a crisis, and a pump that runs hot, on a live page.

    The records are also a live table on a terminal, and JSON Lines otherwise.
    """
    from streamvol.options.engine import resolve

    chosen = [resolve(options.engine_given(flags) | _MARKETS), resolve(_SENSORS)]
    if seconds is None:
        seconds = math.inf if sys.stdout.isatty() or flags["web"] else _SECONDS_UNWATCHED
    with ExitStack() as stack:
        monitor = _on_a_port(metrics, PORT, lambda at: stack.enter_context(Monitor(at)))

        from streamvol.engine.batch import BatchEngine
        from streamvol.engine.records import ALARM_LISTS
        from streamvol.sinks.live_table import TableSink
        from streamvol.sinks.sink import open_sink
        from streamvol.web.board import Board
        from streamvol.web.joint import JointBoard
        from streamvol.web.relay import Relay
        from streamvol.web.server import Server

        board, joint_board = Board(), JointBoard()
        server = _on_a_port(
            flags["web"],
            access.PORT,
            lambda at: stack.enter_context(
                Server(web_options.access(flags, at), board, joint_board)
            ),
        )
        relay = stack.enter_context(Relay(board))
        engines = [BatchEngine(each) for each in chosen]
        markets, sensors = next(_feed(seed))  # These compile all before the clock starts.
        _together()(BatchEngine(chosen[0]).advance(markets))
        BatchEngine(chosen[1]).advance(sensors)
        together = _together()
        for number, engine in enumerate(engines):
            monitor.attach(engine, number)
        monitor.ready()
        stop = stack.enter_context(Stop())
        sink = stack.enter_context(closing(open_sink(None)))
        if isinstance(sink, TableSink):
            sink.note = f"The page is at {server.url}/  Ctrl-C ends the demo"
        raised: Counter[tuple[str, str]] = Counter()
        for step, batches in enumerate(_feed(seed)):
            due = int(batches[0].times[-1])
            if step > seconds * _STEPS_A_SECOND or stop.wait((due - time.time_ns()) / 1e9):
                break
            for number, ticks in enumerate(batches):
                records = engines[number].advance(ticks)
                sink.write(_plain(records))
                relay.show(records, number)
                if number == 0:
                    joint_board.take(together(records))
                monitor.processed(len(ticks), records, number)
                for slot, mask in zip(records.slots, records.columns["alarms"], strict=True):
                    raised.update((records.names[slot], kind) for kind in ALARM_LISTS[mask])
            monitor.latency((time.time_ns() - due) / 1e9)
    for (key, kind), times in sorted(raised.items()):
        log.info("%s raised %s", key, counted(times, f"{kind} alarm"))


def _on_a_port(given: str | None, usual: int, serve: Callable[[str | int], T]) -> T:
    """Serve at the given address, or else on the usual port, or on any if that is taken."""
    try:
        return serve(usual if given is None else given)
    except SettingsError:
        if given is not None:
            raise
        return serve(0)


def _plain(records: "Records") -> "Records":
    """The records without what only the page needs."""
    extra = ("detail", "variances", "total_variance")
    return replace(records, columns={n: c for n, c in records.columns.items() if n not in extra})


def _together() -> Callable[["Records"], list["JointRecord"]]:
    """A function from the markets' records to those of a new ``joint``."""
    import orjson

    from streamvol.joint.joint import Joint
    from streamvol.simulation import DemoFeed
    from streamvol.sinks.encode import json_messages
    from streamvol.web.schemas import JointRecord

    equal = dict.fromkeys(DemoFeed.MARKETS, 1 / len(DemoFeed.MARKETS))
    hedged = {"ALPHA": 0.3, "BRAVO": 0.3, "GOLF": 0.4}
    joint = Joint(matrix=True, weights={"equal": equal, "hedged": hedged}, false_alarm_every=1000)

    def process(records: "Records") -> list[JointRecord]:
        found = joint.process(list(map(orjson.loads, json_messages(_plain(records)))))
        return list(map(JointRecord.model_validate, found))

    return process


def _feed(seed: int) -> Iterator[list["Ticks"]]:
    """The markets' and the sensors' ticks: the past at once, and then a step at a time from now."""
    import numpy as np

    from streamvol.simulation import DemoFeed
    from streamvol.ticks import Ticks

    feed, interval = DemoFeed(seed), 10**9 // _STEPS_A_SECOND
    now = time.time_ns() // interval * interval
    for last in count():
        steps = np.arange(last if last else -_PAST_STEPS, last + 1)
        values = zip(*map(feed.step, steps.tolist()), strict=True)
        yield [
            Ticks(
                list(keys),
                np.tile(np.arange(len(keys)), len(steps)),
                np.repeat(now + steps * interval, len(keys)),
                np.concatenate(rows),
            )
            for keys, rows in zip((feed.MARKETS, feed.SENSORS), values, strict=True)
        ]
