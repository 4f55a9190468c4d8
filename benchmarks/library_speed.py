"""The cost of one updated forecast in Python, beside river and `arch`."""

import warnings
from functools import partial

from arch import arch_model
from river.stats import EWVar
from river.time_series import SNARIMAX

import streamvol
from benchmarks.timing import Row, in_turn, seconds
from streamvol.models.registry import MODELS

RETURNS = streamvol.model("gjr", dist="t", initial_variance=1).simulate(500_000, seed=1).values
FEW = RETURNS[:20_000].tolist()


def ewvar():
    def run(values, variance):
        for value in values:
            variance.update(value)
            variance.get()

    return 1e9 * seconds(run, RETURNS.tolist(), EWVar(0.06)) / len(RETURNS)


def one_by_one(model, values):
    def run():
        for value in values:
            model.learn_one(value)
            model.forecast(1)

    return 1e9 * seconds(run) / len(values)


def snarimax():
    # Its default learner is plain gradient descent, which needs squares near 1, as these are.
    return one_by_one(SNARIMAX(p=1, d=0, q=1), [value * value for value in FEW])


def refit(count=20):
    """Each new point refits GARCH(1,1) on the last 1,000, from the fit before."""

    def run(params):
        for end in range(1001, 1001 + count):
            window = arch_model(RETURNS[end - 1000 : end], mean="Zero")
            fit = window.fit(starting_values=params, disp="off")
            params = fit.params
            fit.forecast(reindex=False)

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        first = arch_model(RETURNS[:1000], mean="Zero").fit(disp="off")
        return 1e9 * seconds(run, first.params) / count


def in_bulk(name):
    return 1e9 * seconds(streamvol.model(name).learn_many, RETURNS) / len(RETURNS)


def rows():
    river, ewma, arch = "river SNARIMAX(1,0,1)", "river EWVar", "`arch` warm refit"
    singly = {
        (name, "one"): lambda name=name: one_by_one(streamvol.model(name), FEW)
        for name in ("garch", "auto")
    }
    bulk = {name: partial(in_bulk, name) for name in MODELS}
    costs = in_turn({ewma: ewvar, river: snarimax, arch: refit} | bulk | singly)
    pairs = [("auto", river), ("auto", arch), *((name, ewma) for name in MODELS)]
    for name, peer in pairs:
        yield Row("a forecast, `learn_many`", name, peer, costs[name], costs[peer], "ns")
    for key in singly:
        yield Row("a forecast, `learn_one`", key[0], river, costs[key], costs[river], "ns")
