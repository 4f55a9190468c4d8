"""``streamvol run``: the main job."""

import logging
import os
import sys
from typing import TYPE_CHECKING, Any

import click

from streamvol.cli import kafka_options as kafka
from streamvol.cli import options, places, web_options
from streamvol.cli.config import configured
from streamvol.cli.options import FLAG, MANY, UNCHECKED_PATH, Flags
from streamvol.kafka.address import is_kafka
from streamvol.monitor.monitor import MAX_KEYS, Monitor
from streamvol.options.input import OUTPUT_FORMATS
from streamvol.run.stop import Stop

if TYPE_CHECKING:
    from streamvol.options.saved import RequestedOptions
    from streamvol.run.job import Job

_PATH = {"type": UNCHECKED_PATH}
_FORMATS = options.one_of(*OUTPUT_FORMATS, case_sensitive=True)
_KEY_CAP = {"default": MAX_KEYS, "show_default": True}

_job_options = options.group(
    "Options",
    (
        "--to",
        "SINK",
        "A path, - or kafka://HOST:PORT/TOPIC. [default: a live table on a terminal, else -]",
        _PATH,
    ),
    ("--output-format", None, "[default: by the file's name, else jsonl]", _FORMATS),
    ("--state", "PATH", "Checkpoint here, and resume from here.", _PATH),
    ("--warm-start", "FILE", "Start from what `fit --json` wrote, ready at once.", options.PATH),
    ("--flush", None, "At the end, release held ticks and close the open periods.", FLAG),
    ("--quiet", None, "Print only warnings and errors.", FLAG),
)
_metrics_options = options.group(
    "Metrics",
    ("--metrics", "[HOST:]PORT", "Serve /metrics, /healthz and /readyz; on loopback by default."),
    ("--metrics-max-keys", "N", "Most keys with series of their own.", _KEY_CAP),
    ("--metrics-key", "PATTERN", "Give series only to such keys, as in 'BTC*'. Repeatable.", MANY),
)


@click.command("run", cls=options.SectionedCommand)
@click.argument("source", type=UNCHECKED_PATH)
@_job_options
@configured
@options.engine_options
@options.input_options
@_metrics_options
@web_options.for_a_job
@kafka.kafka_options
def command(source: str, **flags: Any) -> None:
    """Forecast the variance of each series in SOURCE, and write a record for each step.

    SOURCE is a file, - for standard input, or kafka://HOST:PORT/TOPIC.

    \b
      streamvol run prices.csv
      streamvol run trades.jsonl --every 1m --to forecasts.csv --state run.state
      streamvol run kafka://localhost:9092/ticks --to kafka://localhost:9092/forecasts
    """
    if flags["quiet"]:
        logging.getLogger("streamvol").setLevel(logging.WARNING)
    target = flags["to"]
    monitor = Monitor(
        flags["metrics"], max_keys=flags["metrics_max_keys"], keys=flags["metrics_key"]
    )
    access = web_options.access(flags, flags["web"]) if flags["web"] else None
    with Stop() as stop:
        given = options.engine_given(flags)
        if flags["warm_start"]:
            from streamvol.offline.estimation.warm_start import warm_options

            given = warm_options(flags["warm_start"], given)
        inputs = options.input_given(flags | {"input": given.get("input")})
        if not is_kafka(source):
            _check_file_run(source, flags, given)
        with monitor, web_options.showing(access, stop) as show:
            from streamvol.options.saved import RequestedOptions
            from streamvol.run.job import Job

            stop.reclaim()
            requested, job = RequestedOptions(given, inputs), Job(stop, monitor, show)
            if is_kafka(source):
                kafka.run_from_kafka(source, target, flags, requested, job)
            else:
                _run_file(source, flags, requested, job)


def _check_file_run(source: str, flags: Flags, given: dict[str, Any]) -> None:
    from streamvol.options.engine import resolve

    if not (flags["state"] and os.path.exists(flags["state"])):
        resolve(given)
    places.check_file_run(source, flags)


def _run_file(source: str, flags: Flags, requested: "RequestedOptions", job: "Job") -> None:
    from streamvol.run.files import FileRun

    target, open_output = flags["to"], places.sink_opener(flags, job)
    on_terminal = target in (None, "-") and sys.stdout.isatty()
    FileRun(source, requested, open_output, job, flags["state"], flags["flush"], on_terminal).run()
