"""What the page knows of ``streamvol joint``'s records."""

import threading
import time
from collections import deque
from collections.abc import Sequence
from datetime import datetime
from itertools import pairwise
from typing import Any

import numpy as np

from streamvol.web.board import MAX_ALARMS, MAX_STEPS
from streamvol.web.pulse import Pulse
from streamvol.web.schemas import JointRecord
from streamvol.web.sentences import describe_joint

# Round figures.
MATRIX_KEYS = 40  # More could not be read in a picture.
MAX_PORTFOLIOS = 20
MAX_NAMES = 20  # Of those to blame, and of a portfolio's shares.
_GAPS = 10  # The records from which the usual time between two is taken.


class JointBoard:
    """The latest joint record, a digest of the recent ones, and their alarms.

    Whoever reads holds `lock`, as with a `Board`.
    """

    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.pulse = Pulse()
        self.clear()

    def clear(self) -> None:
        """Forget every record."""
        with self.lock:
            self._begin()

    def _begin(self) -> None:
        self._latest: JointRecord | None = None
        self._recent: deque[dict[str, Any]] = deque(maxlen=MAX_STEPS)
        self._times: deque[float] = deque(maxlen=_GAPS)
        self._alarms: deque[dict[str, Any]] = deque(maxlen=MAX_ALARMS)

    def take(self, records: Sequence[JointRecord]) -> None:
        """Take in records. One that was taken before is passed over."""
        with self.lock:
            for record in records:
                if (last := self._latest) and record.seq <= last.seq:
                    if record.seq > 1 and _seconds(record) <= _seconds(last):
                        continue
                    self._begin()
                self._add(record)
            self.pulse.beat(len(records))

    def _add(self, record: JointRecord) -> None:
        self._latest = record
        self._times.append(_seconds(record))
        place = {"seq": record.seq, "time": record.time}
        portfolios = (record.portfolios or [])[:MAX_PORTFOLIOS]
        self._recent.append(
            place
            | {"mean_correlation": record.mean_correlation}
            | {"alarms": record.alarms, "conditions": record.conditions}
            | {"value_at_risk": [portfolio.value_at_risk for portfolio in portfolios]}
        )
        if record.alarms:
            blame = record.blame[:MAX_NAMES]
            self._alarms.appendleft(place | {"blame": blame, "text": describe_joint(blame)})

    def alarm_entries(self) -> list[dict[str, Any]]:
        """The recent alarms in the form of a key's, each under the key that is most to blame."""
        return [
            {"key": one["blame"][0], "seq": one["seq"], "time": one["time"], "kind": "joint"}
            | {"text": one["text"]}
            for one in self._alarms
            if one["blame"] and one["time"]
        ]

    def status(self) -> dict[str, Any]:
        """The state of this feed."""
        gap = max((later - earlier for earlier, later in pairwise(self._times)), default=0.0)
        found = self.pulse.status(gap, time.time() - (self._times[-1] if self._times else 0))
        last = self._latest
        alarming = bool(last and (last.alarms or last.conditions))
        return found | {"time": last and last.time, "alarming": alarming}

    def answer(self, limit: int, after: int | None) -> dict[str, Any]:
        """The latest record with correlations for its covariances, and the recent past."""
        last = self._latest
        recent = [each for each in self._recent if after is None or each["seq"] > after]
        return {
            "latest": last and _shown(last),
            "recent": recent[-limit:] if after is None else recent[:limit],
            "alarms": list(self._alarms)[:MAX_NAMES],
        }


def _seconds(record: JointRecord) -> float:
    moment: datetime | None = record.time
    return moment.timestamp() if moment else 0.0


def _shown(record: JointRecord) -> dict[str, Any]:
    shown = record.model_dump(exclude={"keys", "covariance", "portfolios"})
    shown["blame"] = record.blame[:MAX_NAMES]
    shown["portfolios"] = []
    for portfolio in (record.portfolios or [])[:MAX_PORTFOLIOS]:
        shares = sorted((portfolio.shares or {}).items(), key=lambda pair: -abs(pair[1] or 0))
        shown["portfolios"].append(portfolio.model_dump() | {"shares": dict(shares[:MAX_NAMES])})
    keys, shown["matrix"] = record.keys, None
    if keys and record.covariance:
        blamed = set(shown["blame"])
        chosen = sorted(sorted(range(len(keys)), key=lambda i: keys[i] not in blamed)[:MATRIX_KEYS])
        covariance = np.array([[record.covariance[i][j] for j in chosen] for i in chosen], float)
        with np.errstate(all="ignore"):
            scales = np.sqrt(covariance.diagonal())
            correlation = (covariance / np.outer(scales, scales)).round(4).tolist()
        names = [keys[i] for i in chosen]
        shown["matrix"] = {"keys": names, "total": len(keys), "correlation": correlation}
    return shown
