"""Records such as ``run`` writes, of keys whose true correlation is known."""

import json

import numpy as np

import streamvol

START = np.datetime64("2026-01-05T00:00:00")


def equal(keys, rho):
    return np.full((keys, keys), rho) + (1 - rho) * np.eye(keys)


def noise(steps, correlation, seed=0, nu=None):
    """Unit variance. With ``nu`` it is multivariate t, whose keys are all wild at once."""
    rng = np.random.default_rng(seed)
    x = rng.standard_normal((steps, len(correlation))) @ np.linalg.cholesky(correlation).T
    return x if nu is None else x * np.sqrt((nu - 2) / rng.chisquare(nu, (steps, 1)))


def records(values, reading=False, seconds=60):
    """A record for each value that is not NaN, by time. Key ``i`` has the volatility ``i + 1``."""
    times = [f"{START + seconds * step}Z" for step in range(len(values))]
    seqs = np.cumsum(~np.isnan(values), axis=0).tolist()
    return [
        {
            "key": f"K{i:02}",
            "seq": seqs[step][i],
            "time": times[step],
            "value": z * (i + 1),
            "z": z if seqs[step][i] > 1 else None,
            "mean": 0.0,
            "variance": (i + 1.0) ** 2,
            "value_at_risk": None if reading else 2.33 * (i + 1),
        }
        for step, row in enumerate(values.tolist())
        for i, z in enumerate(row)
        if z == z
    ]


def ragged(steps=300, keys=5, seed=0):
    """One key starts late, one stops, and all miss a step now and then."""
    x = noise(steps, equal(keys, 0.5), seed)
    x[np.random.default_rng(seed).random(x.shape) < 0.03] = np.nan
    x[: steps // 3, 1] = x[2 * steps // 3 :, 2] = np.nan
    return records(x)


def whole(given, **options):
    joint = streamvol.Joint(**options)
    return joint.process(given) + joint.flush()


def correlation_in(record):
    covariance = np.array(record["covariance"])
    deviations = np.sqrt(np.diag(covariance))
    return covariance / np.outer(deviations, deviations)


def lines(given):
    return "".join(json.dumps(record) + "\n" for record in given)


def interleaved(given, seed):
    """Each key's records in order, in runs of any length."""
    rng, queues = np.random.default_rng(seed), {}
    for record in given:
        queues.setdefault(record["key"], []).append(record)
    while waiting := [queue for queue in queues.values() if queue]:
        queue, count = waiting[rng.integers(len(waiting))], rng.integers(1, 80)
        yield from queue[:count]
        del queue[:count]
