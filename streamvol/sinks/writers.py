"""Sinks that write records to a pipe or a file."""

import logging
import os
import shutil
import sys
import tempfile
import time
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

import polars as pl

from streamvol.envelope import sync_folder
from streamvol.errors import SettingsError, StateError, StreamvolError
from streamvol.sinks import encode
from streamvol.sinks.encode import AnyRecords
from streamvol.text import printable

log = logging.getLogger(__name__)

_BLOCK = 1 << 20  # The bytes that are read back at a time: a round figure.
_ROWS_A_PART = 50_000  # Of a Parquet row group. A round figure that trades memory for speed.


@contextmanager
def _writing(path: str, kind: type[StreamvolError] = StreamvolError) -> Iterator[None]:
    """Turn an OSError into an error of this kind that names the file. A broken pipe passes."""
    try:
        yield
    except BrokenPipeError:
        raise
    except OSError as error:
        name = "standard output" if path == "-" else printable(path, 200)
        raise kind(f"cannot write {name}: {error.strerror or error}") from None


def _open(path: str, mode: str) -> IO[bytes]:
    with _writing(path, SettingsError):
        if path == "-":
            return open(sys.stdout.fileno(), mode, 0, closefd=False)
        return open(path, mode, 0)


class StreamSink:
    """Writes JSON Lines or CSV to a pipe or a device, where nothing can be taken back."""

    def __init__(self, path: str, form: str, mode: str = "wb") -> None:
        self._path, self._form = path, form
        self._file = _open(path, mode)
        self._header: bytes | None = None
        self._unwritten = b""  # A header waits for the first row: an empty batch only checks it.

    def write(self, records: AnyRecords) -> None:
        if self._form == "jsonl":
            self._put(encode.json_buffer(records))
            return
        header, rows = encode.csv_rows(records, self._header)
        if self._header not in (None, header):
            raise SettingsError(
                f"{printable(self._path, 200)} has other columns than these options give: "
                "write to a new file"
            )
        if self._header is None:
            self._unwritten = header
        if rows:
            self._header, rows, self._unwritten = header, self._unwritten + rows, b""
            self._put(rows)

    def sync(self) -> dict[str, Any]:
        return {}

    def close(self) -> None:
        with self._file:
            self._put(self._unwritten)

    def _put(self, data: bytes | memoryview) -> None:
        left = memoryview(data)
        with _writing(self._path):
            while left:
                if (written := self._file.write(left)) is None:  # Set not to block by a parent.
                    time.sleep(0.001)  # Windows cannot wait on a pipe.
                left = left[written or 0 :]


class FileSink(StreamSink):
    """Writes a file. On resuming it is truncated to the checkpoint, so that no record repeats."""

    def __init__(self, path: str, form: str, append: bool, resume: dict[str, Any] | None) -> None:
        self._length = self._checksum = 0
        self._resumable = resume is not None
        self._is_new = not os.path.exists(path)
        if resume is not None:
            self._check(path, form, resume)
        super().__init__(path, form, "a+b" if append or resume is not None else "wb")
        with _writing(path):
            if append:
                self._length = self._whole_lines()
            self._file.truncate(self._length)
            if self._length:
                with open(path, "rb") as file:
                    self._header = file.readline(_BLOCK)

    def sync(self) -> dict[str, Any]:
        with _writing(self._path):
            os.fsync(self._file.fileno())
            if self._is_new:
                sync_folder(Path(self._path).resolve().parent)
                self._is_new = False
        return {
            "path": os.path.realpath(self._path),
            "form": self._form,
            "length": self._length,
            "checksum": self._checksum,
        }

    def _put(self, data: bytes | memoryview) -> None:
        super()._put(data)
        self._length += len(data)
        if self._resumable:
            self._checksum = zlib.crc32(data, self._checksum)

    def _check(self, path: str, form: str, resume: dict[str, Any]) -> None:
        """Check that the file still starts with what had been written at the checkpoint."""
        name, length = printable(path, 200), resume.get("length", 0)
        same_place = resume.get("path") == os.path.realpath(path)
        if self._is_new or not os.path.getsize(path):
            if length:
                log.warning("%s is new or empty: it will lack the records of earlier runs", name)
            return
        checksum = 0
        with _writing(path, SettingsError), open(path, "rb") as file:
            while block := file.read(min(_BLOCK, length - file.tell())):
                checksum = zlib.crc32(block, checksum)
            intact = file.tell() == length and checksum == resume.get("checksum")
            # Nothing shows that a file elsewhere is ours, while no record has been written.
            ours = intact and (same_place or length) and resume.get("form") == form
        if not ours:
            if not resume:
                why = "already holds data that the state knows nothing of"
            elif not same_place:
                why = "is not the file that was being written when the state was saved"
            elif resume["form"] != form:
                why = f"has the format {resume['form']}, not {form}"
            else:
                why = "has changed since the state was saved"
            raise StateError(f"{name} {why}. Move it away, or write to a new file")
        self._length, self._checksum = length, checksum

    def _whole_lines(self) -> int:
        """The file's length without a last line that a crash has torn."""
        end = self._file.seek(0, os.SEEK_END)
        while end:
            start = self._file.seek(max(end - _BLOCK, 0))
            if (found := self._file.read(end - start).rfind(b"\n")) >= 0:
                return start + found + 1
            end = start
        return 0


class ParquetSink:
    """Keeps batches in a temporary folder, and joins them into one Parquet file on closing."""

    def __init__(self, path: str) -> None:
        self._path = path
        self._file = _open(path, "wb")
        beside = Path(path).parent if os.path.isfile(path) else None
        with _writing(path, SettingsError):
            self._folder = Path(tempfile.mkdtemp(prefix=".streamvol-", dir=beside))
        self._parts: list[Path] = []
        self._waiting: list[pl.DataFrame] = []
        self._rows = 0

    def write(self, records: AnyRecords) -> None:
        if len(records) or not (self._parts or self._waiting):
            self._waiting.append(encode.record_frame(records))
            self._rows += len(records)
        if self._rows >= _ROWS_A_PART or len(self._waiting) >= 1000:
            self._spill()

    def sync(self) -> dict[str, Any]:
        return {}

    def close(self) -> None:
        try:
            if self._waiting:
                self._spill()
            with _writing(self._path):
                whole = pl.scan_ipc(self._parts, glob=False) if self._parts else pl.LazyFrame()
                whole.sink_parquet(self._file, row_group_size=_ROWS_A_PART)
        except pl.exceptions.PolarsError as error:
            raise StreamvolError(f"cannot write {printable(f'{self._path}: {error}')}") from None
        finally:
            self._file.close()
            shutil.rmtree(self._folder, ignore_errors=True)

    def _spill(self) -> None:
        self._parts.append(self._folder / f"{len(self._parts)}.arrow")
        filled = [frame for frame in self._waiting if frame.height] or self._waiting
        with _writing(self._path):
            pl.concat(filled).write_ipc(self._parts[-1], compression="lz4")
        self._waiting, self._rows = [], 0
