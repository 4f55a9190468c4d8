"""Takes a file's batches through the engine to the sink, beside the reading of the next."""

import time
from collections.abc import Callable
from functools import partial

from streamvol.engine.batch import BatchEngine
from streamvol.engine.records import Records, Reject
from streamvol.readers.decoded import Decoded
from streamvol.run.job import Job
from streamvol.sinks.background import WORTH_A_THREAD, Background
from streamvol.sinks.sink import Sink

_Outcome = Callable[[], tuple[Records, list[Reject]]]


class Stepper:
    """Between `start` and `finish`, the engine belongs to another thread.

    That is so only if the next batch ``is_at_hand``, since records must never wait for input.
    """

    def __init__(self, engine: BatchEngine, sink: Sink, job: Job, is_at_hand: bool) -> None:
        self._engine, self._sink, self._job, self._is_at_hand = engine, sink, job, is_at_hand
        self._thread = Background("engine")
        self._started: tuple[Decoded, float, _Outcome] | None = None

    def start(self, batch: Decoded) -> None:
        """Give the engine a batch. The one before must be finished."""
        task = partial(self._job.advance, self._engine, batch)
        if self._is_at_hand and len(batch.ticks) >= WORTH_A_THREAD:
            self._started = batch, time.monotonic(), self._thread.submit(task).result
        else:
            self._started = batch, time.monotonic(), task
            self.finish()

    def finish(self) -> None:
        """Wait for the engine, and then write and report its batch, if it has one."""
        started, self._started = self._started, None
        if started:
            batch, began, outcome = started
            records, rejects = outcome()
            self._sink.write(records)
            self._job.report(self._engine, batch, records, rejects, batch.place)
            self._job.monitor.latency(time.monotonic() - began)

    def close(self) -> None:
        self._thread.close()
