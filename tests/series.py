"""The real daily series, and how forecasts of them are scored."""

import csv

import numpy as np

FIRST_SCORED = 500


def read_rows(path):
    with open(path, newline="") as file:
        return list(csv.DictReader(file))


def returns_of(path):
    rows = read_rows(path)
    if "price" in rows[0]:
        return np.diff(np.log([float(row["price"]) for row in rows]))
    return np.array([float(row["value"]) for row in rows])


def daily(shared_data):
    """For each series: its name, its returns, and the QLIKE of each baseline."""
    for baselines in read_rows(shared_data("reference/daily_baselines.csv")):
        name = baselines.pop("series")
        returns = returns_of(shared_data(f"daily/{name}.csv"))
        yield name, returns, {column: _number(text) for column, text in baselines.items()}


def _number(text):
    try:
        return float(text)
    except ValueError:
        return np.inf


def qlike(values, variances, first=FIRST_SCORED):
    """``variances[t]`` is the forecast made after ``values[t]``."""
    h = np.asarray(variances)[first - 1 : -1]
    return float(np.mean(np.log(h) + np.square(values[first:]) / h))
