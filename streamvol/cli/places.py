"""The source, the sink and the state of a job that reads a file or standard input."""

import os
import stat
from itertools import combinations
from typing import TYPE_CHECKING, Any

from streamvol.cli import kafka_options as kafka
from streamvol.cli.options import Flags
from streamvol.errors import SettingsError
from streamvol.kafka.address import is_kafka
from streamvol.text import printable

if TYPE_CHECKING:
    from streamvol.run.files import SinkOpener
    from streamvol.run.job import Job
    from streamvol.sinks.sink import Sink


def check_file_run(source: str, flags: Flags) -> None:
    """Refuse the mistakes that can be found without waiting for the engine to load."""
    from streamvol.readers.files.source import ByteSource
    from streamvol.sinks.sink import output_form

    target, state = flags["to"], flags["state"]
    kafka.refuse_kafka_flags(flags, target)
    if flags.get("schema_registry"):
        raise SettingsError("--schema-registry is for a kafka:// source")
    for name in (source, target):
        if name and "://" in name and not is_kafka(name) and not os.path.exists(name):
            scheme = printable(name.partition("://")[0], 20)
            raise SettingsError(f"{scheme}:// is not supported: give a path, - or kafka://")
    if state in ("", "-"):
        raise SettingsError("--state needs the path of a file")
    if source != "-" and not os.path.exists(source):
        ByteSource(source).close()  # It raises, with the system's reason.
    if target and is_kafka(target):
        target = None
    elif output_form(target, flags["output_format"]) == "parquet" and state:
        raise SettingsError(
            "--state cannot resume Parquet output, which is whole only once it is closed: "
            "write JSON Lines or CSV, or leave --state out"
        )
    files = {
        "the input": _identity(source, 0),
        "the output": _identity(target or "-", 1),
        "the state": state and _identity(state, -1),
    }
    for first, second in combinations(files, 2):
        if files[first] and files[first] == files[second]:
            raise SettingsError(f"{first} and {second} are the same file")


def _identity(path: str, standard: int) -> object:
    """A value that is equal for two names of one regular file, even if it does not exist yet."""
    try:
        status = os.stat(standard if path == "-" else path)
    except (OSError, ValueError):
        return None if path == "-" else os.path.realpath(path)
    return (status.st_dev, status.st_ino) if stat.S_ISREG(status.st_mode) else None


def sink_opener(flags: Flags, job: "Job", large: bool = False) -> "SinkOpener":
    """What opens ``--to``. ``large`` records get a topic with room for them."""
    from streamvol.sinks.sink import open_sink

    def open_output(written: dict[str, Any] | None, replayable: bool) -> "Sink":
        if is_kafka(target := flags["to"]):
            return kafka.open_kafka_sink(target, flags, written if replayable else None, job, large)
        return open_sink(target, flags["output_format"], resume=written)

    return open_output
