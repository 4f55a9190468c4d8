"""The time that a fit of rsgarch takes, and the order of its regimes."""

import time

import numpy as np

import streamvol
from benchmarks.accuracy import daily_series
from streamvol.offline import fit

PROCESSES = [
    {"omega": [0.1, 2], "alpha": [0.05, 0.1], "beta": [0.8, 0.7]},
    {"omega": [0.05, 0.15], "alpha": [0.05, 0.1], "beta": [0.85, 0.85]},
    {"omega": [0.01, 3], "alpha": [0.12, 0.05], "beta": [0.86, 0.2], "matrix": "0.9,0.1,0.7,0.3"},
    {"omega": [0.1, 0.5], "alpha": [0.05, 0.1], "beta": [0.8, 0.8], "transition": "logistic"},
    {"omega": [0.1, 0.5, 3], "alpha": [0.05, 0.1, 0.1], "beta": [0.6, 0.6, 0.6]},
]


def regimes(options):
    """A fit is out of order if a regime's mean variance is above that of the next."""
    swapped = again = 0
    for process in PROCESSES:
        form = {"regimes": len(process["omega"]), "transition": process.get("transition", "markov")}
        for seed in range(options.runs // 2):
            values = streamvol.model("rsgarch", **process).simulate(500, seed).values
            found = fit(values, "rsgarch", **form)
            omega, alpha, beta = (np.array(found.params[k]) for k in ("omega", "alpha", "beta"))
            swapped += (np.diff((omega + alpha * np.mean(values**2)) / (1 - beta)) < 0).any()
            again += "kept the calmest" in " ".join(found.notes)
    trials = len(PROCESSES) * (options.runs // 2)
    print(f"{swapped} of {trials} fits are out of order, and {again} gave up likelihood for it.")
    series, began = daily_series(options.data), time.process_time()
    for values in series.values():
        fit(values, "rsgarch").to_dict()
    print(f"A fit of a daily series takes {(time.process_time() - began) / len(series):.2f} s.")
