"""The five ways to fit classical sv, on simulated series and on the pound."""

import time

import numpy as np

import streamvol
from benchmarks.parts import real_data
from benchmarks.tables import print_table
from streamvol.offline import fit
from tests.offline.real import values

TRUTH = {"level": -7.36, "phi": 0.95, "sigma": 0.26}
TOLERANCES = {"phi": 0.02, "sigma": 0.06}
# Each method's series, as a share of --runs. The slow ones get fewer.
SHARES = {"mle": 0.1, "mcmc": 0.02, "gmm": 0.2, "indirect": 0.05, "simulated": 0.025}
CLASSICAL = {"mean": "zero", "leverage": False}


def estimates(series, method):
    began = time.process_time()
    found = fit(series, "sv", method, **CLASSICAL)
    errors = next(iter(found.std_errors.values()))
    return found, errors, time.process_time() - began


def compare(options):
    pound = values(real_data(options)("reference/gbpusd_ksc.csv"))
    truth, rows = streamvol.model("sv", **TRUTH), []
    for method, share in SHARES.items():
        found, errors, _ = estimates(pound - pound.mean(), method)  # This one compiles.
        on_pound = [f"{found.params[name]:.3f} ({errors[name]:.3f})" for name in TOLERANCES]
        scale = found.detail.get("posterior", {}).get("mean", {}).get("scale")
        on_pound.append(f"{scale or np.exp(found.params['level'] / 2):.3f}")
        seeds = range(max(round(options.runs * share), 1))
        runs = [estimates(truth.simulate(20_000, seed).values, method) for seed in seeds]
        cells, near = [], np.array([found.converged for found, _, _ in runs])
        for name, tolerance in TOLERANCES.items():
            gaps = np.array([found.params[name] - TRUTH[name] for found, _, _ in runs])
            stated = np.mean([errors[name] for _, errors, _ in runs])
            cells.append(f"{gaps.mean():+.4f}, {np.mean(gaps**2) ** 0.5:.4f}, {stated:.4f}")
            near &= np.abs(gaps) < tolerance
        seconds = f"{max(seconds for _, _, seconds in runs):.1f}"
        rows.append([f"`{method}`", *cells, f"{near.sum()} of {len(runs)}", seconds, *on_pound])
    rows.append(["Kim, Shephard and Chib", "", "", "", "", "0.978", "0.159", "0.647"])
    heads = ["method", "phi: bias, RMSE, s.e.", "sigma: the same", "recovered", "seconds"]
    print_table([*heads, "pound: phi", "sigma", "scale"], rows)
