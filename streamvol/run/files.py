"""The job of running a file, or standard input, through the engine to a sink."""

import logging
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing
from dataclasses import dataclass
from functools import partial
from typing import Any

from streamvol.engine import snapshot
from streamvol.engine.batch import BatchEngine
from streamvol.errors import InputError, SettingsError
from streamvol.options.engine import resolve
from streamvol.options.input import InputOptions
from streamvol.options.saved import FILE_FORMAT, RequestedOptions, SavedOptions
from streamvol.readers.checks.bar_stamps import end_stamps
from streamvol.readers.decoded import Decoded
from streamvol.readers.files.source import CHUNK_BYTES, ByteSource, Stopped
from streamvol.readers.reader import Reader
from streamvol.run import resume
from streamvol.run.job import Job
from streamvol.run.progress import Progress
from streamvol.run.state_file import StateFile
from streamvol.run.stepper import Stepper
from streamvol.sinks.background import BackgroundSink
from streamvol.sinks.sink import Sink
from streamvol.sinks.writers import ParquetSink, StreamSink
from streamvol.text import counted
from streamvol.ticks import NO_TICKS

log = logging.getLogger(__name__)

SinkOpener = Callable[[dict[str, Any] | None, bool], Sink]


@dataclass
class FileRun:
    """One run of a file or of standard input, with checkpoints if there is a ``state_path``.

    ``open_sink`` takes two arguments: what `Sink.sync` gave at the last checkpoint (None without
    state), and whether the ticks since that checkpoint will be read again.
    """

    path: str
    requested: RequestedOptions
    open_sink: SinkOpener
    job: Job
    state_path: str | None = None
    flush: bool = False
    prints_records: bool = False

    def run(self) -> None:
        """Read until the input ends or a stop is requested, and log a summary."""
        with ExitStack() as stack:
            try:
                self._prepare(stack)
            except Stopped:
                log.info("stopped before the first tick")
                return
            replayable = self._same_input or not self._reader.source.is_stream
            written = self._stored.get("output", {}) if self._state else None
            self._sink = self.open_sink(written, replayable)
            if self._reader.source.seekable and isinstance(self._sink, StreamSink | ParquetSink):
                self._sink = BackgroundSink(self._sink)
            stack.callback(self._sink.close)
            progress = Progress(self._reader.source, self._sink, self.prints_records)
            stack.callback(progress.close)
            stepper = Stepper(self._engine, self._sink, self.job, self._reader.source.seekable)
            self._process_batches(stack.enter_context(closing(stepper)), progress)
        if self._reader.unfinished:
            fate = "is left out" if self._reader.source.is_stream else "waits for the next run"
            log.warning("the last row has no line ending, so it %s (see --flush)", fate)
        if self.job.stop.requested:
            log.info("stopped by request")
        if held := len(self._engine.held):
            log.info(
                "the state holds back %s for the next run (see --flush)", counted(held, "tick")
            )
        self.job.summarise()

    def _prepare(self, stack: ExitStack) -> None:
        """Open the input and the state, and refuse bad ones before anything is written."""
        source = stack.enter_context(ByteSource(self.path, self._should_continue))
        self._state = None
        if self.state_path:
            self._state = stack.enter_context(StateFile(self.state_path, source.is_stream))
        began = time.monotonic()
        given = self.requested.engine
        loaded = self._state.load(partial(snapshot.load, given=given)) if self._state else None
        self._engine, self._stored = loaded or (BatchEngine(resolve(given)), {})
        if loaded:
            self.job.monitor.restored(time.monotonic() - began)
        self._reader = self._open_reader(source, restored=loaded is not None)
        self._same_input = resume.start_reader(
            self._reader, self._engine, self._stored.get("input", {})
        )
        follows = len(self._engine.bank) and not self._same_input
        self._overlap_check = resume.OverlapCheck(self._engine) if follows else None
        self._check_input()
        if self._same_input or self._try_first_rows():
            self.job.rejection_check = None

    def _open_reader(self, source: ByteSource, restored: bool) -> Reader:
        options = self._engine.options
        remembered = self._stored.get("input", {}).get("told", {})
        saved = InputOptions(**remembered, input=options.input if restored else None)
        inputs = SavedOptions(inputs=saved).input_options(self.requested.inputs, options)
        return Reader(source, inputs, bool(self._state) and not self.flush, self._block_bytes())

    def _block_bytes(self) -> int:
        """Less is read at once where a long horizon makes long records, or keys fill the memory."""
        engine = self._engine
        return CHUNK_BYTES // max(1 + engine.options.horizon // 8, 4 * engine.bank.is_large)

    def _check_input(self) -> None:
        """Refuse an input that is empty, or lacks what the options need."""
        reader, options = self._reader, self._engine.options
        name = reader.source.name
        if reader.decoder is None:
            if not self._state and not reader.source.is_stream:
                raise InputError(f"{name} holds no rows")
            return
        layout = reader.decoder.layout
        if reader.newest_first and self._state:
            raise InputError(
                f"{name} is newest first, so its new rows come at the top, where --state cannot "
                "resume. Sort it oldest first, or leave --state out"
            )
        if options.period and not layout.time:
            raise InputError(f"--every {options.every} needs times, and {name} shows none (--time)")
        if options.grace and not layout.time:
            raise InputError(f"--grace goes by the ticks' times, and {name} shows none (--time)")
        if len(layout.regressor) != options.regressors:
            raise SettingsError(
                f"the model takes {counted(options.regressors, 'explanatory variable')}, and "
                f"--regressor names {counted(len(layout.regressor), 'distinct field')}"
            )
        if options.disturbance and not layout.disturbance:
            raise SettingsError("the state needs a disturbance: name its field with --disturbance")
        undecided = options.bar_stamp == "start" and "bar_stamp" not in self.requested.engine
        if options.period and undecided and (hint := end_stamps(layout, reader.first.ticks)):
            log.warning("%s", hint)

    def _try_first_rows(self) -> bool:
        """Raise if a blank engine rejects nearly all the first rows. False if too few have come."""
        reader = self._reader
        _, rejects = self.job.advance(
            BatchEngine(self._engine.options), reader.oldest_first(reader.first)
        )
        return reader.try_first([reject for reject in rejects if reject.reason != "too_many_keys"])

    def _should_continue(self) -> bool:
        self.job.monitor.mark_alive()
        return not self.job.stop.requested

    def _process_batches(self, stepper: Stepper, progress: Progress) -> None:
        job, engine = self.job, self._engine
        job.monitor.attach(engine)
        job.monitor.ready()
        # A sink that these records would not fit says so now, while the state is untouched.
        self._sink.write(engine.advance(NO_TICKS))
        # Without this, a kill before the first checkpoint would leave output that no state owns.
        self._checkpoint()
        self._at_end, unsaved = False, False
        for batch in self._batches(stepper):
            stepper.finish()
            self._reader.block_bytes = self._block_bytes()
            if batch.count:
                if self._overlap_check and not self._overlap_check.check(batch.ticks):
                    self._overlap_check = None
                stepper.start(batch)
                progress.update(job.ticks)
                unsaved = True
            if unsaved and self._state and self._state.due:
                stepper.finish()
                self._checkpoint()
                unsaved = False
            if job.stop.requested and self._reader.source.seekable:
                break
        stepper.finish()
        # A run that will resume in the middle of a file must not close a period there.
        # Without state, no later run would release the ticks that are held back.
        if (self.flush and self._at_end) or not self._state:
            records = engine.close_periods() if self.flush else engine.advance(NO_TICKS, last=True)
            self._sink.write(records)
            job.flushed(records)
        self._checkpoint()

    def _batches(self, stepper: Stepper) -> Iterator[Decoded]:
        """The reader's batches. If the input breaks off, what came before is kept."""
        try:
            yield from self._reader.batches()
            self._at_end = True
        except Stopped:
            pass
        except InputError:
            # A stop cuts a compressed stream short, which is no fault.
            if not self._reader.source.interrupted:
                stepper.finish()
                self._checkpoint()
                raise

    def _checkpoint(self) -> None:
        """Sync the output and then save the state, so that a crash loses no record."""
        if self._state is None:
            return
        began = time.monotonic()
        note = {**self._stored, "output": self._sink.sync()}
        if self._reader.decoder:
            file_format = {
                n: v for n, v in self._reader.options.given().items() if n in FILE_FORMAT
            }
            note["input"] = self._reader.position() | {"told": file_format}
        self._state.save(snapshot.pieces(self._engine, note), began)
        self.job.monitor.committed()
