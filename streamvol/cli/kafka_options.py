"""The Kafka flags, and what they start in streamvol.kafka, which is imported only when needed."""

from collections.abc import Mapping
from contextlib import ExitStack, closing
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import click

from streamvol.cli import options
from streamvol.cli.options import FLAG, MANY, Flags
from streamvol.errors import SettingsError
from streamvol.kafka.address import Address, check_name, is_kafka, parse_address
from streamvol.kafka.client_settings import ClientSettings, make_settings

if TYPE_CHECKING:
    from streamvol.kafka.producers import KafkaSink, Publisher
    from streamvol.options.saved import RequestedOptions
    from streamvol.run.job import Job

_LONGEST_GROUP = 240  # Leaves room for "-state" within Kafka's 249 characters for a topic.
_SOURCE_ONLY = {
    "group": "--group",
    "start": "--from",
    "until_end": "--until-end",
    "instance": "--instance",
    "dead_letter": "--dead-letter",
    "expire": "--expire",
}
_STARTS = options.one_of("earliest", "latest", case_sensitive=True)
_CLIENTS = options.one_of("auto", "kafka-python", "confluent", case_sensitive=True)

group_option = options.group(
    "Kafka", ("--group", "NAME", "The consumer group, whose state is kept in the topic NAME-state.")
)
start_option = options.group(
    "Kafka", ("--from start", None, "Where a new group starts.  [default: earliest]", _STARTS)
)
until_end_option = options.group(
    "Kafka", ("--until-end", None, "Exit on reaching the end that was seen at the start.", FLAG)
)
_worker_options = options.group(
    "Kafka",
    ("--instance", "NAME", "This worker's fixed identity, with which it restarts without waiting."),
    ("--dead-letter", "TOPIC", "Copy bad messages to this topic."),
    ("--expire", "DURATION|never", "Retire keys that have been idle for so long, in event time."),
)
connection_options = options.group(
    "Kafka",
    ("--kafka", "NAME=VALUE", "A client setting, by Kafka's dotted name. Repeatable.", MANY),
    ("--client", None, "The Kafka client.  [default: confluent if it is installed]", _CLIENTS),
)
replication_option = options.group(
    "Kafka",
    (
        "--replication-factor",
        "N",
        "For topics that are created.  [default: the input topic's, or else the cluster's]",
        {"type": click.IntRange(1, 32767)},
    ),
)
kafka_options = options.stack(
    group_option,
    start_option,
    until_end_option,
    _worker_options,
    replication_option,
    connection_options,
)


def connection(url: str, flags: Flags) -> tuple[ClientSettings, str]:
    """The settings for the cluster of this address, and its topic."""
    servers, topic = parse_address(url)
    settings = make_settings(servers, flags.get("client") or "auto", flags.get("kafka") or ())
    return replace(settings, replicas=flags.get("replication_factor")), topic


def check_group(name: str) -> str:
    """Return the group's name if a state topic can be named after it, and else raise."""
    return check_name(name, "a group", _LONGEST_GROUP)


def refuse_kafka_flags(flags: Flags, target: str | None = None) -> None:
    """Refuse flags that need a Kafka source. Client settings pass: a config file may be shared."""
    for name, flag in _SOURCE_ONLY.items():
        if flags.get(name):
            raise SettingsError(f"{flag} needs a kafka:// source")
    if target and is_kafka(target):
        connection(target, flags)


def run_from_kafka(
    source: str, target: str | None, flags: Flags, requested: "RequestedOptions", job: "Job"
) -> None:
    """Check the flags of ``run`` with a Kafka source, and run the worker."""
    settings, topic = connection(source, flags)
    output, group = output_and_group(source, {**flags, "to": target})
    dead_letter = flags.get("dead_letter")

    from streamvol.options.engine import parse_duration

    expire = flags.get("expire")
    expire = None if expire is None else 0 if expire == "never" else parse_duration(expire)

    from streamvol.kafka.worker.loop import run_worker
    from streamvol.kafka.worker.outputs import Outputs
    from streamvol.kafka.worker.worker_config import WorkerConfig
    from streamvol.sinks.sink import open_sink

    requested, start = replace(requested, expire=expire), flags.get("start") or "earliest"
    instance, until_end, flush = flags["instance"], flags["until_end"], flags["flush"]
    config = WorkerConfig(topic, requested, group, instance, start, until_end, flush)
    with ExitStack() as stack:
        sink = output or stack.enter_context(
            closing(open_sink(target, flags.get("output_format"), append=bool(group)))
        )
        run_worker(settings, config, Outputs(topic, sink, dead_letter), job)
    job.summarise()


def output_and_group(source: str, flags: Flags) -> tuple[str | None, str | None]:
    """The output topic and the group of a job that reads a topic, if it has them."""
    topic = (address := parse_address(source)).topic
    output = _output_topic(address, flags["to"])
    group = _group(topic, output, flags)
    if flags.get("state"):
        raise SettingsError(
            "--state is for files and stdin. With Kafka, --group keeps state in a topic, "
            "and `streamvol state import` fills that from a run's file"
        )
    if dead_letter := flags.get("dead_letter"):
        check_name(dead_letter, "a topic")
    named = [name for name in (topic, output, dead_letter, group and f"{group}-state") if name]
    if len(set(named)) < len(named):
        raise SettingsError("the input, output, dead-letter and state topics must all differ")
    return output, group


def _output_topic(source: Address, target: str | None) -> str | None:
    if target is None or not is_kafka(target):
        return None
    output = parse_address(target)
    if not set(output.servers.split(",")) & set(source.servers.split(",")):
        raise SettingsError(
            "the source and the sink must name the same brokers, "
            "because a transaction cannot span two clusters"
        )
    return output.topic


def _group(topic: str, output: str | None, flags: Flags) -> str | None:
    """The consumer group. A run that only watches a topic gets none, and so disturbs none."""
    group: str | None = flags.get("group")
    if group is None and output:
        group = f"streamvol-{topic}-{output}"
    if instance := flags.get("instance"):
        check_name(instance, "an instance")
        if group is None:
            raise SettingsError("--instance needs --group")
    return None if group is None else check_group(group)


def open_kafka_sink(
    url: str, flags: Flags, resume: Mapping[str, Any] | None, job: "Job", large: bool = False
) -> "KafkaSink":
    """Open a topic as the sink of a file's run. ``resume`` is what its ``sync`` last gave."""
    settings, topic = connection(url, flags)

    from streamvol.kafka.producers import KafkaSink

    return KafkaSink(settings, topic, job, resume, large)


def open_publisher(url: str, flags: Flags) -> "closing[Publisher]":
    """Open a topic for ticks, as a context. A missing one is created with ``--partitions``."""
    settings, topic = connection(url, flags)

    from streamvol.kafka.producers import Publisher

    return closing(Publisher(settings, topic, flags.get("partitions")))
