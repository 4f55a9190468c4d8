"""aparch, figarch and the GED beside the package arch, and what their approximations cost."""

import sys
import time
import warnings

import numpy as np
import pandas as pd
from arch import arch_model
from arch.univariate.recursions import figarch_weights

import streamvol
from benchmarks.accuracy import daily_series
from benchmarks.parts import real_data
from benchmarks.tables import print_table
from streamvol.models.common import distributions
from streamvol.models.registry import MODELS
from streamvol.offline import fit
from tests import peers
from tests.offline.real import ALL_FORMS, LAURENT
from tests.series import FIRST_SCORED, qlike

CASES = [("aparch", dist) for dist in ("normal", "t", "skewt", "ged")]
CASES += [("figarch", dist) for dist in ("normal", "t", "skewt", "ged")]
CASES += [(model, "ged") for model in ("garch", "gjr", "egarch")]


def likelihoods(options):
    """Both have a constant mean and start at the sample variance. Exits 1 if one is 2 below."""
    rows, series, worst = [], daily_series(options.data), 0.0
    for model, dist in CASES:
        gaps, converged, (vol, o) = {}, 0, ALL_FORMS[model]
        for name, values in series.items():
            values = values / values.std()  # arch's optimiser needs data near this scale.
            ours = fit(values, model, dist=dist, initial_variance=1.0)
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                peer = arch_model(values, vol=vol, o=o, dist=dist).fit(disp="off", backcast=1.0)
            gaps[name] = ours.log_likelihood - peer.loglikelihood
            converged += ours.converged
        low, high = min(gaps, key=gaps.get), max(gaps, key=gaps.get)
        ends = [f"{gaps[name]:+.2f} ({name})" for name in (low, high)]
        rows.append([model, dist, f"{np.median([*gaps.values()]):+.2f}", *ends, converged])
        worst = min(worst, gaps[low])
    print_table(["model", "dist", "median", "lowest", "highest", "converged"], rows)
    found = fit(series["nikkei_laurent"], "aparch")
    ours = (found.params, found.std_errors["hessian"])
    print_table(
        ["", *LAURENT],
        [
            [f"{who}{what}", *(f"{figures[name]:.5f}" for name in LAURENT)]
            for i, what in enumerate(("", ", s.e."))
            for who, figures in (
                ("Laurent", {name: pair[i] for name, pair in LAURENT.items()}),
                ("`fit`", ours[i]),
            )
        ],
    )
    if worst < -2:
        sys.exit("a likelihood is more than 2 below arch's")


def online(options):
    rows, series = [], daily_series(options.data)
    for model, dist in (("aparch", "normal"), ("figarch", "normal"), ("gjr", "ged")):
        vol, o = ALL_FORMS[model]
        theirs = {
            name: qlike(values, peers.refitted(values, FIRST_SCORED, 50, vol=vol, o=o, dist=dist))
            for name, values in series.items()
        }
        for own in (dist, "t") if dist == "normal" else (dist,):
            gaps = {
                name: qlike(values, streamvol.model(model, dist=own).learn_many(values)) - loss
                for (name, values), loss in zip(series.items(), theirs.values(), strict=True)
            }
            worst, all_gaps = max(gaps, key=gaps.get), np.array([*gaps.values()])
            cells = [f"{average(all_gaps):+.4f}" for average in (np.mean, np.median)]
            cells += [(all_gaps < 0).sum(), f"{gaps[worst]:+.4f} ({worst})"]
            rows.append([f"{model}, {own}", f"{model}, {dist}", *cells])
    print_table(["online", "arch's refit", "mean", "median", "wins", "worst"], rows)


