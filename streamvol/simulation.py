"""Simulated ticks for several keys, for `streamvol simulate` and `streamvol demo`."""

from typing import Any, ClassVar

import numpy as np
import polars as pl
from numpy.typing import NDArray

from streamvol.errors import SettingsError
from streamvol.models.common.model import Model
from streamvol.sinks.encode import tick_frame
from streamvol.ticks import Ticks

Floats = NDArray[np.float64]

FIRST_PRICE = 100.0  # An arbitrary round figure.
BURST_FACTOR = 4.0  # The factor on the volatility during a simulated burst, chosen by hand.
BURST_STEPS = 60  # The length of a burst, also chosen by hand.
_LOG_PRICE_LIMIT = 220.0  # FIRST_PRICE * exp(220) is still below 1e100.


def burst_factors(steps: NDArray[np.int64], keys: int, every: int) -> Floats:
    """The factor on the volatility, by step and key. The keys take turns to have a burst."""
    turn, within = np.divmod(steps, every)
    bursting = (turn > 0) & (within < min(BURST_STEPS, every // 2))
    chosen = (turn[:, None] - 1) % keys == np.arange(keys)
    return np.where(bursting[:, None] & chosen, BURST_FACTOR, 1.0)


class Feed:
    """A sample of a model for each key, from which `frame` takes ticks.

    Every key ticks at the same moments. A key's draws do not depend on the number of keys. ``kind``
    is price, return or level, as for ``--input``.
    """

    def __init__(
        self,
        model: Model,
        steps: int,
        keys: int,
        seed: int,
        kind: str | None,
        burst_every: int | None,
    ) -> None:
        # The first key is what `Model.simulate` gives for the same seed.
        others = np.random.default_rng(seed).integers(2**63, size=keys - 1).tolist()
        samples = [model.simulate(steps, each) for each in (seed, *others)]
        self.names = [f"sim{number}" for number in range(1, keys + 1)]
        values = np.stack([sample.values for sample in samples], axis=1)
        variances = np.stack([sample.variances for sample in samples], axis=1)
        extra = {
            name: np.stack([sample.extra[name] for sample in samples], axis=-1)
            for name in samples[0].extra
        }
        disturbances = extra.pop("disturbance", None)
        self._kind = kind or ("price" if disturbances is None else "level")
        if disturbances is not None and (self._kind != "level" or burst_every):
            raise SettingsError("with the setting m, ticks are levels, and can have no bursts")
        if burst_every:
            factors = burst_factors(np.arange(steps), keys, burst_every)
            values = _with_bursts(values, factors, model.settings, extra.get("regime"))
            variances = variances * factors**2
        if not (np.abs(values) < 1e100).all():
            raise SettingsError("these parameters make the series explode")
        self._values, self._columns = values, {"true_variance": variances} | extra
        self._disturbances = None if disturbances is None else disturbances.reshape(-1, keys)
        # The step that each tick ends, if any, follows from these two.
        self._ticks_a_step = 1 if disturbances is None else disturbances.shape[1]
        self._lead = int(self._kind == "price")
        self.length: int = steps * self._ticks_a_step + self._lead  # The ticks of each key.
        if self._lead:
            self._values = _prices(values)

    def frame(
        self, first: int, end: int, start: int, interval: int, opening_break: bool = False
    ) -> pl.DataFrame:
        """Each key's ticks from ``first`` up to ``end``, in order of time, with true variances.

        ``start`` is the time of tick 0, and ``interval`` that between ticks, in nanoseconds.
        ``opening_break`` marks tick 0 as a break.
        """
        keys, numbers = len(self.names), np.arange(first, end)
        done, part = np.divmod(numbers + 1 - self._lead, self._ticks_a_step)
        steps, blank = done - 1, np.repeat((done == 0) | (part != 0), keys)
        if self._lead:
            values = self._values[first:end].ravel()
        else:
            values = np.where(blank, np.nan, self._values[steps].ravel())
        codes = np.tile(np.arange(keys), len(numbers))
        times = np.repeat(start + numbers * interval, keys)
        disturbance = None if self._disturbances is None else self._disturbances[first:end].ravel()
        ticks = Ticks(self.names, codes, times, values, disturbance=disturbance)
        columns: dict[str, Any] = {
            name: pl.Series(column[steps].ravel()).set(pl.Series(blank), None)
            for name, column in self._columns.items()
        }
        if opening_break and self._kind != "return":
            columns["break"] = np.repeat(numbers == 0, keys)
        return tick_frame(ticks, self._kind).with_columns(**columns)


class DemoFeed:
    """Eight markets and two sensors, which play the same story in every `CYCLE` of steps.

    Steps before 0 are its past. A return is its market's share of one common move, plus a move of
    its own. All the figures here are round ones that script the story, and none reaches a real run.
    """

    CYCLE = 700
    MARKETS: ClassVar = {  # The volatility of a step, and the correlation with the common move.
        "ALPHA": (0.012, 0.94),
        "BRAVO": (0.009, 0.96),
        "CHARLIE": (0.016, 0.92),
        "DELTA": (0.007, 0.8),
        "ECHO": (0.011, 0.65),
        "FOXTROT": (0.014, 0.5),
        "GOLF": (0.008, -0.4),
        "HOTEL": (0.006, 0.05),
    }
    SENSORS: ClassVar = {"pump/temperature": (71.5, 0.2), "pump/pressure": (4.2, 0.03)}
    """The usual reading, and the size of its noise."""

    def __init__(self, seed: int) -> None:
        self._rng, self._sensors_rng = np.random.default_rng(seed).spawn(2)
        self._logs, self._drifts = np.zeros(len(self.MARKETS)), np.zeros(len(self.SENSORS))

    def step(self, number: int) -> tuple[Floats, Floats]:
        """The next prices and readings. ``number`` says where in the story they are."""

        def during(first: int, end: int) -> bool:
            """Only what reaches into the present has a past."""
            return (number >= 0 or first <= number < end) and (
                number - first
            ) % self.CYCLE < end - first

        volatilities, loadings = np.array(list(self.MARKETS.values())).T
        common, *own = self._rng.standard_t(10, 1 + len(loadings)) * np.sqrt(0.8)
        own = np.array(own) * np.sqrt(1 - loadings**2)
        if during(-BURST_STEPS // 2, BURST_STEPS // 2):  # ALPHA has a burst by itself.
            own[0] *= 3 * BURST_FACTOR
        if during(100, 300):  # A crisis: a crash, and then a common move that slowly calms.
            age = (number - 100) % self.CYCLE
            common = -7.0 if age == 0 else common * (1 + 4 * np.exp(-age / 60))
        if during(450, 520):  # BRAVO moves against the rest.
            loadings[1] *= -1
        # A slight pull towards the first price keeps a demo that is left running in range.
        self._logs += volatilities * (loadings * common + own) - 1e-4 * self._logs

        levels, sizes = np.array(list(self.SENSORS.values())).T
        noise = self._sensors_rng.normal(size=len(levels)) * [1, 3 if during(380, 480) else 1]
        self._drifts = 0.5 * self._drifts + noise
        shifts = np.array([6.0 if during(-60, 90) else 0.0, 0.0])  # The pump runs hot.
        return FIRST_PRICE * np.exp(self._logs), (levels + sizes * (self._drifts + shifts)).round(3)


def _with_bursts(
    values: Floats, factors: Floats, settings: dict[str, Any], regimes: NDArray[np.int64] | None
) -> Floats:
    """The series that the same mean gives when its noise is multiplied by the factors."""
    mu, ar = settings.get("mu", 0.0), settings.get("ar", [])
    means: Any = 0.0
    if regimes is not None and "means" in settings:
        means = np.array(settings["means"])[regimes - 1]
    if not ar:
        scaled: Floats = (values - mu - means) * factors + mu + means
        return scaled

    from scipy.signal import lfilter

    poles = np.array([1.0, *(-weight for weight in ar)])
    # The series starts at its level, which matters to a burst that comes within the first lags.
    level = mu / poles.sum() if abs(poles.sum()) > 1e-3 else mu
    noise = lfilter(poles, 1, values - level, axis=0) + level * poles.sum() - mu - means
    added: Floats = lfilter([1], poles, noise * (factors - 1), axis=0)
    return values + added


def _prices(returns: Floats) -> Floats:
    logs = np.vstack([np.zeros_like(returns[:1]), returns.cumsum(axis=0)])
    if np.abs(logs).max() > _LOG_PRICE_LIMIT:
        raise SettingsError(
            "returns of this size take the price out of range: "
            "give --input return, or a smaller variance"
        )
    prices: Floats = FIRST_PRICE * np.exp(logs)
    return prices
