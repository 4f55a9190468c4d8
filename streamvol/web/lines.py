"""Records in JSON, one to a line or message, onto a board. What is no record is skipped."""

import logging
from abc import ABC, abstractmethod
from collections.abc import Sequence
from contextlib import suppress
from typing import TypeVar

import numpy as np
import polars as pl
from pydantic import BaseModel, ValidationError

from streamvol.engine.records import ALARMS, MASKS
from streamvol.errors import InputError
from streamvol.jit import Ints
from streamvol.text import printable, quoted
from streamvol.ticks import NO_TIME
from streamvol.web.access import PORT
from streamvol.web.answers import LINE
from streamvol.web.board import Board
from streamvol.web.fold import NUMBERS, Batch, batch_of
from streamvol.web.joint import JointBoard
from streamvol.web.schemas import JointRecord, Record

log = logging.getLogger(__name__)

M = TypeVar("M", bound=BaseModel)

_WRONG_SOURCE = 20  # A round figure: if so many come before any record, the source is a mistake.
_SCHEMA = pl.Schema(
    {"key": pl.String, "seq": pl.Int64, "time": pl.String, "model": pl.String}
    | dict.fromkeys(NUMBERS, pl.Float64)
    | {"ticks": pl.Int32, "ready": pl.Boolean}
    | dict.fromkeys(MASKS, pl.List(pl.String))
)
_WHOLE = pl.all_horizontal(
    pl.col("key", "seq", "model", "ready").is_not_null(),
    pl.col("seq") > 0,
    pl.col("time").is_between(pl.lit("1678"), pl.lit("2262")).fill_null(True),  # Or it would wrap.
)
_TIME = pl.col("time").str.to_datetime("%+", time_unit="ns", time_zone="UTC").cast(pl.Int64)


def _mask(name: str) -> pl.Expr:
    """A list of alarms as bits. A kind that a later release has added is left out."""
    bits = (pl.col(name).list.contains(kind).cast(pl.UInt8) * 2**i for i, kind in enumerate(ALARMS))
    return pl.sum_horizontal(bits).alias(name)


_PLAIN = [
    *(pl.col("key", "seq", "model", "ready"), pl.col(NUMBERS).fill_null(np.nan)),
    *(_TIME.fill_null(NO_TIME), pl.col("ticks").fill_null(-1), *map(_mask, MASKS)),
]


def check_start(form: type[BaseModel], name: str, lines: Sequence[bytes]) -> None:
    """Refuse a file whose first lines hold no record. A single one may have been torn."""
    if len(lines) > 1 and not any(_fits(form, line) for line in lines[:_WRONG_SOURCE]):
        raise _wrong_source(form, name, lines[0])


def _fits(form: type[BaseModel], line: bytes) -> bool:
    with suppress(ValidationError):
        return bool(form.model_validate_json(line))
    return False


def _wrong_source(form: type[BaseModel], name: str, line: bytes) -> InputError:
    if _fits(JointRecord, line):
        advice = "They are those of `streamvol joint`, which go with --joint"
    elif _fits(Record, line):
        advice = "They are those of `streamvol run`, which go without --joint"
    else:
        advice = (
            f"If they are ticks, `streamvol run --web {PORT}` forecasts them and shows the page"
        )
    writer = "joint" if form is JointRecord else "run"
    return InputError(
        f"{name} does not hold records of `streamvol {writer}`, but lines such as {_shown(line)}. "
        + advice
    )


def _shown(line: bytes) -> str:
    return quoted(line[:200].decode(errors="replace").strip())


class Lines(ABC):
    """Takes the lines of the source ``name``, which should each be a ``form``."""

    form: type[BaseModel]

    def __init__(self, board: Board | JointBoard, name: str) -> None:
        self.board, self._name, self._is_rotated = board, name, False

    def new_file(self, is_rotated: bool) -> None:
        """The next lines are of another file, which may carry on only if the old one was kept."""
        self._is_rotated = is_rotated
        if not is_rotated:
            self.board.clear()

    @abstractmethod
    def take(self, lines: Sequence[bytes]) -> None:
        """Put the records among these lines on the board."""

    def _checked(self, form: type[M], lines: Sequence[bytes]) -> list[M]:
        found, pulse = [], self.board.pulse
        for line in lines:
            try:
                found.append(form.model_validate_json(line))
            except ValidationError as error:
                first = error.errors()[0]
                cause = printable(": ".join([*map(str, first["loc"][:1]), first["msg"]]), 200)
                self._skip(line, cause, is_first=not (found or pulse.records))
        return found

    def _skip(self, line: bytes, cause: str, is_first: bool) -> None:
        self.board.pulse.skipped += 1
        if is_first and self.board.pulse.skipped >= _WRONG_SOURCE:
            raise _wrong_source(self.form, self._name, line)
        if self.board.pulse.skipped == 1:
            what = f"{_shown(line)} ({cause})"
            log.warning("%s: skipping what is no record, such as %s", self._name, what)


class KeyLines(Lines):
    """The records of ``run``. A batch is read as columns, and line by line only if that fails."""

    form = Record
    board: Board

    def take(self, lines: Sequence[bytes]) -> None:
        if (frame := _frame(lines)) is None:
            lines = [record.model_dump_json().encode() for record in self._checked(Record, lines)]
            if lines and (frame := _frame(lines)) is None:  # A time or a size is out of range.
                for line in lines:
                    if _frame([line]) is None:
                        self._skip(line, "a value is out of range", is_first=False)
                    else:
                        self.take([line])
        if frame is None:
            return
        if self._is_rotated and self._is_another_run(frame):
            self.board.clear()
        self._is_rotated = False
        batch = batch_of({name: frame[name].to_numpy() for name in Batch._fields}, len(frame))
        rest = {"model": frame["model"].to_numpy(), LINE: np.array(lines, object)}
        self.board.take(batch, lambda: self._slots(frame["key"]), rest)

    def _is_another_run(self, frame: pl.DataFrame) -> bool:
        """Whether all keys start at their first step, though the board has had some of them."""
        firsts = frame.unique("key", keep="first")
        return (firsts["seq"] == 1).all() and any(k in self.board.slot_of for k in firsts["key"])

    def _slots(self, keys: pl.Series) -> Ints:
        names = keys.unique(maintain_order=True)
        slots = self.board.admit(names.to_list())
        return keys.replace_strict(names, slots).to_numpy(writable=True)


def _frame(lines: Sequence[bytes]) -> pl.DataFrame | None:
    """The plain fields of the lines, if every one of them is a record."""
    try:
        frame = pl.read_ndjson(b"\n".join(lines), schema=_SCHEMA)
        is_whole = len(frame) == len(lines) > 0 and frame.select(_WHOLE.all()).item()
        return frame.select(_PLAIN) if is_whole else None
    except pl.exceptions.PolarsError:
        return None


class JointLines(Lines):
    """The records of ``joint``."""

    form = JointRecord
    board: JointBoard

    def take(self, lines: Sequence[bytes]) -> None:
        if records := self._checked(JointRecord, lines):
            self.board.take(records)
