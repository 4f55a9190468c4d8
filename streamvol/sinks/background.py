"""Work on one batch in a thread, while the caller prepares the next."""

from collections.abc import Callable
from concurrent.futures import Future
from functools import partial
from queue import SimpleQueue
from threading import Thread
from typing import Any, TypeVar

from streamvol.sinks.encode import AnyRecords
from streamvol.sinks.sink import Sink

T = TypeVar("T")

WORTH_A_THREAD = 2000  # A round figure: fewer ticks or records are dealt with at once.


class Background:
    """A thread that does what it is given, in order.

    Unlike an executor's it is a daemon, so a second Ctrl-C ends the program even if it has stalled.
    """

    def __init__(self, name: str) -> None:
        self._tasks: SimpleQueue[tuple[Callable[[], Any], Future[Any]] | None] = SimpleQueue()
        Thread(target=self._work, name=name, daemon=True).start()

    def submit(self, task: Callable[[], T]) -> Future[T]:
        self._tasks.put((task, outcome := Future[T]()))
        return outcome

    def close(self) -> None:
        """Let the thread end when it has done all that it was given."""
        self._tasks.put(None)

    def _work(self) -> None:
        for task, outcome in iter(self._tasks.get, None):
            try:
                outcome.set_result(task())
            except BaseException as error:
                outcome.set_exception(error)
            del task, outcome  # A batch is not kept while the thread waits.


class BackgroundSink:
    """Wraps a sink. At most one write is under way, and the next call raises its failure."""

    def __init__(self, sink: Sink) -> None:
        self._sink, self._thread = sink, Background("sink")
        self._pending: Future[None] | None = None

    def write(self, records: AnyRecords) -> None:
        self._wait()
        if len(records) < WORTH_A_THREAD:
            self._sink.write(records)
        else:
            self._pending = self._thread.submit(partial(self._sink.write, records))

    def sync(self) -> dict[str, Any]:
        self._wait()
        return self._sink.sync()

    def close(self) -> None:
        try:
            self._wait()
        finally:
            self._thread.close()
            self._sink.close()

    def _wait(self) -> None:
        pending, self._pending = self._pending, None
        if pending:
            pending.result()
