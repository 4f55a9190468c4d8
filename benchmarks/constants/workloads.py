"""The runs on which a constant's effect is measured. Each gives its figures by name."""

import logging
import re
import zlib
from functools import cache, partial

import numpy as np
import pandas as pd
import polars as pl
from arch.data import sp500, vix

import streamvol
from benchmarks.accuracy import daily_series
from benchmarks.constants import joint
from streamvol import offline
from streamvol.engine.alarms import hours
from streamvol.kafka.state.expiry import Expiry
from streamvol.options.input import InputOptions
from streamvol.readers.reader import read_ticks
from tests.engine import bars as simulated
from tests.engine.alarms import support as alarms
from tests.models.multirate import reference as multirate
from tests.series import qlike

NOTICEABLE = {
    "QLIKE": 0.001,
    "Gaussian loss": 0.001,
    "log-likelihood": 0.1,
    "steps": 1,
    "breach rate in %": 0.05,
    "shortfall over loss": 0.01,
    "false alarms in a million steps": 20,
    "alarms": 2,
    "median delay in steps": 2,
    "log of steps": 0.1,
    "log of annual volatility": 0.01,
    "log of error": 0.1,
    "log of effective draws": 0.2,
    "series": 1,
    "files": 1,
}
"""For each kind of figure, the least change that counts as mattering."""

_daily = cache(daily_series)
_sensor = cache(alarms.read_sensor)


@cache
def _ticks(data, name):
    return multirate.read_ticks(data / "intraday" / f"{name}.csv")


def daily(model, data, **settings):
    losses = [
        qlike(values, streamvol.model(model, **settings).learn_many(values))
        for values in _daily(data).values()
    ]
    shown = "".join(f" {name}={value}" for name, value in settings.items())
    return {f"QLIKE: {model}{shown} on daily returns": np.mean(losses)}


def far_ahead(name, data, steps=100):
    losses = []
    for values in _daily(data).values():
        model = streamvol.model(name)
        for end in range(steps, len(values) - steps, steps):
            model.learn_many(values[end - steps : end])
            ahead = np.array(model.forecast(steps))
            losses.append(np.mean(np.log(ahead) + values[end : end + steps] ** 2 / ahead))
    return {f"QLIKE: {name} up to {steps} days ahead": np.mean(losses)}


def intraday(model, data):
    figures = {}
    trades = ("tick_ibm_trades", "tick_taq_xxx")
    for what, names, every in (
        ("bars", multirate.BARS, "30m"),
        ("bars", multirate.BARS, "5m"),
        ("trades", trades, "tick"),
        ("trades", trades, "1s"),
    ):
        runs = [multirate.intraday_loss(_ticks(data, name), every, model) for name in names]
        figures[f"QLIKE: {model} on {what} every {every}"] = np.mean([loss for _, loss in runs])
        figures[f"steps: {what} every {every}"] = sum(len(returns) for returns, _ in runs)
    return figures


@cache
def _bars(data, name):
    frame = pd.read_csv(data / name)
    return frame.set_axis(pd.DatetimeIndex(pd.to_datetime(frame["ts"], utc=True)))


def bars(data):
    """With garch, which leaves the most to the stages around it, and compiles soonest."""
    figures, zone = {}, {"timezone": simulated.NEW_YORK}
    for name, options in (
        ("bars/aapl.csv.gz", zone | {"every": "30m"}),
        ("bars/spx.csv.gz", zone | {"every": "1h"}),
        ("bars/eurusd.csv.gz", zone | {"every": "1d", "day_end": "00:00"}),
        ("ohlc/spy.csv", {}),
    ):
        found = simulated.feed(streamvol.Engine("garch", **options), _bars(data, name))
        figures[f"QLIKE: garch on {name}"] = qlike(found["value"], found["variance"], 250)
        figures[f"steps: {name}"] = len(found["seq"])
        figures[f"log of annual volatility: {name}"] = np.log(found["annual_volatility"][-1])
    frame = sp500.load().join(vix.load(), how="inner")
    found = streamvol.Engine("garch").process(
        None, None, frame["Close"], variance_regressor=frame["vix"]
    )
    figures["QLIKE: garch with VIX"] = qlike(found["value"], found["variance"], 250)
    return figures | intraday("garch", data)


