"""Quix Streams: a GARCH(1,1) with fixed parameters in its state store, exactly once.

python quix_garch.py SERVERS SOURCE TARGET GROUP FOLDER COMMIT_SECONDS
"""

import math
import sys

from quixstreams import Application


def step(tick, state):
    last, variance, seq = state.get("garch", (None, 1e-6, 0))
    if last is None:
        state.set("garch", (tick["price"], variance, 0))
        return []
    value = math.log(tick["price"] / last)
    z = value / math.sqrt(variance)
    variance = 2e-8 + 0.08 * value * value + 0.9 * variance
    state.set("garch", (tick["price"], variance, seq + 1))
    volatility = math.sqrt(variance)
    record = {
        "key": tick["key"],
        "seq": seq + 1,
        "time": tick["time"],
        "model": "garch",
        "value": value,
        "z": z,
        "mean": 0.0,
        "variance": variance,
        "volatility": volatility,
        "value_at_risk": 2.326 * volatility,
        "expected_shortfall": 2.665 * volatility,
        "ready": seq >= 100,
        "alarms": [],
    }
    return [record]


servers, source, target, group, folder, interval = sys.argv[1:]
app = Application(
    servers,
    consumer_group=group,
    auto_offset_reset="earliest",
    processing_guarantee="exactly-once",
    commit_interval=float(interval),
    state_dir=folder,
    loglevel="WARNING",
)
ticks = app.dataframe(app.topic(source, value_deserializer="json"))
ticks.apply(step, stateful=True, expand=True).to_topic(app.topic(target, value_serializer="json"))
app.run()
