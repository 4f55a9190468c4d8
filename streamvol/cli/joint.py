"""``streamvol joint``: many keys together."""

import logging
from contextlib import ExitStack, closing
from typing import TYPE_CHECKING, Any

import click

from streamvol.cli import kafka_options as kafka
from streamvol.cli import options, places
from streamvol.cli.config import configured
from streamvol.cli.options import FLAG, INT, MANY, UNCHECKED_PATH, UNSET, Flags
from streamvol.errors import SettingsError
from streamvol.kafka.address import is_kafka
from streamvol.monitor.monitor import Monitor
from streamvol.options.input import OUTPUT_FORMATS
from streamvol.run.stop import Stop

if TYPE_CHECKING:
    from streamvol.run.job import Job

_PATH = {"type": UNCHECKED_PATH}
_FORMATS = options.one_of(*OUTPUT_FORMATS, case_sensitive=True)
_OPTIONS = ("matrix", "warmup", "false_alarm_every", "grace", "expire")

_job_options = options.group(
    "Options",
    ("--to", "SINK", "A path, - or kafka://HOST:PORT/TOPIC. [default: -]", _PATH),
    ("--output-format", None, "[default: by the file's name, else jsonl]", _FORMATS),
    ("--state", "PATH", "Checkpoint here, and resume from here.", _PATH),
    ("--flush", None, "At the end, close the steps that still wait for a key.", FLAG),
    ("--metrics", "[HOST:]PORT", "Serve /metrics, /healthz and /readyz; on loopback by default."),
    ("--quiet", None, "Print only warnings and errors.", FLAG),
)
_step_options = options.group(
    "Steps",
    ("--keys", "PATTERN", "Only such keys, as in 'reactor/*'. Repeatable. At most 1,000.", MANY),
    ("--grace", "DURATION|none", "How long a step waits for a silent key. [default: 1m]"),
    ("--expire", "DURATION|never", "Leave out a key that has been silent so long. [default: 14d]"),
)
_record_options = options.group(
    "Records",
    ("--matrix/--no-matrix", None, "Add the keys and their covariance.", UNSET),
    ("--weights", "FILE", "A table of portfolios, whose risk is added.", _PATH),
    ("--risk", "LEVEL", "Level of the portfolios' value at risk. [default: 0.99]"),
    ("--warmup", "STEPS", "Steps before it is ready. [default: 100]", INT),
    ("--false-alarm-every", "STEPS", "Steps between false alarms. [default: 10000]", INT),
)


@click.command("joint", cls=options.SectionedCommand)
@click.argument("source", type=UNCHECKED_PATH)
@_job_options
@configured
@_step_options
@_record_options
@options.stack(kafka.group_option, kafka.start_option, kafka.until_end_option)
@options.stack(kafka.replication_option, kafka.connection_options)
def command(source: str, **flags: Any) -> None:
    """Forecast covariances and portfolios' risk, and watch many keys together.

    SOURCE holds the records that `run` wrote. It is a file, - for standard input, or
    kafka://HOST:PORT/TOPIC.

    \b
      streamvol run prices.csv | streamvol joint - --weights portfolios.csv
      streamvol joint forecasts.jsonl --matrix --to covariances.jsonl
      streamvol joint kafka://localhost:9092/forecasts --to kafka://localhost:9092/joint
    """
    if flags["quiet"]:
        logging.getLogger("streamvol").setLevel(logging.WARNING)
    with Stop() as stop:
        if not is_kafka(source):
            places.check_file_run(source, flags)
        given = _given(flags)
        with Monitor(flags["metrics"]) as monitor:
            from streamvol.run.job import Job

            stop.reclaim()
            (_from_kafka if is_kafka(source) else _from_file)(
                source, flags, given, Job(stop, monitor)
            )


def _given(flags: Flags) -> dict[str, Any]:
    from streamvol.joint.options import resolve
    from streamvol.joint.weights import read_weights
    from streamvol.sinks.sink import output_form

    given = {name: flags[name] for name in _OPTIONS}
    given |= {"keys": flags["keys"] or None, "risk": flags["risk"] and flags["risk"].rstrip("%")}
    if flags["weights"] is not None:
        given["weights"] = read_weights(flags["weights"])
    resolve(given)
    if not is_kafka(flags["to"]) and output_form(flags["to"], flags["output_format"]) == "csv":
        if given["matrix"]:
            raise SettingsError(
                "--matrix does not fit CSV, since keys come and go: write JSON Lines or Parquet"
            )
        given["matrix"] = False
    return given


def _from_file(source: str, flags: Flags, given: dict[str, Any], job: "Job") -> None:
    from streamvol.run.joint import JointFileRun

    open_sink = places.sink_opener(
        {**flags, "to": flags["to"] or "-"}, job, large=bool(given["matrix"])
    )
    JointFileRun(source, given, open_sink, job, flags["state"], flags["flush"]).run()


def _from_kafka(source: str, flags: Flags, given: dict[str, Any], job: "Job") -> None:
    settings, topic = kafka.connection(source, flags)
    output, group = kafka.output_and_group(source, flags)

    from streamvol.kafka.joint.loop import JointConfig, run_joint
    from streamvol.sinks.sink import open_sink

    with ExitStack() as stack:
        target = output or stack.enter_context(
            closing(open_sink(flags["to"] or "-", flags["output_format"], append=bool(group)))
        )
        start, until_end, flush = flags["start"] or "earliest", flags["until_end"], flags["flush"]
        run_joint(settings, JointConfig(topic, target, given, group, start, until_end, flush), job)
