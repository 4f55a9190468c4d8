"""Studying a series before streaming it: `diagnose` it, `fit` a model, `backtest` several."""

from streamvol.offline.backtesting import Backtest, backtest
from streamvol.offline.diagnosis import Diagnosis, diagnose
from streamvol.offline.fitting import fit
from streamvol.offline.result import Fit

__all__ = ["Backtest", "Diagnosis", "Fit", "backtest", "diagnose", "fit"]
