"""A job with 10,000 keys as a process of its own, and five browsers to watch it."""

import os
import subprocess
import sys
from contextlib import contextmanager, suppress
from pathlib import Path
from urllib.request import urlopen

import numpy as np
import polars as pl

from tests.kafka.broker import free_ports, wait_for
from tests.web.browser import DESKTOP

KEYS = 10_000
VIEWS = ("", "?sort=-ratio", "?search=K1", "?key=K0001", "?key=K0002")
(PORT,) = free_ports(1)
URL = f"http://127.0.0.1:{PORT}/"
HEADER = b"key,time,price\n"


def rounds_of_ticks(first_second, seconds_apart=1):
    """A tick of every key at a time, as CSV in lines of one length. Variances wander."""
    rng = np.random.default_rng(0)
    keys = pl.Series("key", [f"K{number:04}" for number in range(KEYS)])
    logs, scales, second = np.zeros(KEYS), np.zeros(KEYS), first_second
    while True:
        scales = 0.98 * scales + 0.04 * rng.normal(size=KEYS)
        logs += 1e-3 * np.exp(scales) * rng.normal(size=KEYS)
        frame = keys.to_frame().with_columns(time=second, price=300 * np.exp(logs))
        yield frame.write_csv(include_header=False, float_precision=4).encode()
        second += seconds_apart


@contextmanager
def job(source, model, web=True):
    command = [sys.executable, "-m", "streamvol", "run", str(source), "--model", model]
    command += ["--to", os.devnull, "--quiet", *(["--web", str(PORT)] if web else [])]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stderr=subprocess.DEVNULL) as process:
        try:
            yield process
        finally:
            process.kill()


def processor_seconds(pid):
    """Of all the process's threads."""
    fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def open_tab(browser, view=""):
    """A view in a browser context of its own, with an empty cache, once the server is there."""
    page = browser.new_context(viewport=DESKTOP).new_page()
    page.set_default_timeout(120_000)
    await_server()
    page.goto(URL + view)
    return page


def await_server():
    def answers():
        with suppress(OSError), urlopen(URL + "healthz"):
            return True

    wait_for(answers, "the page")


def await_drawn(page):
    page.wait_for_selector(".state:is(.live, .stale)")
    page.wait_for_selector("main :is(tbody tr, .main-svg)")
