"""State saved by any release opens whole. tests/samples holds a folder for each format version.

python -m tests.test_samples    writes the samples that today's version lacks
"""

import json
from pathlib import Path

import numpy as np
import pytest

import streamvol
from streamvol import envelope
from streamvol.models.common.storage import stored_dtype
from streamvol.models.registry import MODELS

SAMPLES = Path(__file__).with_name("samples")
SAVED, LATER = slice(0, 1500), slice(1500, 1600)
ENGINES = {name: {"model": name, "every": "1h", "dedupe": True} for name in MODELS} | {
    "held": {"model": "ewma", "every": "30m", "grace": "1h", "calendar": "XNYS"},
    "levels": {"model": "ewma", "every": "1h", "input": "level"},
}


def feed(engine, part):
    """Two keys, with no random numbers that a later numpy could draw differently."""
    n = np.arange(1600)
    prices = 100 + np.cumsum(0.1 * np.sin(n * n * 0.37) * (1.5 + np.sin(n / 90)))
    times = 1_767_571_200 + 900 * n
    return engine.process(np.array(["A", "Б"])[n % 2][part], times[part], prices[part])


def samples(suffix):
    return [
        pytest.param(
            path, id=f"{path.parent.name}-{path.stem}", marks=pytest.mark.xdist_group(path.stem)
        )
        for path in sorted(SAMPLES.glob(f"*/*.{suffix}"))
    ]


def assert_holds(now, then):
    for name in then.dtype.names:
        if then[name].dtype.names:
            assert_holds(now[name], then[name])
        else:
            np.testing.assert_array_equal(now[name], then[name], name)


def assert_holds_the_first_season(now, then):
    """Version 1 had floats for the curves, and for the hourly steps that each knot had seen."""
    assert_holds(now, then[[n for n in then.dtype.names if n not in ("curves", "weights")]])
    assert now["logs"] / 8000 == pytest.approx(then["curves"], abs=0.5 / 8000)
    days = then["weights"] / np.repeat([3, 1, 1], [8, 24, 24])
    assert now["days"] / 18 == pytest.approx(np.sqrt(days), abs=0.501 / 18)
    assert not now["week"]["logs"].any()


def test_every_model_has_samples_of_this_version():
    found = {path.name for path in (SAMPLES / f"v{envelope.FORMAT_VERSION}").iterdir()}
    assert found >= {f"{name}.{suffix}" for name in MODELS for suffix in ("state", "model")}
    assert found >= {f"{name}.state" for name in ENGINES}


@pytest.mark.parametrize("path", samples("state"))
def test_an_engine_opens_whole_and_carries_on(path):
    header, payload = envelope.unseal("engine", path.read_bytes())
    engine = streamvol.Engine.load(path)
    stored = np.frombuffer(payload, [(part, stored_dtype(at)) for part, at in header["layout"]])
    rows, is_first = engine._batch_engine.bank.rows, path.parent.name == "v1"
    for part in stored.dtype.names:
        check = assert_holds_the_first_season if is_first and part == "season" else assert_holds
        check(rows[part], stored[part])
    expected, found = json.loads(path.with_suffix(".json").read_text()), feed(engine, LATER)
    assert (list(found["key"]), found["seq"].tolist()) == (expected["key"], expected["seq"])
    # Version 1 knew neither the week nor a period's range, which are learned from here on.
    at_once, later = (0.005, 0.05) if is_first else (1e-6, 1e-6)
    assert found["variance"][:2] == pytest.approx(expected["variance"][:2], rel=at_once, abs=0)
    assert found["variance"] == pytest.approx(expected["variance"], rel=later, abs=0)


@pytest.mark.parametrize("path", samples("model"))
def test_a_model_opens_whole(path):
    header, payload = envelope.unseal("model", path.read_bytes())
    model = streamvol.from_bytes(path.read_bytes())
    assert_holds(model._state, np.frombuffer(payload, stored_dtype(header["layout"])))
    assert model.settings.items() >= header["settings"].items()


def write_samples():
    folder = SAMPLES / f"v{envelope.FORMAT_VERSION}"
    folder.mkdir(parents=True, exist_ok=True)
    for name, options in ENGINES.items():
        if not (folder / f"{name}.state").exists():
            values = feed(engine := streamvol.Engine(**options), SAVED)["value"]
            engine.save(folder / f"{name}.state")
            if name in MODELS:
                (model := streamvol.model(name)).learn_many(values)
                (folder / f"{name}.model").write_bytes(model.to_bytes())
            later = feed(engine, LATER)
            expected = {field: later[field].tolist() for field in ("key", "seq", "variance")}
            (folder / f"{name}.json").write_text(json.dumps(expected) + "\n")


if __name__ == "__main__":
    write_samples()
