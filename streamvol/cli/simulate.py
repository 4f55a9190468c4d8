"""``streamvol simulate``: seeded ticks, with the variance that they were drawn with."""

import logging
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from streamvol.cli import kafka_options as kafka
from streamvol.cli import options
from streamvol.errors import SettingsError, StreamvolError
from streamvol.kafka.address import is_kafka
from streamvol.models.registry import MODELS, check_name, model_class
from streamvol.run.stop import Stop
from streamvol.text import counted, printable, quoted

if TYPE_CHECKING:
    import polars as pl

    from streamvol.simulation import Feed

log = logging.getLogger(__name__)

Write = Callable[["pl.DataFrame"], object]

MAX_TICKS = 100_000_000  # A round figure that bounds memory, as the whole series is drawn first.
_BATCH = 50_000  # Ticks written at once; a round figure that trades memory for speed.
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_START = "2026-01-05T00:00:00Z"
_SUFFIXES = {".csv": "csv", ".jsonl": "jsonl", ".ndjson": "jsonl", ".json": "jsonl"}


@click.command("simulate", context_settings={"show_default": True})
@click.argument("model", shell_complete=lambda _, __, t: [m for m in MODELS if m.startswith(t)])
@click.option("--set", metavar="NAME=VALUE", multiple=True, help="A model setting. Repeatable.")
@click.option(
    "--steps",
    metavar="N",
    type=click.IntRange(1),
    default=1000,
    help="Of each key.  [default: 1000]",
)
@click.option(
    "--keys", metavar="N", type=click.IntRange(1), default=1, help="How many series.  [default: 1]"
)
@click.option(
    "--seed", metavar="N", type=click.IntRange(0), default=0, help="Fixes every draw.  [default: 0]"
)
@click.option(
    "--input",
    type=click.Choice(["price", "return", "level"]),
    help="Write prices (the default), or the model's own values for `run --input`.",
)
@click.option(
    "--interval", metavar="DURATION", default="1s", help="Between a key's ticks.  [default: 1s]"
)
@click.option("--start", metavar="TIME", help=f"Of the first tick.  [default: {_START}]")
@click.option("--live", is_flag=True, help="Start now, and send each tick when its time comes.")
@click.option(
    "--burst-every",
    metavar="STEPS",
    type=click.IntRange(2),
    help="Give the keys, in turn, a burst of four times the volatility.",
)
@click.option("--to", metavar="SINK", default="-", help="A path, - or kafka://HOST:PORT/TOPIC.")
@click.option(
    "--output-format",
    type=click.Choice(["jsonl", "csv"]),
    help="[default: by the file's name, else jsonl]",
)
@click.option("--partitions", metavar="N", type=click.IntRange(1), help="Of a new Kafka topic.")
@kafka.connection_options
def command(model: str, **flags: Any) -> None:
    """Draw ticks from MODEL, each with the true variance of the step that it ends.

    \b
      streamvol simulate garch --set alpha=0.1 --set beta=0.85 --to ticks.csv
      streamvol simulate rsgarch --keys 3 | streamvol run -
      streamvol simulate gjr --live --burst-every 300 --to kafka://localhost:9092/ticks
    """
    check_name(model)
    settings = options.settings_given(flags["set"])
    if flags["steps"] * flags["keys"] > MAX_TICKS:
        raise SettingsError(f"--steps times --keys is over the limit of {MAX_TICKS:,}")
    if flags["live"] and flags["start"]:
        raise SettingsError("--live starts now: leave out --start")
    start, form = _nanoseconds(flags["start"] or _START), _output_format(flags)

    from streamvol.options.engine import parse_duration
    from streamvol.simulation import Feed

    interval = parse_duration(flags["interval"])
    feed = Feed(
        model_class(model)(**settings),
        flags["steps"],
        flags["keys"],
        flags["seed"],
        flags["input"],
        flags["burst_every"],
    )
    if max(start, time.time_ns() * flags["live"]) + feed.length * interval >= 2**63:
        raise SettingsError("the ticks would run past the year 2262: shorten --interval")
    with _opened(flags, form) as write, Stop() as stop:
        sent = _send(feed, None if flags["live"] else start, interval, write, stop)
    if flags["to"] != "-":
        log.info("%s of %s", counted(sent * flags["keys"], "tick"), counted(flags["keys"], "key"))


def _nanoseconds(text: str) -> int:
    try:
        moment = datetime.fromisoformat(text)
    except ValueError:
        raise SettingsError(f"--start must be a time like {_START}, not {quoted(text)}") from None
    if not 1678 <= moment.year <= 2261:
        raise SettingsError("--start must lie in the years 1678 to 2261")
    elapsed = moment.replace(tzinfo=moment.tzinfo or UTC) - _EPOCH
    return elapsed // timedelta(microseconds=1) * 1000


def _output_format(flags: options.Flags) -> str:
    target, form = flags["to"], flags["output_format"]
    if is_kafka(target):
        kafka.connection(target, flags)
        if form == "csv":
            raise SettingsError("messages for Kafka are JSON: leave out --output-format")
        return "jsonl"
    if flags["partitions"]:
        raise SettingsError("--partitions needs --to kafka://HOST:PORT/TOPIC")
    suffix = Path(target).suffix.lower()
    if form is None and suffix not in (*_SUFFIXES, ""):
        raise SettingsError(f"cannot tell the format of {quoted(target)}: give --output-format")
    return str(form or _SUFFIXES.get(suffix, "jsonl"))


def _send(feed: "Feed", start: int | None, interval: int, write: Write, stop: Stop) -> int:
    """Write the feed, and return the steps written. With no ``start`` each waits for its time."""
    live = start is None
    start = time.time_ns() // 10**6 * 10**6 if start is None else start
    sent, batch = 0, max(_BATCH // len(feed.names), 1)
    while sent < feed.length:
        if stop.wait((start + sent * interval - time.time_ns()) / 1e9 if live else 0):
            break
        due = (time.time_ns() - start) // interval + 1 if live else feed.length
        end = min(max(due, sent + 1), sent + batch, feed.length)
        # A live feed that is started again begins at a new price, which must not pass for a return.
        write(feed.frame(sent, end, start, interval, opening_break=live))
        sent = end
    return sent


def _json_lines(frame: "pl.DataFrame") -> bytes:
    return frame.write_ndjson().replace(',"break":false', "").encode()


@contextmanager
def _opened(flags: options.Flags, form: str) -> Iterator[Write]:
    target = flags["to"]
    if is_kafka(target):
        with kafka.open_publisher(target, flags) as publisher:
            yield lambda frame: publisher.send(
                [key.encode() for key in frame["key"]], _json_lines(frame).splitlines()
            )
        return
    name = "standard output" if target == "-" else printable(target, 200)
    first, opened = True, False

    def write(frame: "pl.DataFrame") -> None:
        nonlocal first
        as_csv = form == "csv"
        file.write(frame.write_csv(include_header=first).encode() if as_csv else _json_lines(frame))
        file.flush()
        first = False

    try:
        with click.open_file(target, "wb") as file:
            opened = True
            yield write
    except BrokenPipeError:
        raise
    except OSError as error:
        kind = StreamvolError if opened else SettingsError
        raise kind(f"cannot write {name}: {error.strerror}") from None
