"""Compile the kernels that most jobs need into STREAMVOL_CACHE_DIR, so that workers start at once.

Usage: python deploy/precompile.py [MODEL ...]   (every model by default)
"""

import sys

import numpy as np

import streamvol
from streamvol.kafka.clients import kafka_python
from streamvol.models.registry import MODELS
from streamvol.web.board import Board

# Options that change the layout of a key's state need kernels of their own. Add yours here.
JOBS = [
    {"input": "price"},
    {"input": "level"},
    *({"every": every} for every in ("1s", "1m", "5m", "15m", "1h")),
]


def main(models: list[str]) -> None:
    times = np.datetime64("2026-01-05", "ns") + np.arange(3) * np.timedelta64(1, "s")
    kafka_python.warm_up()
    engine = streamvol.Engine("ewma", input="return")
    records = engine.process(["A", "B"] * 3, times.repeat(2), [0.01, -0.02] * 3)
    streamvol.Joint(weights={"A": 1}).process(records)
    Board()  # The page has one kernel.
    for model in models:
        for options in JOBS:
            engine = streamvol.Engine(model, **options)
            engine.process("key", times, [100.0, 101.0, 100.5])
            engine.flush()
        streamvol.model(model).simulate(2, seed=0)
        print(f"compiled {model}", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:] or list(MODELS))
