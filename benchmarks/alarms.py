"""The tables of docs/alarms.md: python -m benchmarks.alarms [--data FOLDER] [TABLE ...]

The scorers of the NAB series and of the daily episodes are read from ``peers``, beside that folder.
"""

import argparse
import json
import runpy
import time
from itertools import chain
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import polars as pl

import streamvol
from benchmarks.accuracy import daily_series
from streamvol import Engine
from streamvol.engine.alarms import ranks
from streamvol.engine.alarms.watch import Alarms
from streamvol.engine.records import ALARMS, alarms_of
from streamvol.models.common.driver import FORECASTS, STEPS
from streamvol.options.engine import resolve
from tests.engine.alarms.support import (
    NOISES,
    READINGS,
    SENSORS,
    delays,
    raised,
    read_sensor,
    reading_delays,
    ticks_of,
)
from tests.models.multirate.reference import read_ticks

PICTURE = Path(__file__).parent.parent / "docs" / "img" / "alarms.png"


def row(*cells):
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def percentiles(found, most):
    return (f"{d:.0f}" if d <= most else f"over {most}" for d in np.percentile(found, [50, 90]))


def counts(values, input, **options):
    found = raised(values, **{"model": "auto", "input": input, **options})
    return [len(found[kind]) for kind in alarms_of(input)]


def calm_returns():
    row("a million calm returns", *alarms_of("return"))
    for name, draw in (NOISES | {"t(5)": READINGS["t(5)"]}).items():
        row(name, *counts(draw(np.random.default_rng(1), 10**6), "return"))
    clustered = streamvol.model("garch", alpha=0.08, beta=0.9).simulate(10**6, seed=1).values
    row("GARCH(0.08, 0.9)", *counts(clustered, "return"))


def calm_readings():
    """Each cell has one long key, 500 short ones, and those again with a frozen baseline."""
    row("a million calm readings", *alarms_of("level"))
    others = {
        "t(3)": lambda rng, size: rng.standard_t(3, size),
        "exponential": lambda rng, size: rng.exponential(size=size),
    }
    for name, draw in (READINGS | others).items():
        long, short = (draw(np.random.default_rng(21), size) for size in (10**6, (500, 2000)))
        runs = (
            counts(long, "level"),
            counts(short, "level"),
            counts(short, "level", freeze_baseline=500),
        )
        row(name, *(", ".join(map(str, cell)) for cell in zip(*runs, strict=True)))


def told_the_truth(noise, step=0, factor=1, every=10_000):
    """The median delay of Page's CUSUM that knows the noise and the change, at the same rate."""
    rng, ar = np.random.default_rng(22), 0.8 * (noise == "AR(0.8)")

    def run_lengths(values, limit):
        scale = (1 - ar * ar) ** 0.5
        x, shift = (values[:, 1:] - ar * values[:, :-1]) / scale, step * (1 - ar) / scale
        if noise == "t(5)":
            ratios = 3 * (np.log1p(x**2 / 3) - np.log1p((x - shift) ** 2 / 3))
        else:
            ratios = (x**2 - ((x - shift) / factor) ** 2) / 2 - np.log(factor)
        sums = ratios.cumsum(axis=1)
        over = sums - np.minimum(np.minimum.accumulate(sums, axis=1), 0) > limit
        return np.where(over.any(axis=1), over.argmax(axis=1) + 1, np.inf)

    calm, changed = READINGS[noise](rng, (400, every)), READINGS[noise](rng, (4000, 400))
    changed[:, 1:] = changed[:, 1:] * factor + step
    # With a mean of `every` steps between false alarms, a share 1/e of such runs has none.
    limits = np.arange(3, 12, 0.1)
    limit = next(h for h in limits if np.isinf(run_lengths(calm, h)).mean() >= 1 / np.e)
    return np.median(run_lengths(changed, limit))


def changed_readings():
    row("noise", "change", "after 400", "1,000", "3,000", "CUSUM told the truth")
    steps = [(noise, {"step": 2}) for noise in ("white", "t(5)", "AR(0.8)")]
    spreads = [("white", {"factor": factor}) for factor in (1.5, 2, 2 / 3, 0.5)]
    for noise, change in (*steps, ("white", {"step": 1}), *spreads):
        cells = []
        for before in (400, 1000, 3000):
            found = reading_delays(noise, 500, **change, before=before, seed=23, model="auto")
            cells.append(f"{next(percentiles(found, 300))} ({np.mean(found <= 300):.0%})")
        row(noise, change, *cells, f"{told_the_truth(noise, **change):.0f}")


def changed_returns():
    row("volatility times", "median delay", "90% within")
    for factor in (1.5, 2, 4, 2 / 3, 0.5, 0.25):
        found = delays(factor, 300, after=600, model="auto")
        row(f"{factor:.2g}", *percentiles(found, 600))


def jumps():
    row("steps seen", "least jump in normal noise, in sigmas")
    for steps in (100, 1000, 10_000):
        values = np.random.default_rng(2).standard_normal((40, steps + 1))

        def mostly_found(size, values=values, steps=steps):
            values[:, -1] = size
            return sum(r % (steps + 1) == steps for r in raised(values, model="auto")["jump"]) > 20

        row(steps, next(size for size in np.arange(4, 20, 0.5) if mostly_found(size)))


def sensors(data):
    row("file", *alarms_of("level"))
    for name in SENSORS:
        found = raised(read_sensor(data / "sensors" / f"{name}.csv"), model="auto", input="level")
        row(name, *(found[kind] for kind in alarms_of("level")))