def realised(data):
    figures = {}
    for name, day_end in (("aapl", "16:00"), ("xauusd", "17:00")):
        frame = _bars(data, f"bars/{name}.csv.gz")
        engine = streamvol.Engine("har", every="1d", timezone=simulated.NEW_YORK, day_end=day_end)
        found = engine.process(None, frame.index, frame["close"])
        figures[f"QLIKE: har on days of {name}"] = qlike(found["value"], found["variance"], 250)
    return figures


def sensors(data):
    losses, raised = [], 0
    for name in alarms.SENSORS:
        readings = _sensor(data / "sensors" / f"{name}.csv")
        found = streamvol.Engine(input="level").process(None, None, readings)
        losses.append(np.mean(np.log(found["variance"][199:-1]) + found["z"][200:] ** 2))
        raised += sum(map(len, found["alarms"]))
    return {"QLIKE: auto on sensors": np.mean(losses), "alarms: four sensor files": raised}


def risk(data):
    breaches, depths = [], []
    for values in _daily(data).values():
        found = streamvol.Engine("ewma", input="return").process(None, None, values)
        breached = -values[500:] > found["value_at_risk"][499:-1]
        breaches.append(breached.mean())
        depths.append(found["expected_shortfall"][499:-1][breached].sum())
        depths[-1] /= -values[500:][breached].sum()
    return {
        "breach rate in %: 99% value at risk": 100 * np.mean(breaches),
        "shortfall over loss: daily returns": np.mean(depths),
    }


@cache
def _calm():
    """A hundred keys of 3,000 steps, so that the start of each has its share."""
    noises = {name: alarms.NOISES[name] for name in ("normal", "t(4)", "quantised")}
    found = {name: draw(np.random.default_rng(1), (100, 3000)) for name, draw in noises.items()}
    clustered = streamvol.model("garch", alpha=0.08, beta=0.9).simulate(300_000, seed=1).values
    return found | {"GARCH": clustered.reshape(100, -1)}


def detection(data):
    figures = {}
    for name, values in _calm().items():
        count = sum(map(len, alarms.at_stated_rate(values).values()))
        figures[f"false alarms in a million steps: {name} noise"] = count / values.size * 1e6
    for factor in (2, 0.5):
        delay = np.median(alarms.delays(factor, 100))
        figures[f"median delay in steps: volatility times {factor}"] = delay
    frozen = np.median(alarms.delays(2, 100, freeze_baseline=200))
    return figures | {"median delay in steps: volatility times 2, frozen baseline": frozen}


def readings(data):
    rng = np.random.default_rng(2)
    noise, wander = rng.standard_normal((2, 100, 3000))
    spikes = 30 * (rng.random(noise.shape) < 0.005)
    figures = {}
    for name, values in (
        ("coarse", np.round(noise + 0.05 * wander.cumsum(axis=1))),
        ("wandering", noise + 0.02 * wander.cumsum(axis=1).cumsum(axis=1)),
        ("spiky", noise + spikes),
    ):
        count = len(alarms.shifts(alarms.raised(values, input="level")))
        figures[f"false alarms in a million steps: {name} readings"] = count / values.size * 1e6
    bursts = len(alarms.raised(noise + spikes)["jump"])
    return figures | {"alarms: jumps among 1,500 spikes": bursts}


def charts(data):
    figures = {}
    for name in ("t(5)", "random walk", "quantised AR(0.9)"):
        values = alarms.READINGS[name](np.random.default_rng(4), (100, 2000))
        count = sum(map(len, alarms.raised(values, input="level").values()))
        figures[f"false alarms in a million steps: {name} readings"] = count / values.size * 1e6
    for name, noise, change in (
        ("a step in white noise", "white", {"step": 2}),
        ("a step in AR(0.8) noise", "AR(0.8)", {"step": 2}),
        ("a reading's spread times 1.5", "white", {"factor": 1.5}),
    ):
        found = alarms.reading_delays(noise, 80, **change)
        figures[f"median delay in steps: {name}"] = np.median(found)
    found = (alarms.raised(values, input="level") for values in _nab(data))
    return figures | {"alarms: the NAB series": sum(sum(map(len, one.values())) for one in found)}


