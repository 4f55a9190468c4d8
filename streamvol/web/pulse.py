"""Whether a feed of records is alive."""

from time import monotonic
from typing import Any

LEAST_SILENCE = 10.0  # Seconds; a round figure. No shorter silence makes a feed stale.
_PAUSES = 3  # A round figure: a feed is stale once it has missed so many of its usual arrivals.


class Pulse:
    """The arrivals of one feed, by the server's own clock."""

    def __init__(self) -> None:
        self.records = self.skipped = 0
        self.ended = False
        self._arrived_at: float | None = None
        self._longest_pause = 0.0

    def beat(self, records: int) -> None:
        """Note that so many records have just come."""
        now = monotonic()
        if self._arrived_at is not None:
            self._longest_pause = max(self._longest_pause, now - self._arrived_at)
        self._arrived_at = now
        self.records += records

    def status(self, gap: float, age: float) -> dict[str, Any]:
        """``gap`` is the usual event time between records, and ``age`` that since the latest.

        Both are in seconds, and ``gap`` is 0 if it is not known.
        """
        silence = None if self._arrived_at is None else monotonic() - self._arrived_at
        # The times of a replay, or of a delayed feed, do not say when the next record is due.
        pause = gap if abs(age) <= _PAUSES * gap else min(gap, self._longest_pause)
        if self.ended:
            state = "ended"
        elif silence is None:
            state = "waiting"
        else:
            state = "stale" if silence > max(LEAST_SILENCE, _PAUSES * pause) else "live"
        counts = {"records": self.records, "skipped": self.skipped}
        return {"state": state, "silent_seconds": silence and round(silence, 1), **counts}
