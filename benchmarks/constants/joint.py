"""The workloads of the constants of ``joint``."""

import numpy as np

from benchmarks.accuracy import joint
from streamvol.joint.correlation import Correlation
from tests.joint.records import equal, noise


def shares(data):
    _, (loss, _), breaches = joint.shares(data)
    return {"Gaussian loss: real shares": loss, "breach rate in %: a portfolio": breaches}


def many_keys(data):
    true = equal(100, 0.3)
    true[:50, :50] = equal(50, 0.6)
    made = Correlation()
    made.regroup(np.empty(0, int), len(true))
    for z in noise(300, true):
        made.learn(z)
    loss = np.linalg.slogdet(made.forecast)[1] + np.trace(np.linalg.solve(made.forecast, true))
    return {"Gaussian loss: 100 simulated keys": loss / len(true)}


def faults(data):
    runs = [joint.plant_alarms(data, f"fault{number:02}") for number in (1, 11, 13, 17, 19)]
    delays = [min([row - joint.FAULT_ROW for row, _ in found] + [100]) for found in runs]
    return {
        "median delay in steps: a plant's faults": np.median(delays),
        "series: a plant's faults found": sum(0 <= delay < 100 for delay in delays),
        "alarms: a plant's normal run": len(joint.plant_alarms(data, "normal")),
    }


def strays(data):
    return {"median delay in steps: a stray key": np.median(joint.stray_delays(20, 0.8, 5, runs=5))}


def calm_noise(data):
    count = joint.false_alarms(keys=10, nu=5, count=20_000, every=1000)
    return {"false alarms in a million steps: t(5) keys, 1,000 allowed": 50 * count}