def members(options):
    """On the Dow's shares that are not among the daily series. The newcomer gets a fifth."""
    prices = pd.read_csv(real_data(options)("baskets/dow.csv.gz"), index_col=0)
    series = np.diff(np.log(prices.drop(columns=["AAPL", "JPM", "KO"]).to_numpy()), axis=0).T
    usual = streamvol.model("auto").settings
    rows, choices = [], {"none": {}}
    for name in ("aparch", "figarch"):
        joined = usual["members"] | {name: {"dist": "t"}}
        choices[name] = {"members": joined, "weights": [*usual["weights"], 0.25]}
    losses, seconds = {name: [] for name in choices}, dict.fromkeys(choices, 0.0)
    for values in series:
        for name, settings in choices.items():
            model = streamvol.model("auto", **settings)
            model.learn_one(values[0])
            began = time.process_time()
            variances = np.append(np.nan, model.learn_many(values[1:]))
            seconds[name] += time.process_time() - began
            losses[name].append(qlike(values, variances))
    for name in ("aparch", "figarch"):
        gaps = np.subtract(losses[name], losses["none"])
        cost = f"{seconds[name] / seconds['none'] - 1:+.0%}"
        rows.append([name, f"{gaps.mean():+.4f}", f"{(gaps < 0).sum()} of {len(gaps)}", cost])
    print_table(["added to auto", "QLIKE", "better on", "time of a step"], rows)


def weights(options):
    """figarch's response to one shock, and its variances on the S&P 500, against the exact sum."""
    rows, values = [], daily_series(options.data)["sp500"]
    values = values / values.std()
    for d in (0.1, 0.3, 0.5, 0.7, 0.9):
        params = {"phi": (1 - d) / 4, "d": d, "beta": d}
        exact = np.append(figarch_weights(np.array([*params.values()]), 1, 1, 1000), np.zeros(4000))
        frozen = params | {"learn": False}
        model = streamvol.model("figarch", **frozen, omega=1e-30, initial_variance=1e-30)
        ours = model.learn_many(np.eye(1, len(exact))[0])
        omega = (1 - d) * (1 - exact.sum())
        model = streamvol.model("figarch", **frozen, omega=omega, initial_variance=1.0)
        theirs = 1 + np.convolve(values**2 - 1, exact)[: len(values)]
        errors = np.abs(model.learn_many(values) / theirs - 1)
        near, total = np.abs(ours[:500] / exact[:500] - 1).max(), np.abs(ours - exact).sum()
        figures = (near, total / exact.sum(), errors.mean(), errors.max())
        rows.append([d, *(f"{figure:.2%}" for figure in figures)])
    heads = ["d", "a weight, up to lag 500", "all weights", "variance: mean", "most"]
    print_table(heads, rows)


def horizon(options):
    """aparch's forecasts after a fall, less the mean of 400,000 simulated paths, in percent."""
    rows, rng, steps = [], np.random.default_rng(0), (2, 10, 50)
    for law in ({}, {"dist": "t", "nu": 8}):
        for delta in (0.7, 1.0, 1.4, 2.0, 2.6):
            params = {"omega": 0.03, "alpha": 0.07, "gamma": 0.4, "beta": 0.88, "delta": delta}
            model = streamvol.model("aparch", **params, **law, learn=False)
            model.learn_one(-3.0)
            ahead, noise = model.forecast(steps[-1]), distributions.distribution_row(**law)
            powers, cells = np.full(400_000, ahead[0] ** (delta / 2)), []
            for step in range(2, steps[-1] + 1):
                z = distributions.draw(noise, len(powers), rng)
                powers = 0.03 + (0.07 * (abs(z) - 0.4 * z) ** delta + 0.88) * powers
                if step in steps:
                    cells.append(f"{ahead[step - 1] / np.mean(powers ** (2 / delta)) - 1:+.1%}")
            rows.append(["t(8)" if law else "normal", delta, *cells])
    print_table(["noise", "delta", *(f"{step} steps" for step in steps)], rows)


def shapes(options):
    """Each model learns the GED's shape from 50,000 steps of its own simulation."""
    rows = []
    for name in MODELS:
        row = [name]
        for nu in (0.9, 1.4, 3.0):
            truth = {"dist": "ged", "nu": nu} | ({"beta": 0.995} if name == "ewma" else {})
            one_member = {"members": "ewma"} if name == "auto" else {}  # It compiles sooner.
            model = streamvol.model(name, dist="ged", forgetting=1, **one_member)
            model.learn_many(streamvol.model(name, **truth).simulate(50_000, seed=1).values)
            row.append(f"{model.params['nu']:.2f}")
        rows.append(row)
    print_table(["nu", "0.9", "1.4", "3"], rows)
