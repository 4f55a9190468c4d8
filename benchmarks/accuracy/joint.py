"""``joint`` beside a refitted DCC and EWMA on real shares, and its alarm on a plant and on noise.

python -m benchmarks.accuracy.joint [--data FOLDER] [--steps N]
"""

import argparse
import time
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd

import streamvol
from benchmarks.peers import dcc
from streamvol.joint import forecasts
from streamvol.joint.chart import Chart
from streamvol.joint.engine import JointEngine
from streamvol.joint.lineup import END
from streamvol.joint.options import resolve
from tests.joint.records import equal, lines, noise, records

FAULTS = (1, 3, 5, 7, 9, 11, 13, 15, 17, 19, 21)
FAULT_ROW, FIRST_DAY, REFIT_DAYS = 160, 750, 250
TIMED_KEYS, CALM_KEYS, STRAY_RUNS = (125, 250, 500, 1000), (3, 20, 52), 50


@cache
def run(path, input):
    """A table with a column for each key, and the forecasts that an engine makes of it."""
    table = pd.read_csv(path, index_col=0)
    ticks = table.stack()
    columns = streamvol.Engine(input=input).process(
        *map(ticks.index.get_level_values, (1, 0)), ticks
    )
    return table, forecasts.from_mappings(pd.DataFrame(columns).to_dict("records"))


def steps(batch, **options):
    engine = JointEngine(resolve(options))
    engine.lineup.add(batch, 0.0)
    return [record for found in engine.advance(END) for record in found]


def scores(returns, covariances):
    """The Gaussian loss for each key, and the minimum-variance portfolio's yearly volatility."""
    solved = np.linalg.solve(covariances, np.stack([returns, np.ones_like(returns)], axis=-1))
    loss = np.linalg.slogdet(covariances)[1] + (returns * solved[..., 0]).sum(axis=1)
    earned = (returns * solved[..., 1]).sum(axis=1) / solved[..., 1].sum(axis=1)
    return loss.mean() / returns.shape[1], 100 * np.sqrt(252 * np.mean(earned**2))


def shares(data):
    """The returns, joint's scores on them, and the equal-weight portfolio's breach rate in %."""
    prices, batch = run(data / "baskets" / "dow.csv.gz", "price")
    weights = {"equal": dict.fromkeys(prices, 1 / prices.shape[1])}
    found = steps(batch, matrix=True, weights=weights)[FIRST_DAY - 1 : -1]
    returns = np.log(prices[found[0]["keys"]]).diff().to_numpy()[1:]
    at_risk = [record["portfolios"][0]["value_at_risk"] for record in found]
    covariances, later = np.array([record["covariance"] for record in found]), returns[FIRST_DAY:]
    return returns, scores(later, covariances), 100 * np.mean(-later.mean(axis=1) > at_risk)


def plant_alarms(data, name):
    found = steps(run(data / "tep" / f"{name}.csv.gz", "level")[1])
    return [(row, record["blame"]) for row, record in enumerate(found) if record["alarms"]]


def alarm_steps(residuals, every=10_000):
    chart = Chart(every)
    chart.regroup(np.empty(0, int), residuals.shape[1])
    return [step for step, row in enumerate(residuals) if chart.learn(row, armed=step >= 100)]


def false_alarms(keys, nu, count, every):
    """How many alarms calm noise raises, with a correlation of 0.6."""
    return len(alarm_steps(noise(count, equal(keys, 0.6), seed=keys + 1, nu=nu), every))


def stray_delays(keys, rho, nu, runs):
    """After 1,000 calm steps one key keeps its distribution, and loses all its correlation."""
    delays = []
    for seed in range(runs):
        x = noise(1200, equal(keys, rho), seed, nu)
        x[1000:, 0] = noise(200, np.eye(1), runs + seed, nu)[:, 0]
        delays.append(min([step - 1000 for step in alarm_steps(x) if step >= 1000] + [np.inf]))
    return np.array(delays)


def seconds_a_step(text, **options):
    """Processor time, from JSON Lines to records."""
    steps(forecasts.from_json(text[:2000]), **options)
    began = time.process_time()
    count = len(steps(forecasts.from_json(text), **options))
    return (time.process_time() - began) / count


def compare_on_shares(data):
    returns, ours, breaches = shares(data)
    began = time.process_time()
    refitted = dcc.forecasts(returns, FIRST_DAY, REFIT_DAYS)
    refit = (time.process_time() - began) / len(range(FIRST_DAY, len(returns), REFIT_DAYS))
    rows = {"joint": ours, "DCC, refitted": scores(returns[FIRST_DAY:], refitted)}
    for decay in (0.99, 0.94):
        rows[f"EWMA {decay}"] = scores(returns[FIRST_DAY:], dcc.ewma(returns, FIRST_DAY, decay))
    for name, (loss, volatility) in rows.items():
        print(f"{name}: loss {loss:.3f}, least volatility {volatility:.2f}%")
    print(f"the 99% value at risk was breached on {breaches:.2f}% of days")
    step = seconds_a_step(lines(records(returns / returns.std(axis=0))).encode().splitlines())
    print(f"a step of {returns.shape[1]} keys is {refit / step:,.0f} times as fast as a refit")


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--data", type=Path, default=Path(__file__).parents[3] / "shared" / "data")
    parser.add_argument("--steps", type=int, default=200_000, help="of each kind of calm noise")
    arguments = parser.parse_args()
    compare_on_shares(arguments.data)
    for keys in TIMED_KEYS:
        text = lines(records(noise(200, equal(keys, 0.3)))).encode().splitlines()
        print(f"{keys} keys: {1 / seconds_a_step(text):,.0f} steps a second")
    print("normal run:", plant_alarms(arguments.data, "normal"))
    for fault in FAULTS:
        found = plant_alarms(arguments.data, f"fault{fault:02}")
        print(f"fault {fault}:", [(row - FAULT_ROW, blame[:3]) for row, blame in found])
    for keys, rho in ((30, 0.9), (30, 0.8), (30, 0.6)):
        delays = stray_delays(keys, rho, 5, STRAY_RUNS)
        found = f"{np.isfinite(delays).mean():.0%} found, median delay {np.median(delays):.0f}"
        print(f"a stray among {keys} t(5) keys of correlation {rho}: {found}")
    for keys in CALM_KEYS:
        counts = [false_alarms(keys, nu, arguments.steps, 10_000) for nu in (None, 5, 3)]
        print(
            f"{keys} keys, normal, t(5) and t(3): {counts} of {arguments.steps // 10_000} allowed"
        )


if __name__ == "__main__":
    main()