def plant(data):
    row("run", "alarms before row 160", "after", "rows until the first", "until five keys")
    for path in sorted((data / "tep").glob("*.csv.gz")):
        values = pl.read_csv(path, infer_schema_length=None).drop("time").to_numpy().T
        found = raised(values, model="auto", input="level")
        keys, rows = np.divmod(sorted(chain(*found.values())), values.shape[1])
        firsts = sorted(
            rows[(keys == key) & (rows >= 160)].min(initial=9999) - 160 for key in set(keys)
        )
        row(path.name[:-7], sum(rows < 160), sum(rows >= 160), firsts[0], firsts[4])


def nab(data):
    scorer = runpy.run_path(data.parent / "peers" / "nab_score.py")
    frame = pl.read_csv(data / "nab" / "series.csv.gz", schema_overrides={"value": pl.Float64})
    found = Engine(input="level").process(*frame.select("key", "time", "value"))
    fields = zip(found["key"], np.datetime_as_string(found["time"]), found["alarms"], strict=True)
    records = [dict(zip(("key", "time", "alarms"), one, strict=True)) for one in fields]
    tallies = scorer["of_records"](records, json.loads((data / "nab" / "windows.json").read_text()))
    print(scorer["total"](tallies.values()))


def surges(data):
    crises, daily = (
        runpy.run_path(data.parent / "peers" / "episodes.py")["crises"],
        daily_series(data),
    )
    row("limit", "episodes caught", "of", "other alarms in 1,000 days", "surges in 1,000 days")
    for limit in (3, resolve({}).surge_limit, 4, 6):
        found = {key: raised(x, model="auto", surge_limit=limit) for key, x in daily.items()}
        caught, of, others = crises(
            daily, {k: f["surge"] + f["variance_up"] for k, f in found.items()}
        )
        rate = 1000 * sum(len(f["surge"]) for f in found.values()) / sum(map(len, daily.values()))
        row(limit, caught, of, f"{others:.2f}", f"{rate:.1f}")
    row("file", "every", "steps", "surges in 1,000 steps at the default limit", "at 6", "at 10")
    for name, every in (
        ("bar_btc_perp_1m", "1m"),
        ("bar_gbpusd_1m", "1m"),
        ("tick_ibm_trades", "tick"),
    ):
        times, prices = read_ticks(data / "intraday" / f"{name}.csv")
        runs = (Engine(every=every, surge_limit=limit) for limit in (None, 6, 10))
        alarms = [engine.process(None, times, prices)["alarms"] for engine in runs]
        rates = (f"{1000 * np.mean(['surge' in names for names in run]):.1f}" for run in alarms)
        row(name, every, len(alarms[0]), *rates)


def cost():
    size = 10**6
    steps, forecasts = np.zeros(size, STEPS), np.zeros(size, FORECASTS)
    steps["scale"], steps["value"] = 1, np.random.default_rng(3).standard_normal(size)
    forecasts["residual"] = forecasts["z"] = steps["value"]
    forecasts["variance"] = 1
    for input in ("return", "level"):
        alarms, spent = Alarms(resolve({"input": input})), []
        for _ in range(5):
            start = time.process_time()
            alarms.watch(alarms.template.copy(), steps, forecasts, np.ones(size, bool))
            spent.append(time.process_time() - start)
        row(input, f"{min(spent) / size * 1e9:.0f} ns a step", f"{alarms.template.itemsize} bytes")


def picture():
    values = np.random.default_rng(0).standard_normal(2400)
    values[400] = 11
    values[700:780] *= 3
    values[1200:] *= 2.5
    values[1900:] /= 4
    engine, lines = Engine(input="return"), []
    for value in values:
        columns = engine._batch_engine.advance(ticks_of([value])).columns
        baseline = ranks.mean_square(engine._batch_engine.bank.rows["alarms"]["shift"]["baseline"])[
            0
        ]
        lines.append((columns["volatility"][0], np.sqrt(baseline), columns["alarms"][0]))
    forecast, baseline, masks = np.array(lines).T
    figure, axes = plt.subplots(figsize=(9, 3.4), layout="constrained")
    axes.plot(np.abs(values), ".", color="0.75", markersize=2, label="size of the value")
    axes.plot(forecast, linewidth=1, label="forecast volatility")
    axes.plot(baseline, "k", linewidth=1, label="baseline")
    for kind, marker in zip(alarms_of("return"), "*^vo", strict=True):
        steps = np.flatnonzero(masks.astype(int) & 1 << ALARMS.index(kind))
        height = np.full(len(steps), 10 if kind == "surge" else 9)
        axes.plot(steps, height, marker, color="C3", markersize=8, label=kind)
    axes.set(xlabel="step", ylim=(0, 11.5))
    figure.legend(loc="outside upper center", ncols=7, frameon=False, fontsize=8)
    figure.savefig(PICTURE, dpi=100)


def main():
    simulated = [
        calm_returns,
        calm_readings,
        changed_readings,
        changed_returns,
        jumps,
        cost,
        picture,
    ]
    real = [sensors, plant, nab, surges]
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("tables", nargs="*", help=", ".join(t.__name__ for t in simulated + real))
    parser.add_argument("--data", type=Path)
    given = parser.parse_args()
    for table in simulated + real * bool(given.data):
        if not given.tables or table.__name__ in given.tables:
            table(*([given.data.resolve()] if table in real else []))


if __name__ == "__main__":
    main()