def surges(data):
    count = sum(len(alarms.raised(values)["surge"]) for values in _daily(data).values())
    sparse = alarms.NOISES["quantised, 97% zeros"](np.random.default_rng(5), 100_000)
    return {
        "alarms: surges in the daily series": count,
        "alarms: surges of a price that seldom moves": len(alarms.raised(sparse)["surge"]),
    }


@cache
def _nab(data):
    frame = pl.read_csv(data / "nab" / "series.csv.gz", schema_overrides={"value": pl.Float64})
    return [part["value"].to_numpy() for part in frame.partition_by("key")]


def reordering(data):
    rng = np.random.default_rng(3)
    gaps = np.where(rng.random(20_000) < 0.002, 600_000, rng.integers(1, 400, 20_000))
    times = 1_767_623_400_000 + gaps.cumsum()
    times = times[np.argsort(times + rng.integers(0, 4000, len(times)))]
    times[::1000] += 30_000  # Some stamps are a little wild.
    engine = streamvol.Engine("ewma", input="return", grace="5s")
    found = engine.process(None, times, rng.standard_normal(len(times)))
    return {"steps: of shuffled ticks with a grace": len(found["seq"])}


def silence(data):
    engine = streamvol.Engine("ewma")
    times, prices = _ticks(data, "tick_ibm_trades")
    engine.process(None, times, prices)
    rows, now = engine._batch_engine.bank.rows["hours"], times[-1].astype(np.int64) / 1e9
    gap = hours.silence(rows, now, "UTC", False).usual_gap[0]
    return {"log of steps: the usual gap between trades": np.log(gap)}


def expiry(data):
    times = np.arange(100_000) * 10**9
    sweeps = Expiry(3600 * 10**9).sweeps(times)
    return {"log of steps: between looks for idle keys": np.log(len(times) / len(sweeps))}


def certificate(data):
    figures = {}
    for past in ({"q": 0}, {"beta": 0.6}, {"beta": 0.85}):
        values = streamvol.model("tgarch", alpha=0.08, gamma=0.1, **past).simulate(10**5, 1).values
        model = streamvol.model("tgarch", accuracy=0.5, **past)
        model.learn_many(values)
        steps = len(values) / max(model.detail["certificates"], 1)
        figures[f"log of steps: between certificates, with beta {past.get('beta', 0)}"] = np.log(
            steps
        )
    return figures


def plant(data):
    sample = _plant_sample()
    return {
        f"log of error: multirate coupling={coupling} on a plant": np.log(
            multirate.error(sample, coupling=coupling)[0]
        )
        for coupling in ("free", "tied")
    }


@cache
def _plant_sample():
    return multirate.worked_example(20_000, seed=1)


def fits(data):
    values, figures = _daily(data)["dem2gbp"], {}
    for model, method, settings in (
        ("gjr", "mle", {"dist": "skewt"}),
        ("egarch", "mle", {}),
        ("tgarch", "mle", {}),
        ("sv", "mle", {}),
        ("multirate", "mle", {}),
        ("garch", "ls", {}),
        ("arch", "whittle", {}),
        ("arch", "monte-carlo", {"seed": 1}),
    ):
        fit = offline.fit(values, model, method, **settings)
        figures[f"log-likelihood: {model} by {method}"] = fit.log_likelihood
    return figures


def regime_fits(data):
    values = _daily(data)["dem2gbp"][:300]
    return {
        f"log-likelihood: rsgarch by {method}": offline.fit(
            values, "rsgarch", method
        ).log_likelihood
        for method in ("mle", "viterbi")
    }


def sv_fits(methods, data):
    values = _daily(data)["dem2gbp"][:1000]
    return {
        f"log-likelihood: sv by {method}": offline.fit(values, "sv", method).log_likelihood
        for method in methods
    }


def samplers(data):
    values, figures = _daily(data)["dem2gbp"][:800], {}
    for model in ("garch", "sv"):
        fit = offline.fit(values, model, "mcmc", seed=1, sweeps=2000)
        least = min(np.min(size) for size in fit.detail["posterior"]["ess"].values())
        figures[f"log of effective draws: {model} by mcmc"] = np.log(least)
    return figures


