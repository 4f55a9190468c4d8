"""What any release pickled still loads, and carries on as it would have.

python -m tests.test_pickles    writes the samples that today's version lacks
"""

import json
import pickle
from pathlib import Path

import numpy as np
import pytest

import streamvol
from streamvol import envelope, offline, river
from streamvol.models.registry import MODELS

SAMPLES = Path(__file__).with_name("samples")
_n = np.arange(500)
RETURNS = 0.01 * np.sin(_n * _n * 0.37) * (1.5 + np.sin(_n / 20))
SEEN, LATER = RETURNS[:400], 8 * RETURNS[400:]


def taught(thing, learn):
    for value in SEEN.tolist():
        learn(thing, value)
    return thing


def model(name):
    return (
        lambda: taught(streamvol.model(name), streamvol.Model.learn_one),
        lambda model: model.learn_many(LATER)[-3:].tolist(),
    )


def engine():
    made = streamvol.Engine("gjr", input="return")
    made.process("A", None, SEEN)
    return made


def joint_records(values, first_day):
    days = np.datetime64("2020-01-01") + first_day + np.arange(len(values))
    return [
        {"key": key, "time": day, "value": z, "z": z, "mean": 0.0, "variance": 1.0}
        for day, row in zip(days, 100 * np.c_[values, values + values[::-1]], strict=True)
        for key, z in zip("AB", row.tolist(), strict=True)
    ]


def joint():
    made = streamvol.Joint(weights={"A": 1, "B": -0.5})
    made.process(joint_records(SEEN, 0)[:-1])
    return made


def joint_figures(made):
    steps = made.process(joint_records(LATER, len(SEEN)))
    alarm = next(step for step in steps if step["alarms"])
    at_risk = steps[-1]["portfolios"][0]["value_at_risk"]
    return [len(steps), alarm["seq"], alarm["blame"], steps[-1]["mean_correlation"], at_risk]


def detections(detector):
    return [detector.update(value) or detector.drift_detected for value in LATER.tolist()]


def names():
    public = [getattr(m, name) for m in (streamvol, offline, river) for name in m.__all__]
    return [*public, *(type(streamvol.model(name)) for name in MODELS)]


KINDS = {
    **{name: model(name) for name in MODELS},
    "engine": (engine, lambda e: e.process("A", None, LATER)["variance"][-3:].tolist()),
    "joint": (joint, joint_figures),
    "sample": (lambda: streamvol.model("garch").simulate(5, seed=1), lambda s: s.values.tolist()),
    "fit": (
        lambda: offline.fit(SEEN, "garch"),
        lambda fit: [*fit.to_model().forecast(2), *fit.std_errors["robust"].values(), str(fit)],
    ),
    "diagnosis": (lambda: offline.diagnose(SEEN), lambda found: [found.kurtosis, found.command]),
    "backtest": (
        lambda: offline.backtest(SEEN[:200], ["garch"], skip=100),
        lambda found: [found.models[0]["qlike"], "garch" in str(found), "<svg" in found.to_html()],
    ),
    "forecaster": (
        lambda: taught(river.Forecaster("garch"), river.Forecaster.learn_one),
        lambda forecaster: forecaster.forecast(2),
    ),
    "anomaly_detector": (
        lambda: taught(river.AnomalyDetector("garch"), lambda d, x: d.learn_one({"a": x})),
        lambda detector: [detector.score_one({"a": 0.05})],
    ),
    "drift_detector": (
        lambda: taught(river.DriftDetector("return"), river.DriftDetector.update),
        lambda detector: [detections(detector).index(True)],
    ),
    "qlike": (lambda: taught(river.QLIKE(), lambda q, y: q.update(y, 1e-4)), lambda q: [q.get()]),
    "names": (names, lambda things: [thing.__name__ for thing in things]),
}
"""For each kind of pickle: how it is made, and what is asked of it once it is loaded."""


@pytest.mark.parametrize(
    "path",
    [
        pytest.param(p, id=f"{p.parts[-3]}-{p.stem}", marks=pytest.mark.xdist_group(p.stem))
        for p in sorted(SAMPLES.glob("*/pickles/*.pickle"))
    ],
)
def test_a_released_pickle_loads_and_carries_on(path):
    expected, use = json.loads(path.with_suffix(".json").read_text()), KINDS[path.stem][1]
    expected = [pytest.approx(x, rel=1e-6, abs=0) if isinstance(x, float) else x for x in expected]
    again = pickle.dumps(pickle.loads(path.read_bytes()))
    for data in (path.read_bytes(), again):
        assert use(pickle.loads(data)) == expected


def test_every_kind_has_a_sample():
    assert {path.stem for path in SAMPLES.glob("*/pickles/*.pickle")} == set(KINDS)


def test_a_module_that_never_was_is_still_missing():
    with pytest.raises(ModuleNotFoundError):
        __import__("streamvol.models.bas")


def write_samples():
    folder = SAMPLES / f"v{envelope.FORMAT_VERSION}" / "pickles"
    folder.mkdir(parents=True, exist_ok=True)
    for kind, (make, use) in KINDS.items():
        if not (path := folder / f"{kind}.pickle").exists():
            path.write_bytes(pickle.dumps(thing := make(), protocol=5))
            path.with_suffix(".json").write_text(json.dumps(use(thing)) + "\n")


if __name__ == "__main__":
    write_samples()
