"""Client calls run on a thread of their own, so that one that hangs can be left behind."""

import contextlib
import time
from collections.abc import Callable
from concurrent.futures import Future
from functools import partial
from queue import SimpleQueue
from threading import Thread
from typing import Any

from streamvol.kafka.errors import TransientError

CLOSING_SECONDS = 5.0  # A round figure: it trades a tidy close against a prompt exit.
_LOGGED_AS = {"committed": "bookmarks", "group_metadata": "outsider"}  # As released logs have them.

OnWait = Callable[[float], None]  # Gets a call's age twice a second, and may raise to give up.


class Guard:
    """A proxy for the client that ``make`` returns, whose methods raise if they take too long.

    ``translate_error`` turns the library's exceptions into those of `streamvol.kafka.errors`.
    """

    def __init__(
        self,
        make: Callable[[], Any],
        translate_error: Callable[[Exception], Exception],
        call_timeout: float,
        on_wait: OnWait,
    ) -> None:
        self._translate_error = translate_error
        self._timeout = call_timeout
        self._on_wait = on_wait
        self._client: Any = None
        self._last: Future[Any] = Future()
        self._calls: SimpleQueue[tuple[Callable[[], Any], Future[Any]] | None] = SimpleQueue()
        # A daemon, unlike an executor's thread, does not hold up the exit.
        self._thread = Thread(target=self._serve, name="kafka-client", daemon=True)
        self._thread.start()
        try:
            self._call("connect", lambda: setattr(self, "_client", make()))
        except BaseException:
            self.close()
            raise

    def __getattr__(self, name: str) -> Any:
        found = getattr(self._client, name)
        if not callable(found):
            return found
        return lambda *args, **options: self._call(name, partial(found, *args, **options))

    @property
    def hung(self) -> bool:
        """Whether the last call has still not returned."""
        return not self._last.done()

    @property
    def failed(self) -> bool:
        """Whether the last call has hung or raised."""
        return self.hung or self._last.exception() is not None

    def close(self) -> None:
        """Close without raising or waiting long. A hung client is closed when its call returns."""
        self._calls.put(None)
        if not self.hung:
            self._thread.join(CLOSING_SECONDS)
        elif interrupt := getattr(self._client, "interrupt", None):
            Thread(target=interrupt, name="kafka-interrupt", daemon=True).start()

    def _call(self, name: str, call: Callable[[], Any]) -> Any:
        name = _LOGGED_AS.get(name, name)
        future = self._last = Future()
        self._calls.put((call, future))
        started = time.monotonic()
        while True:
            try:
                error = future.exception(0.5)
                break
            except TimeoutError:
                waited = time.monotonic() - started
            self._on_wait(waited)
            if waited > self._timeout and not future.done():
                raise TransientError(f"the client's {name} has hung for {waited:.0f} s")
        if isinstance(error, Exception):
            # Without the cause, whose text may hold a secret.
            raise self._translate_error(error) from None
        return future.result()

    def _serve(self) -> None:
        for call, future in iter(self._calls.get, None):
            try:
                future.set_result(call())
            except Exception as error:
                future.set_exception(error)
        with contextlib.suppress(Exception):
            self._client.close()
