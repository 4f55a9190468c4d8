"""The job of running ``joint`` on a file, or on standard input."""

import logging
import time
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from functools import partial
from itertools import chain
from typing import Any

from streamvol.errors import InputError
from streamvol.joint.encode import JointRecords
from streamvol.joint.engine import JointEngine
from streamvol.joint.files import RecordFile
from streamvol.joint.forecasts import Forecasts
from streamvol.joint.lineup import END
from streamvol.joint.options import resolve
from streamvol.joint.tally import Tally
from streamvol.readers.files.source import ByteSource, Stopped
from streamvol.run.files import SinkOpener
from streamvol.run.job import Job
from streamvol.run.state_file import StateFile
from streamvol.sinks.sink import Sink

log = logging.getLogger(__name__)

PATIENCE = 2.0  # Seconds of reading a pipe, after which a key counts as silent; a round figure.


@dataclass
class JointFileRun:
    """A file is read to its end before the first step, and a pipe's steps close as they fall due.

    The state needs no position in the input, since records that it has seen are known by their
    times. ``open_sink`` is as in `FileRun`.
    """

    path: str
    given: Mapping[str, Any]
    open_sink: SinkOpener
    job: Job
    state_path: str | None = None
    flush: bool = False

    def run(self) -> None:
        """Read until the input ends or a stop is requested, and log a summary."""
        self._tally, self._unsaved = Tally(self.job.monitor), False
        self._sink: Sink | None = None
        with ExitStack() as self._stack:
            source = self._stack.enter_context(ByteSource(self.path, self._should_continue))
            self._restore(source)
            with suppress(Stopped):
                self._process(source)
        if self.job.stop.requested:
            log.info("stopped by request")
        self._tally.summarise(self._engine)

    def _restore(self, source: ByteSource) -> None:
        self._state, loaded, began = None, None, time.monotonic()
        if self.state_path:
            self._state = self._stack.enter_context(StateFile(self.state_path, source.is_stream))
            if loaded := self._state.load(partial(JointEngine.load, given=self.given)):
                self.job.monitor.restored(time.monotonic() - began)
        self._engine, self._note = loaded or (JointEngine(resolve(self.given)), {})
        self._at_start = self._engine.freeze() if self._state else None
        self.job.monitor.ready()

    def _should_continue(self) -> bool:
        self.job.monitor.mark_alive()
        return not self.job.stop.requested

    def _process(self, source: ByteSource) -> None:
        engine, lineup, final = self._engine, self._engine.lineup, self.flush or not self._state
        file = RecordFile(source, whole=final)
        self._head: list[Any] | None = None
        for batch, now in _timed(file.batches()):
            self._tally.add(engine, batch, now, file.place)
            if len(batch.rows):
                first, self._unsaved = batch.rows[0], True
                self._head = self._head or [batch.names[first["key"]], int(first["time"])]
            if not source.seekable and self._head and not lineup.one_by_one:
                self._advance(lineup.due(now, PATIENCE, opening=PATIENCE), source)
        if file.unfinished:
            log.warning("the last line has no ending, so it is left out (see --flush)")
        self._tally.check_understood()
        if source.interrupted and (self._state or not lineup.names):
            until = lineup.closed
        else:
            if not lineup.names and not self._tally.understood and not self._state:
                raise InputError(f"{source.name} holds no records")
            if final or self._tally.understood:
                engine.check_keys()
            until = END if final else lineup.due_at_end()
        self._advance(until, source)
        self._checkpoint()

    def _advance(self, until: int, source: ByteSource) -> None:
        """Write the steps up to this time, with checkpoints as they fall due."""
        for records in chain(self._engine.advance(until), [[]]):
            if self._sink is None:
                self._open(source)
            self._write(records)
            if self._unsaved and self._state and self._state.due:
                self._checkpoint()
            if self.job.stop.requested and source.seekable:
                break

    def _open(self, source: ByteSource) -> None:
        """Open the output. That waits for the first steps, which may yet refuse the input."""
        again = not source.is_stream or self._note.get("head") == self._head
        written = self._note.get("output", {}) if self._state else None
        self._sink = self.open_sink(written, again)
        self._stack.callback(self._sink.close)
        self._sink.write(JointRecords([], self._engine.options))
        self._note["head"] = self._head
        if self._state and self._at_start:
            # Or else a kill before the first checkpoint would leave output that no state owns.
            self._note["output"] = self._sink.sync()
            self._state.save([self._at_start(self._note)], time.monotonic())
            self._at_start = None

    def _write(self, records: list[dict[str, Any]]) -> None:
        if records and self._sink:
            self._sink.write(JointRecords(records, self._engine.options))
            self._tally.emitted(self._engine, records)
            self._unsaved = True

    def _checkpoint(self) -> None:
        """Sync the output and then save the state, so that a crash loses no record."""
        if self._state and self._sink:
            began = time.monotonic()
            self._note["output"] = self._sink.sync()
            self._state.save([self._engine.dump(self._note)], began)
            self._unsaved = False
            self.job.monitor.committed()


def _timed(batches: Iterator[Forecasts]) -> Iterator[tuple[Forecasts, float]]:
    """Each batch with the seconds spent reading so far. Time spent on steps silences no key."""
    now, began = 0.0, time.monotonic()
    for batch in batches:
        now += time.monotonic() - began
        yield batch, now
        began = time.monotonic()
