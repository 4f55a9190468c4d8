"""Retrying with back-off, and logging once when an outage begins and once when it ends."""

import logging
import time

from streamvol.errors import StreamvolError
from streamvol.kafka.errors import TransientError
from streamvol.kafka.second_look import InconsistentStateError
from streamvol.run.job import Job

log = logging.getLogger(__name__)

SLOW_SECONDS = 10.0  # A round figure. A longer call is logged, and given up if the job is to stop.
LONGEST_PAUSE = 5.0  # Seconds; a round figure that trades retries against the time to recover.


class Outage:
    """Tracks whether one service, Kafka or the schema registry, is failing.

    One that has never worked is tried for ``patience`` seconds only, as it may be set up wrongly.
    """

    def __init__(self, job: Job, patience: float, service: str = "Kafka") -> None:
        self.has_worked = False
        self.cause: StreamvolError | None = None  # The latest failure, until the service works.
        self._patience, self._service = patience, service
        self._stop, self._monitor = job.stop, job.monitor
        self._since: float | None = None
        self._doubted_since: float | None = None
        self._pause = 0.0

    def on_wait(self, seconds: float) -> None:
        """Called while a client call is pending. It logs a slow one, or ends it on a stop."""
        self._monitor.mark_alive()
        if seconds > SLOW_SECONDS:
            if self._stop.requested:
                raise TransientError(f"{self._service} does not answer")
            self._begin(f"no answer for {SLOW_SECONDS:.0f} s")

    def back_off(self, error: StreamvolError) -> None:
        """Log the start of an outage, and pause before the next try, for longer each time."""
        lasted = time.monotonic() - self._since if self._since is not None else 0
        if not self.has_worked and self.cause and lasted > self._patience:
            raise StreamvolError(
                f"cannot start: {self._service} has been failing for {lasted:.0f} s ({error})"
            )
        self.cause = type(error)(str(error))  # Its traceback would keep dropped state alive.
        self._begin(str(error))
        log.debug("Trying again after: %s", error)
        self._monitor.mark_alive()
        self._stop.wait(self._pause)
        self._pause = min(2 * self._pause + 0.1, LONGEST_PAUSE)

    def doubt(self, error: InconsistentStateError) -> None:
        """Back off if an outage may have caused this error, and else raise it.

        Brokers that have just come back can give old offsets, or none, until they have caught up.
        """
        self._doubted_since = self._doubted_since or time.monotonic()
        lasted = time.monotonic() - self._doubted_since
        if self._since is None or not self.has_worked or lasted > self._patience:
            raise error
        self.back_off(TransientError("the brokers' offsets do not yet fit the state"))

    def recovered(self) -> None:
        """Log that the service works again, if it had been failing."""
        if self._since is not None:
            seconds = time.monotonic() - self._since
            log.info("%s is working again after %.0f s", self._service, seconds)
        self.has_worked = True
        self.reset()

    def reset(self) -> None:
        """Forget the outage without logging its end."""
        self._since = self._doubted_since = self.cause = None
        self._pause = 0.0

    def _begin(self, cause: str) -> None:
        if self._since is None:
            self._since = time.monotonic()
            plan = "until it works" if self.has_worked else f"for {self._patience:.0f} s"
            log.warning(
                "Held up by %s (%s). Nothing is lost: trying %s", self._service, cause, plan
            )
