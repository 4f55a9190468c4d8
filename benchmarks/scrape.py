"""A scrape with 100,000 keys held, against one with the cap's: python -m benchmarks.scrape"""

import time

import numpy as np

from streamvol import Engine
from streamvol.monitor import MAX_KEYS, Monitor
from tests.engine.alarms.support import ticks_of
from tests.monitor.support import get

STEPS = 105
CASES = (MAX_KEYS, 0), (100_000, 0), (100_000, 1000), (100_000, 100_000)  # Keys, and alarming.
_KEYS_A_BATCH = 5000


def scrape(keys, alarming):
    """The least processor time of ten scrapes, and the lines in one."""
    engine, rng = Engine(input="return"), np.random.default_rng(0)
    times = time.time_ns() + np.arange(-STEPS, 0) * 10**9
    with Monitor(0) as monitor:
        monitor.attach(engine._batch_engine)
        for first in range(0, keys, _KEYS_A_BATCH):
            numbers = np.arange(first, min(first + _KEYS_A_BATCH, keys))
            values = rng.standard_normal((len(numbers), STEPS))
            values[numbers >= keys - alarming, -1] = 100
            ticks = ticks_of(values, [f"key{number}" for number in numbers], times)
            monitor.processed(len(ticks), engine._batch_engine.advance(ticks))
        spent = []
        for _ in range(10):
            start = time.process_time()
            body = get(f"{monitor.url}/metrics")[1]
            spent.append(time.process_time() - start)
    return min(spent), body.count(b"\n")


if __name__ == "__main__":
    base = None
    for keys, alarming in CASES:
        seconds, lines = scrape(keys, alarming)
        base = base or seconds
        cells = (f"{keys:,}", f"{alarming:,}", f"{lines:,}", f"{seconds * 1e3:.0f} ms")
        print("|", " | ".join(cells), f"| {seconds / base:.2f} |")
