"""The interface of a destination for records, and the choice of one from ``--to``."""

import os
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any, Protocol

from streamvol.errors import SettingsError
from streamvol.text import quoted

if TYPE_CHECKING:
    from streamvol.sinks.encode import AnyRecords

_SUFFIXES = {".csv": "csv", ".parquet": "parquet", ".pq": "parquet"}
_NOT_WRITTEN = (".gz", ".zip", ".xlsx", ".xls", ".tsv", ".bz2", ".xz", ".zst")


class Sink(Protocol):
    """A destination for records."""

    def write(self, records: "AnyRecords") -> None:
        """Write a batch of records."""

    def sync(self) -> dict[str, Any]:
        """Make what is written durable. Return what the state must hold for resuming this sink."""

    def close(self) -> None: ...


def output_form(target: str | None, form: str | None) -> str:
    """The format that was asked for, or else the one that the file's name suggests."""
    suffix = Path(target or "-").suffix.lower()
    if form is None and suffix in _NOT_WRITTEN:
        raise SettingsError(
            f"cannot write {quoted(suffix)} files: the output is .jsonl, .csv or .parquet"
        )
    return form or _SUFFIXES.get(suffix, "jsonl")


def open_sink(
    target: str | None,
    form: str | None = None,
    *,
    append: bool = False,
    resume: dict[str, Any] | None = None,
) -> Sink:
    """Open a path, or standard output for ``-``.

    Without a target or a format, a terminal gets the live table. A file is replaced, unless
    ``append`` is true or ``resume`` gives what `Sink.sync` last returned.
    """
    from streamvol.sinks import writers

    if target is None and form is None and sys.stdout.isatty():
        from streamvol.sinks.live_table import TableSink

        return TableSink()
    form = output_form(target, form)
    if form == "parquet":
        if append or resume is not None:
            raise SettingsError("a Parquet file cannot be added to: write JSON Lines or CSV")
        if target in (None, "-") and sys.stdout.isatty():
            raise SettingsError("Parquet is not for a terminal: give --to FILE")
        return writers.ParquetSink(target or "-")
    if target is None or target == "-" or (os.path.exists(target) and not os.path.isfile(target)):
        return writers.StreamSink(target or "-", form)
    return writers.FileSink(target, form, append, resume)
