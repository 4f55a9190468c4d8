"""The cost of a tick, and the memory held, as the number of keys grows.

python -m benchmarks.many_keys MODEL KEYS    prints both for one process
python -m benchmarks.many_keys run KEYS      prints the peak memory of two runs of the command
"""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import polars as pl

import streamvol
from benchmarks.timing import Row, in_turn, megabytes, seconds
from streamvol.ticks import Ticks

BATCH, TIMED_BATCHES, WARM_STEPS = 10_000, 50, 40
PERIOD, PERIODS, HISTORY = 300, 4, 3000
COMMAND = """
import atexit
from benchmarks.timing import megabytes
from streamvol.cli import main
atexit.register(lambda: print(megabytes("self", "VmHWM")))
main()
"""


def measure(model, keys):
    """Nanoseconds for a tick of a random key, once all are learning, and the peak in megabytes.

    The peak includes saving the state and loading it again.
    """
    rng, engine = np.random.default_rng(1), streamvol.Engine(model, input="return", warmup=20)
    names, costs = np.array([f"S{number:07}" for number in range(keys)], object), []
    for batch in range(WARM_STEPS * keys // BATCH + TIMED_BATCHES):
        present, codes = np.unique(rng.integers(0, keys, BATCH), return_inverse=True)
        times = (1_767_600_000_000 + batch * BATCH + np.arange(BATCH)) * 10**6
        ticks = Ticks(names[present].tolist(), codes, times, rng.standard_t(6, BATCH))
        costs.append(seconds(engine._batch_engine.advance, ticks))
    with tempfile.TemporaryDirectory() as folder:
        engine.save(path := Path(folder, "state"))
        del engine
        streamvol.Engine.load(path)
    return 1e9 * np.mean(costs[-TIMED_BATCHES:]) / BATCH, megabytes("self", "VmHWM")


def command_peaks(keys):
    """The peak megabytes of `run --every 5m` with a state, and of a second run that resumes it.

    Each run has a tick of every key in each of a few periods. One key has a long history before
    that, since a field takes memory for all keys only once one of them has changed it.
    """
    rng, peaks = np.random.default_rng(1), []
    names = np.array([f"S{number:07}" for number in range(keys)])
    with tempfile.TemporaryDirectory() as folder:
        ticks, out, state = (Path(folder, name) for name in ("ticks.csv", "out.jsonl", "s.state"))

        def append(key, seconds):
            prices = (100 * np.exp(1e-3 * rng.standard_t(6, len(seconds)))).round(4)
            frame = pl.DataFrame({"time": 1_767_600_000 + seconds, "key": key, "price": prices})
            with open(ticks, "ab") as file:
                frame.write_csv(file, include_header=not file.tell())

        append(names[:1].repeat(HISTORY), np.arange(-HISTORY, 0) * PERIOD // 5)
        for run in range(2):
            for period in range(run * PERIODS, (run + 1) * PERIODS):
                append(names, PERIOD * period + PERIOD * np.arange(keys) // keys)
            words = ["run", ticks, "--every", "5m", "--to", out, "--state", state]
            peaks.append(float(subprocess.check_output([sys.executable, "-c", COMMAND, *words])))
    return peaks


def in_own_process(model, keys):
    command = [sys.executable, "-m", "benchmarks.many_keys", model, str(keys)]
    return [float(word) for word in subprocess.check_output(command).split()]


def rows():
    for model in ("garch", "auto"):
        sizes = {keys: lambda k=keys, m=model: in_own_process(m, k) for keys in (100_000, 1000)}
        many, few = (np.transpose(found).tolist() for found in in_turn(sizes, rounds=3).values())
        peer = "itself with 1,000 keys"
        yield Row("a tick in the engine, 100,000 keys", model, peer, many[0], few[0], "ns")
        yield Row("peak memory, 100,000 keys", model, peer, many[1], few[1], "MB")
    command_peaks(10)  # It compiles.
    few, many = ([max(command_peaks(keys))] for keys in (1000, 100_000))
    yield Row("peak memory of `run --every 5m`, 100,000 keys", "auto", peer, many, few, "MB")


if __name__ == "__main__":
    what, keys = sys.argv[1], int(sys.argv[2])
    print(*(command_peaks(keys) if what == "run" else measure(what, keys)))
