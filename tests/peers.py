"""The forecasts that streamvol is measured against. Element ``t`` is made after ``values[t]``."""

import warnings

import numpy as np
from arch import arch_model
from scipy.signal import lfilter
from scipy.special import xlogy

DAILY = {
    "garch": {},
    "gjr": {"o": 1},
    "gjr_t": {"o": 1, "dist": "t"},
    "egarch_t": {"vol": "EGARCH", "o": 1, "dist": "t"},
    "gjr_t_last1000": {"o": 1, "dist": "t", "window": 1000},
}


def first_scored(values):
    return 500 if len(values) >= 1000 else 200


def ewma(values, decay=0.94):
    start = decay * np.mean(np.square(values[:20]))
    return lfilter([1 - decay], [1, -decay], np.square(values), zi=[start])[0]


def expanding(values):
    return np.cumsum(np.square(values)) / np.arange(1, len(values) + 1)


def refitted(values, first, every, window=None, **model):
    """``arch`` with a zero mean, fitted anew every so many steps on the data before them."""
    variances = np.full(len(values), np.nan)
    for end in range(first, len(values), every):
        start = max(end - window, 0) if window else 0
        unit = np.std(values[start:end])  # Its optimiser needs data near this scale.
        peer = arch_model(values[start : end + every] / unit, mean="Zero", rescale=False, **model)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            fit = peer.fit(last_obs=end - start, disp="off", show_warning=False)
            ahead = fit.forecast(start=end - start - 1, reindex=False).variance.to_numpy()[:, 0]
        variances[end - 1 : end - 1 + len(ahead)] = ahead * unit**2
    return variances


def breaches(columns):
    """How many losses passed the value at risk of the ready record before, out of how many."""
    ready = columns["ready"][:-1]
    breached = -columns["value"][1:] > columns["value_at_risk"][:-1]
    return int(breached[ready].sum()), int(ready.sum())


def kupiec(breached, steps, rate=0.01):
    """The likelihood ratio statistic, which is chi-square with one degree of freedom."""
    kept = steps - breached
    return 2 * (
        xlogy(breached, breached / (steps * rate)) + xlogy(kept, kept / (steps * (1 - rate)))
    )
