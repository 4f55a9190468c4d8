"""Value at risk and expected shortfall, from the model's distribution and its record of breaches.

    correction <- correction exp(gain (breached - p))

Each breach widens the value at risk, and each other step narrows it a little. The two balance only
at the stated breach rate ``p``, whatever the true distribution is. The idea is that of Gibbs and
Candès' adaptive conformal inference.
"""

import math

import numpy as np
from numpy.typing import NDArray

from streamvol.jit import Rows, Vector, inner, kernel, make_row, prefetch, stored_table
from streamvol.models.common import ged
from streamvol.models.common.algebra import clamp
from streamvol.models.common.settings import MAX_GED_NU

_GAIN = 0.02  # tuned: the share by which one breach widens the value at risk
_LEAST, _MOST = 0.1, 10.0  # tuned: the range of both corrections
_TAIL_RATE = 0.03  # tuned: the weight of the latest breach in the shortfall's correction
_FLAT_STEPS = 50  # tuned: after so many zeros in a row the corrections pause
_ETAS, _SKEWS = 201, 41  # The table's grid. The tests bound its error by 0.002 sigmas.


def part_name(level: float) -> str:
    """The name under which the state of one level is stored."""
    return f"risk_{level!r}"


def risk_row() -> Rows:
    return make_row(
        "risk",
        correction=1.0,
        tail=1.0,  # How far losses went beyond the value at risk, over how far they should have.
        value_at_risk=np.nan,
        excess=np.nan,  # The uncorrected shortfall less the value at risk.
        flat=0,  # Zeros in a row.
        ready=False,
        trials=0,
        breaches=0,
    )


@stored_table
def quantile_table(level: float, is_ged: bool = False) -> Vector:
    """The value at risk and shortfall of Hansen's skewed t, or of the GED, by ``eta`` and skew."""
    from scipy.special import betaln, stdtrit

    p = 1 - level
    if is_ged:
        figures = ged.tail_figures(np.linspace(0, 0.5, _ETAS).clip(0.25 / MAX_GED_NU), p)
        return figures[:, None].repeat(_SKEWS, axis=1)
    nu = 1 / np.linspace(0, 0.5, _ETAS).clip(1e-9, 0.4999)[:, None]
    skew = np.linspace(-1, 1, _SKEWS).clip(-0.999, 0.999)

    def beyond(t: Vector | float) -> Vector:
        """The integral of ``x f(x)`` from ``t`` on, for Student's t of unit variance."""
        log_f = -betaln(nu / 2, 0.5) - (nu + 1) / 2 * np.log1p(np.square(t) / nu)
        integral: Vector = (nu + np.square(t)) / (nu - 1) * np.exp(log_f) * np.sqrt(nu - 2) / nu
        return integral

    a = 4 * skew * beyond(0.0)
    b = np.sqrt(1 + 3 * skew**2 - a**2)
    left = p < (1 - skew) / 2
    side = np.where(left, 1 - skew, 1 + skew)
    t = stdtrit(nu, np.where(left, p, p + skew) / side)
    quantile = side * t * np.sqrt(1 - 2 / nu)
    below = np.where(left, 0.0, a) - side**2 * beyond(t)
    table: Vector = np.stack([a - quantile, a - below / p], axis=-1) / b[..., None]
    return table


@inner
def _look_up(table: Vector, eta: float, skew: float, which: int) -> float:
    """Interpolate in `quantile_table`: ``which`` is 0 for value at risk and 1 for shortfall."""
    x, y = eta * 2 * (_ETAS - 1), (skew + 1) / 2 * (_SKEWS - 1)
    i, j = max(min(int(x), _ETAS - 2), 0), max(min(int(y), _SKEWS - 2), 0)
    low = table[i, j, which] + (x - i) * (table[i + 1, j, which] - table[i, j, which])
    high = table[i, j + 1, which] + (x - i) * (table[i + 1, j + 1, which] - table[i, j + 1, which])
    return float(low + (y - j) * (high - low))


@kernel
def assess(
    states: Rows,
    steps: Rows,
    forecasts: Rows,
    volatility: Vector,
    ready: NDArray[np.bool_],
    table: Vector,
    rate: float,
    correcting: bool,
    value_at_risk: Vector,
    shortfall: Vector,
) -> None:
    """Score each step against the value at risk before it, and fill in the next one's."""
    up, down = math.exp(_GAIN * (1 - rate)), math.exp(-_GAIN * rate)
    for i in range(len(steps)):
        prefetch(states, steps["slot"], i)
        s, forecast, loss = states[steps[i].slot], forecasts[i], -steps[i].value
        s.flat = s.flat + 1 if loss == 0 else 0
        if s.ready and s.flat < _FLAT_STEPS:
            breached = loss > s.value_at_risk
            s.trials += 1
            s.breaches += breached
            if correcting:
                s.correction = clamp(s.correction * (up if breached else down), _LEAST, _MOST)
                if breached and s.excess > 0:
                    depth = min((loss - s.value_at_risk) / s.excess, _MOST * s.tail)
                    s.tail = clamp(s.tail + _TAIL_RATE * (depth - s.tail), _LEAST, _MOST)
        spread = volatility[i] * s.correction
        quantile = _look_up(table, forecast.eta, forecast.skew, 0)
        s.value_at_risk = spread * quantile - forecast.mean
        s.excess = spread * (_look_up(table, forecast.eta, forecast.skew, 1) - quantile)
        s.ready = ready[i]
        value_at_risk[i], shortfall[i] = s.value_at_risk, s.value_at_risk + s.tail * s.excess
