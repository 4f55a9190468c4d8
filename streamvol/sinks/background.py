"""Writes one batch in a thread while the next is read and run, which takes about as long."""

from concurrent.futures import Future
from threading import Thread
from typing import Any

from streamvol.sinks.encode import AnyRecords
from streamvol.sinks.sink import Sink

_WORTH_A_THREAD = 2000  # A round figure: fewer records are written at once, without a thread.


class BackgroundSink:
    """Wraps a sink. At most one write is under way, and the next call raises its failure."""

    def __init__(self, sink: Sink) -> None:
        self._sink = sink
        self._pending: Future[None] | None = None

    def write(self, records: AnyRecords) -> None:
        self._wait()
        if len(records) < _WORTH_A_THREAD:
            self._sink.write(records)
        else:
            self._pending = Future()
            # A daemon, so that a second Ctrl-C ends the program even if the reader has stalled.
            Thread(target=self._write, args=(records, self._pending), daemon=True).start()

    def sync(self) -> dict[str, Any]:
        self._wait()
        return self._sink.sync()

    def close(self) -> None:
        try:
            self._wait()
        finally:
            self._sink.close()

    def _write(self, records: AnyRecords, outcome: Future[None]) -> None:
        try:
            self._sink.write(records)
        except BaseException as error:
            outcome.set_exception(error)
        else:
            outcome.set_result(None)

    def _wait(self) -> None:
        pending, self._pending = self._pending, None
        if pending:
            pending.result()
