"""Prices, handed to the Python functions as if they were returns."""

from functools import partial

import numpy as np
import pytest

from streamvol.offline import backtest, diagnose, fit

RETURNS = 0.01 * np.random.default_rng(0).standard_normal(100)
PRICES = 100 * np.exp(RETURNS.cumsum())


@pytest.mark.parametrize(
    ("study", "advice", "remedy"),
    [
        (fit, "np.diff(np.log(prices))", {"lags": 4}),
        (diagnose, "np.diff(np.log(prices))", {"lags": 4}),
        (partial(backtest, models="garch"), 'input="price"', {"input": "price"}),
    ],
    ids=["fit", "diagnose", "backtest"],
)
def test_only_prices_taken_as_returns_get_a_warning(study, advice, remedy, caplog):
    study(RETURNS)
    study(PRICES, **remedy)
    assert not caplog.text
    study(PRICES)
    assert advice in caplog.text
