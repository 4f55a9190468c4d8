"""Ticks to run on, and the program as a process of its own."""

import json
import os
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

import numpy as np

ROOT = Path(__file__).parents[2]
HEADER = "key,time,price\n"
PATIENCE = 300


def tick_lines(count, keys=3):
    prices = 100 * np.exp(np.cumsum(np.random.default_rng(7).normal(0, 1e-3, count)))
    times = np.datetime64("2026-01-05T14:30:00.000") + 250 * np.arange(count)
    rows = enumerate(zip(times.astype(str).tolist(), prices.tolist(), strict=True))
    return [f"K{n % keys},{time}Z,{price:.4f}\n" for n, (time, price) in rows]


def parsed(text):
    return [json.loads(line) for line in text.splitlines()]


@contextmanager
def started(*arguments, env=None, **streams):
    streams = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE) | streams
    command = [sys.executable, "-m", "streamvol", *map(str, arguments)]
    with subprocess.Popen(command, cwd=ROOT, env=os.environ | (env or {}), **streams) as process:
        try:
            yield process
        finally:
            process.kill()


def until(condition, process):
    deadline = time.monotonic() + PATIENCE
    while not condition():
        assert process.poll() is None, process.communicate()
        assert time.monotonic() < deadline
        time.sleep(0.01)
