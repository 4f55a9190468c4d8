"""Whole processes on files, beside scripts that use pandas, polars and `arch`."""

import os
import tempfile
from functools import partial
from itertools import product
from pathlib import Path

import arch.data.sp500
import numpy as np
import polars as pl

from benchmarks.timing import Row, in_turn, process_seconds

TICKS, KEYS = 5_000_000, 1000


def write_ticks(path, count=TICKS):
    rng = np.random.default_rng(1)
    ticks = pl.DataFrame(
        {
            "key": pl.Series([f"S{n:04}" for n in range(KEYS)]).gather(
                rng.integers(0, KEYS, count)
            ),
            "time": np.datetime64("2026-01-05T14:30", "ms") + np.arange(count),
            "price": 1e-3 * rng.standard_t(6, count),
        }
    )
    prices = (100 * pl.col("price").cum_sum().over("key").exp()).round(4)
    ticks.with_columns(price=prices).write_csv(path, datetime_format="%Y-%m-%dT%H:%M:%S%.3fZ")


def writing(target, *arguments, **options):
    try:
        return process_seconds("-m", *arguments, target, **options)
    finally:
        target.unlink(missing_ok=True)


def compiling(run):
    with tempfile.TemporaryDirectory() as cache:
        return run(env=os.environ | {"STREAMVOL_CACHE_DIR": cache})


def rows():
    with tempfile.TemporaryDirectory() as folder:
        source, target = Path(folder, "ticks.csv"), Path(folder, "records.jsonl")
        run = partial(partial, writing, target, "streamvol", "run", source)

        arch.data.sp500.load()["Adj Close"].rename("price").to_csv(source)
        fit = partial(process_seconds, "-m", "benchmarks.peers.arch_fit", source)
        costs = in_turn(
            {"first": partial(compiling, run("--to")), "auto": run("--to"), "arch": fit}
        )
        work = "5,030 daily returns, whole process"
        yield Row(work, "auto", "one `arch` fit", costs["auto"], costs["arch"], "s")
        yield Row(work, "auto, first run", "its second run", costs["first"], costs["auto"], "s")

        write_ticks(source)
        ours = {name: run("--model", name, "--to") for name in ("garch", "auto")}
        peers = {
            f"{name}, grouped EWMA": partial(
                writing, target, f"benchmarks.peers.{name}_ewma", source
            )
            for name in ("pandas", "polars")
        }
        costs, work = in_turn(ours | peers, rounds=3), "5 million ticks, CSV to JSON Lines"
        for peer, name in product(peers, ours):
            yield Row(work, name, peer, costs[name], costs[peer], "s")
