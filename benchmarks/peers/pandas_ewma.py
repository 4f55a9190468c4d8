"""A CSV of ticks to JSON Lines with streamvol's fields, from an EWMA of each key's squares."""

import sys

import numpy as np
import pandas as pd

ticks = pd.read_csv(sys.argv[1], dtype={"key": "category"})
ticks["value"] = np.log(ticks["price"]).groupby(ticks["key"], observed=True).diff()
ticks = ticks.dropna(subset="value")
squares = (ticks["value"] ** 2).groupby(ticks["key"], observed=True)
variance = squares.ewm(alpha=0.06, adjust=False).mean().droplevel(0).sort_index()
volatility, seq = np.sqrt(variance), squares.cumcount() + 1
records = {
    "key": ticks["key"],
    "seq": seq,
    "time": ticks["time"],
    "model": "ewma",
    "value": ticks["value"],
    "z": ticks["value"] / volatility.groupby(ticks["key"], observed=True).shift(),
    "mean": 0.0,
    "variance": variance,
    "volatility": volatility,
    "value_at_risk": 2.3263 * volatility,
    "expected_shortfall": 2.6652 * volatility,
    "ready": seq > 100,
    "alarms": [[]] * len(ticks),
}
pd.DataFrame(records).to_json(sys.argv[2], orient="records", lines=True, double_precision=15)
