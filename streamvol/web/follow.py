"""The records of a file that may be growing, or of a pipe, as lines of JSON."""

import os
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import suppress
from itertools import chain

import polars as pl

from streamvol.errors import InputError
from streamvol.readers.files.source import CHUNK_BYTES, ByteSource, Stopped
from streamvol.run.stop import Stop
from streamvol.web.csv_rows import as_json

_POLL_SECONDS = 0.1  # A round figure that trades the page's delay against wake-ups.
_LONGEST_LINE = 64 << 20  # Bytes; a round figure, with room for the covariances of 1,500 keys.
_MARK_BYTES = 256  # So many of the last bytes read must still be in their place.


def follow(
    path: str, stop: Stop, on_new_file: Callable[[bool], None]
) -> Generator[list[bytes], None, None]:
    """Yield batches of lines, until a stop, or the end of a pipe or a Parquet file.

    A file that is moved away is read to its end, and followed by the next of its name. One that is
    rewritten or overwritten is read anew. ``on_new_file`` is told whether the old one was kept.
    """
    while not stop.requested:
        with ByteSource(path, lambda: not stop.requested) as source:
            is_file = not source.is_stream
            chunks = _growing(source, stop, on_new_file) if is_file else _piped(source)
            first = next(chunks, b"")
            if first.startswith(b"PAR1"):
                yield from _from_parquet(source)
                return
            yield from as_json(_lines(chain([first], chunks), source.name, ends=not is_file))
        if not is_file:
            return


def first_lines(path: str) -> list[bytes]:
    """The first batch that `follow` would yield of a regular file, without waiting for one."""
    with ByteSource(path) as source:
        first = next(source.chunks(), b"")
        if first.startswith(b"PAR1"):
            return next(_from_parquet(source), [])
        return next(as_json(_lines([first], source.name, ends=False)), [])


def _piped(source: ByteSource) -> Iterator[bytes]:
    with suppress(Stopped):
        yield from filter(None, source.chunks())


def _growing(source: ByteSource, stop: Stop, on_end: Callable[[bool], None]) -> Iterator[bytes]:
    position, mark = 0, b""
    try:
        with open(source.path, "rb", 0) as file:
            while not stop.requested:
                is_replaced = _is_replaced(source.path, file.fileno())
                file.seek(position - len(mark))
                data = file.read(len(mark) + CHUNK_BYTES)
                if not data.startswith(mark):
                    on_end(False)
                    return
                if chunk := data[len(mark) :]:
                    position, mark = position + len(chunk), data[-_MARK_BYTES:]
                    yield chunk
                elif is_replaced:
                    on_end(os.fstat(file.fileno()).st_nlink > 0)
                    return
                else:
                    stop.wait(_POLL_SECONDS)
    except OSError as error:
        raise InputError(f"cannot read {source.name}: {error.strerror}") from None


def _is_replaced(path: str, descriptor: int) -> bool:
    try:
        return not os.path.samestat(os.stat(path), os.fstat(descriptor))
    except FileNotFoundError:
        return False


def _lines(chunks: Iterable[bytes], name: str, ends: bool) -> Iterator[list[bytes]]:
    """Whole lines. What follows the last line ending counts only if the input ``ends`` there."""
    begun = b""
    for chunk in chain(chunks, [b"\n"] if ends else []):
        *lines, begun = (begun + chunk).split(b"\n")
        if len(begun) > _LONGEST_LINE:
            raise InputError(f"{name} has a line of over 64 MiB, which cannot be a record")
        if lines := list(filter(bytes.strip, lines)):
            yield lines


def _from_parquet(source: ByteSource) -> Iterator[list[bytes]]:
    if source.is_stream:
        raise InputError("Parquet cannot be read from a pipe: give the file's path")
    try:
        for frame in pl.scan_parquet(source.path, glob=False).collect_batches():
            if not source.should_continue():
                return
            yield frame.write_ndjson().encode().splitlines()
    except pl.exceptions.PolarsError:
        raise InputError(
            f"{source.name} is not a whole Parquet file. While a job runs, serve JSON Lines or CSV"
        ) from None