def advice(data):
    series = [values[:1500] for values in _daily(data).values()]
    series += [_sensor(data / "sensors" / f"{name}.csv") for name in alarms.SENSORS]
    series += [np.diff(np.log(_ticks(data, "tick_ibm_trades")[1]))]
    return {"series: diagnosed otherwise": [offline.diagnose(x).verdict for x in series]}


def reading(data):
    """What each file gives: its ticks, its rejects, and all that is said about it."""
    results, log = [], logging.getLogger("streamvol.readers")
    for folder in ("exports", "feeds", "sensors", "../cases"):
        for path in sorted((data / folder).iterdir()):
            if path.suffix not in (".md", ".py", ".json"):
                handler, said = logging.Handler(), []
                handler.emit = lambda record, said=said: said.append(record.getMessage())
                log.addHandler(handler)
                try:
                    given = InputOptions(input="level" if folder == "sensors" else None)
                    said += map(_fingerprint, read_ticks(path, given))
                except streamvol.StreamvolError as error:
                    said.append(error)
                log.removeHandler(handler)
                results.append(zlib.crc32(repr(said).encode()))
    return {"files: read otherwise": results}


def _fingerprint(ticks):
    columns = {"codes": ticks.codes, **ticks.columns()}
    return ticks.names, {name: zlib.crc32(column.tobytes()) for name, column in columns.items()}


def _of_a_model(name, *variants):
    return [partial(daily, name, **settings) for settings in ({}, *variants)]


_AUTO = [partial(daily, "auto"), partial(intraday, "auto"), sensors]
_BY_MODULE = {
    r"engine\.ordering": [reordering],
    r"models\.common\.input_checks": [reading],
    r"engine\.(season|correction|pace|sampling\.(measures|periods))": [bars],
    r"models\.common\.ged": [partial(daily, "ewma", dist="ged")],
    r"models\.common\.space": [fits, regime_fits],
    r"models\.common\.fine": [partial(intraday, "multirate"), realised],
    r"models\.auto|engine\.sampling": _AUTO,
    r"options": [*_AUTO, surges],
    r"models\.common": [*_AUTO, *_of_a_model("gjr", {"dist": "skewt"}), partial(daily, "arch")],
    r"models\.ewma": _of_a_model("ewma"),
    r"models\.garch": [*_of_a_model("garch"), partial(daily, "gjr"), partial(daily, "arch")],
    r"models\.egarch": _of_a_model("egarch", {"p": 2}),
    r"models\.aparch": [*_of_a_model("aparch"), partial(far_ahead, "aparch")],
    r"models\.figarch": _of_a_model("figarch"),
    r"models\.tgarch": [*_of_a_model("tgarch"), certificate],
    r"models\.rsgarch": _of_a_model("rsgarch", {"transition": "logistic"}, {"recursion": "gray"}),
    r"models\.sv": _of_a_model("sv", {"components": 2, "p": 2}, {"dist": "t"}),
    r"models\.har": [*_of_a_model("har"), realised],
    r"models\.multirate": [*_of_a_model("multirate"), partial(intraday, "multirate"), plant],
    r"engine\.risk": [risk],
    r"engine\.alarms\.hours": [silence],
    r"engine\.alarms\.(chart|extremes|level_shift|spread)": [charts],
    r"engine\.alarms\.surge": [surges],
    r"engine\.alarms": [detection, readings, sensors],
    r"joint\.(chart|basket|strays)": [joint.faults, joint.strays, joint.calm_noise],
    r"joint": [joint.shares, joint.many_keys],
    r"kafka": [expiry],
    r"offline\.estimation\.methods\.sv_matching": [partial(sv_fits, ["gmm", "indirect"])],
    r"offline\.estimation\.methods\.sv_simulated": [partial(sv_fits, ["simulated"])],
    r"offline\.estimation\.methods\.(chains|mcmc|sv)": [samplers],
    r"offline\.estimation": [fits, regime_fits],
    r"offline": [advice],
    r"": [reading],
}


def workloads_of(module):
    return next(runs for pattern, runs in _BY_MODULE.items() if re.match(pattern, module))
