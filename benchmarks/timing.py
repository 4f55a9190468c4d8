"""Measuring contenders in turn, so that a slow spell of the machine falls on all of them."""

import statistics
import subprocess
import sys
import time
from pathlib import Path
from typing import NamedTuple

ROUNDS = 5


class Row(NamedTuple):
    """One line of the table in docs/speed.md. Lower figures are better."""

    work: str
    ours: str
    peer: str
    our_costs: list[float]
    peer_costs: list[float]
    unit: str

    @property
    def ratios(self):
        return [theirs / own for own, theirs in zip(self.our_costs, self.peer_costs, strict=True)]

    def cells(self):
        own, theirs, ratio = map(statistics.median, (self.our_costs, self.peer_costs, self.ratios))
        spread = f"{figure(min(self.ratios))} to {figure(max(self.ratios))}"
        costs = [f"{figure(cost)} {self.unit}" for cost in (own, theirs)]
        return [self.work, self.ours, costs[0], self.peer, costs[1], f"**{figure(ratio)}**", spread]


def figure(number):
    return f"{number:,.0f}" if number >= 100 else f"{number:.3g}"


def in_turn(contenders, rounds=ROUNDS):
    """Call each once to warm it up, and then once a round. Returns what the calls returned."""
    for contender in contenders.values():
        contender()
    results = [{name: contender() for name, contender in contenders.items()} for _ in range(rounds)]
    return {name: [result[name] for result in results] for name in contenders}


def seconds(function, *arguments):
    start = time.perf_counter()
    function(*arguments)
    return time.perf_counter() - start


def process_seconds(*arguments, **options):
    """The time of a whole Python process."""
    command = [sys.executable, *map(str, arguments)]
    return seconds(lambda: subprocess.run(command, check=True, capture_output=True, **options))


def megabytes(pid, field):
    """Resident memory, now (VmRSS) or at its peak (VmHWM). `getrusage` counts a parent's too."""
    status = Path(f"/proc/{pid}/status").read_text()
    return int(status.partition(f"{field}:")[2].split()[0]) * 1024 / 1e6
