"""What a ``joint`` job tells people and Prometheus, whatever its source."""

import logging
import time
from collections.abc import Callable, Iterator, Sequence
from datetime import datetime
from typing import Any

from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from streamvol.errors import InputError
from streamvol.joint.engine import JointEngine
from streamvol.joint.forecasts import Forecasts
from streamvol.joint.portfolios import FIGURES
from streamvol.monitor import Monitor
from streamvol.readers.checks.rejects import RejectLog
from streamvol.text import counted, quoted

log = logging.getLogger(__name__)

_HOPELESS = 100  # A round figure: an input whose first so many rows are all bad holds no records.
_ADVICE = {
    "no_time": "Without times nothing lines the keys up: give `run` a time, with --time",
    "": "`joint` reads what `run` wrote, as in: streamvol run prices.csv | streamvol joint -",
}


class Tally(Collector):
    """Counts, warnings and metrics. Records are reported once they are out."""

    def __init__(self, monitor: Monitor) -> None:
        self._monitor, self._rejects = monitor, RejectLog()
        self.understood = False
        self._first_rejects: list[tuple[str, str, str]] = []
        self._taken = self._repeated = self._filtered = self._steps = self._alarms = 0
        self._latest: dict[str, Any] = {}
        self._blame: Sequence[str] = ()
        self._alarm_at = 0.0
        self._members = self._held = 0
        self._explained_late = self._named_portfolios = self._named_unknown = False
        monitor.show(self)

    def add(
        self, engine: JointEngine, batch: Forecasts, now: float, place: Callable[[int], str]
    ) -> Forecasts:
        """Give a batch to the lineup, account for it, and return the chosen keys' part of it.

        ``place`` names a row for the log.
        """
        if engine.options.weights and not self._named_portfolios:
            self._named_portfolios = True
            log.info("portfolios: %s", "; ".join(map(_described, engine.options.weights.items())))
        self.understood |= bool(len(batch.rows) or engine.lineup.names)
        if not self.understood:
            self._first_rejects += [(place(row), why, cause) for row, why, cause in batch.rejects]
            if len(self._first_rejects) >= _HOPELESS:
                self.check_understood()
        added = engine.lineup.add(batch, now)
        rejects = sorted([*batch.rejects, *added.rejects])
        self._rejects.add(rejects, place)
        for reject in rejects:
            self._monitor.rejected(reject.reason)
        if added.rejects and not self._explained_late:
            self._explained_late = True
            log.warning(
                "a step waits for a silent key for --grace, now %s. Lengthen that, or give `run` "
                "a --grace, with which it closes a quiet key's period on time. If the keys come "
                "one after another, put them all in one file first",
                engine.options.grace,
            )
        self._taken += added.held
        self._repeated += added.repeated
        self._filtered += len(batch.rows) - len(added.chosen.rows)
        self._held = len(engine.lineup)
        self._monitor.counted(added.held, 0)
        return added.chosen

    def check_understood(self) -> None:
        """Refuse an input that has had rows, but no record."""
        if self._first_rejects and not self.understood:
            place, reason, cause = self._first_rejects[0]
            advice = _ADVICE.get(reason, _ADVICE[""])
            raise InputError(f"no record can be used ({place}: {cause}). {advice}")

    def emitted(self, engine: JointEngine, records: Sequence[dict[str, Any]]) -> None:
        """Count records that are out, and log their alarms."""
        self._steps += len(records)
        self._monitor.counted(0, len(records))
        for record in records:
            if record["alarms"]:
                self._alarms += 1
                self._blame, self._alarm_at = record["blame"], time.time()
                blamed = ", ".join(map(quoted, record["blame"][:3]))
                log.info("joint alarm at %s, most to blame: %s", record["time"], blamed)
        self._latest = records[-1] if records else self._latest
        self._members, self._held = len(engine.basket.names), len(engine.lineup)
        if engine.basket.ready and not self._named_unknown:
            self._named_unknown = True
            if message := engine.unknown_weights():
                log.warning("a portfolio has no figures yet: %s", message)

    def summarise(self, engine: JointEngine) -> None:
        """Log the job's totals in one line."""
        counts = [f"{counted(self._taken, 'record')} of {counted(len(engine.lineup.names), 'key')}"]
        counts += [counted(self._steps, "step"), counted(self._alarms, "alarm")]
        more = {
            "seen already": self._repeated,
            "left out by --keys": self._filtered,
            "held for the next run (see --flush)": len(engine.lineup),
        }
        counts += [f"{count:,} {what}" for what, count in more.items() if count]
        log.info("%s, %s", ", ".join(counts), self._rejects.summary(self._taken))

    def collect(self) -> Iterator[Metric]:
        """The series of a scrape, which runs on a thread of its own."""
        latest = self._latest
        yield CounterMetricFamily("streamvol_joint_alarms", "Joint alarms raised.", self._alarms)
        stamp = latest and datetime.fromisoformat(latest["time"]).timestamp()
        for name, meaning, value in (
            ("keys", "Keys that are modelled together.", self._members),
            ("held_records", "Records that wait for their step to close.", self._held),
            ("ready", "1 once the warm-up is over.", bool(latest.get("ready"))),
            ("condition", "1 while the joint condition lasts.", bool(latest.get("conditions"))),
            ("mean_correlation", "Of the next step.", latest.get("mean_correlation")),
            ("last_step_timestamp_seconds", "The time of the last step.", stamp or None),
            ("last_alarm_timestamp_seconds", "When the last alarm was raised.", self._alarm_at),
        ):
            yield GaugeMetricFamily(f"streamvol_joint_{name}", meaning, value)
        meaning = "The place of a key in the last alarm's blame; 1 is the most to blame."
        blame = GaugeMetricFamily("streamvol_joint_blame_rank", meaning, labels=["key"])
        for rank, key in enumerate(self._blame, 1):
            blame.add_metric([key], rank)
        yield blame
        for figure in FIGURES[1:]:
            meaning = f"A portfolio's {figure.replace('_', ' ')} for the next step."
            name = f"streamvol_joint_portfolio_{figure}"
            family = GaugeMetricFamily(name, meaning, labels=["portfolio"])
            for portfolio in latest.get("portfolios", ()):
                if portfolio[figure] is not None:
                    family.add_metric([portfolio["name"]], portfolio[figure])
            yield family


def _described(portfolio: tuple[str, dict[str, float]]) -> str:
    name, keys = portfolio
    return f"{quoted(name)}, {counted(len(keys), 'key')} adding up to {sum(keys.values()):.4g}"
