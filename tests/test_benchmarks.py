"""Every benchmark still runs, at a tiny size and on simulated data. Its figures are not judged."""

import logging
import re
import runpy
import sys
from contextlib import nullcontext
from functools import partial
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from numba.core.base import BaseContext

from streamvol.kafka.state import expiry
from tests.offline.evaluation.browser import find_chromium
from tests.offline.real import INDICES

ROOT = Path(__file__).parent.parent
RUN_BY_ANOTHER = {
    "peers.arch_fit": "speed",
    "peers.pandas_ewma": "speed",
    "peers.polars_ewma": "speed",
    "peers.kafka_bare": "kafka_speed",
}
TOO_LARGE_TO_INSTALL = {"peers.quix_garch", "peers.StreamsGarch"}
group = pytest.mark.xdist_group


def scripts(folder):
    for path in folder.rglob("*.*"):
        if path.suffix not in (".py", ".java", ".sh"):
            continue
        name = ".".join(path.relative_to(folder).with_suffix("").parts)
        if path.suffix != ".py" or re.search(r"__main__|sys\.argv", name + path.read_text()):
            yield name.removesuffix(".__main__")


def test_every_script_has_a_tiny_run():
    tests = "".join(path.read_text() for path in ROOT.glob("tests/**/test_*.py"))
    tried = set(re.findall(r'\bscript\(\s*"([\w.]+?)(?:\.__main__)?"', tests))
    assert tried >= set(RUN_BY_ANOTHER.values())
    assert set(scripts(ROOT / "benchmarks")) == tried | set(RUN_BY_ANOTHER) | TOO_LARGE_TO_INSTALL


def figures(output, start):
    """The numbers on the first line that starts so, in a table or not."""
    found = re.search(rf"^(?:\| )?{re.escape(start)}(.*)", output, re.MULTILINE)
    assert found, output
    assert not re.search(r"\b(nan|inf)\b", found[1]), output
    return re.findall(r"\d[\d,.]*", found[1])


@pytest.fixture(scope="module")
def data(tmp_path_factory):
    """A folder like that of the real series."""
    folder, rng = tmp_path_factory.mktemp("series"), np.random.default_rng(0)

    def write(name, columns, rows, every="D"):
        times = pd.date_range("2008-06-01", periods=rows, freq=every, name="ts")
        prices = 100 * np.exp(0.01 * rng.standard_t(6, (rows, len(columns))).cumsum(axis=0))
        (folder / name).parent.mkdir(exist_ok=True)
        pd.DataFrame(prices, times, columns).to_csv(folder / name, date_format="%Y-%m-%dT%H:%M:%SZ")

    write("daily/one.csv", ["price"], 541)
    write("intraday/bars.csv", ["price"], 1300, "5min")
    write("baskets/dow.csv.gz", list("ABC"), 200)
    for name in INDICES.values():
        write(f"indices/{name}.csv", ["price"], 1100)
    for name in "normal", "fault01":
        write(f"tep/{name}.csv.gz", list("ABC"), 200, "3min")
    (folder / "reference").mkdir()
    peers = "ewma_094,garch,gjr,gjr_t,egarch_t,gjr_t_last1000"
    (folder / "reference/daily_baselines.csv").write_text(f"series,{peers}\none{',-7.8' * 6}\n")
    return folder


@group("auto")
def test_accuracy(script, data):
    output = script("accuracy", "daily", "risk", "--data", data)
    assert (figures(output, "one")[0], len(figures(output, "99%"))) == ("540", 5)


@group("joint")
def test_accuracy_of_joint(script, data):
    sizes = {"FIRST_DAY": 150, "FAULTS": [1], "TIMED_KEYS": [4], "STRAY_RUNS": 1, "CALM_KEYS": [3]}
    output = script("accuracy.joint", "--data", data, "--steps", 150, **sizes)
    assert len(figures(output, "joint:")) == len(figures(output, "DCC, refitted:")) == 2
    assert "3 keys, normal" in output


@group("alarms")
def test_alarms(script):
    assert len(figures(script("alarms", "cost"), "level")) == 2


def test_constants(script, tmp_path, monkeypatch):
    # What it changes for good is put back, and the package keeps what it has cached.
    for owner, name in (BaseContext, "get_constant_generic"), (expiry, "SWEEPS"):
        monkeypatch.setattr(owner, name, getattr(owner, name))
    monkeypatch.setenv("STREAMVOL_CACHE_DIR", "")
    monkeypatch.setattr(logging.getLogger("streamvol"), "handlers", [])
    changed = {"TABLE": (table := tmp_path / "table.csv"), "sys": SimpleNamespace(modules={})}
    script("constants.__main__", "kafka.state.expiry.SWEEPS", **changed)
    measured = table.read_text().splitlines()[1]
    assert measured in (ROOT / "docs/constants.csv").read_text().splitlines()


@group("auto")
def test_experiments(script, data, tmp_path):
    (tmp_path / "daily").symlink_to(data / "indices")
    assert figures(script("experiments", "tests", "--data", tmp_path), "Merval")[0] == "578"


def test_fallback(script, monkeypatch):
    monkeypatch.setenv("NUMBA_DISABLE_JIT", "1")  # It would compile twice, from nothing.
    assert len(figures(script("fallback", MODELS=["ewma"], STEPS=50), "ewma")) == 3


@pytest.fixture
def shared_broker(broker):
    return partial(nullcontext, broker)


@group("kafka")
def test_kafka_recovery(script, shared_broker):
    words = ["export", "--client", "confluent", "--model", "ewma"]
    sizes = {"EXPORTS": 1, "BUSY_KEYS": 10, "BUSY_ROUNDS": 2}
    output = script("kafka_recovery", *words, own_broker=shared_broker, **sizes)
    assert "1 exports in a row succeeded" in output


@group("kafka")
def test_kafka_speed(script, shared_broker):
    words = ["latency", "--only", "garch", "--only", "bare loop, confluent", "--rounds", 1]
    changed = {"SETTLING": 0, "IDLE_SECONDS": 0.01, "own_broker": shared_broker}
    changed["timed"] = lambda group, count: (group.reach(count), 0)  # One commit takes them all.
    output = script("kafka_speed", *words, "--scale", 0.001, **changed)
    assert len(figures(output, "Kafka latency, median")) == 5


@group("ewma")
def test_many_keys(script):
    assert min(map(float, script("many_keys", "ewma", 10, BATCH=100).split())) > 0


@group("auto")
def test_many_keys_through_the_command(script):
    assert len([float(peak) for peak in script("many_keys", "run", 10, HISTORY=50).split()]) == 2


@group("multirate")
def test_multirate(script, data, monkeypatch):
    monkeypatch.setattr("tests.models.multirate.reference.BARS", ["bars"])
    assert len(figures(script("multirate", "market", "--data", data), "bars | 30m")) == 3


@group("auto")
def test_reading(script):
    assert len(figures(script("reading", ROWS=2000, FORMS=["csv.gz"]), "csv.gz")) == 6


@group("rsgarch")
def test_rsgarch(script):
    assert figures(script("rsgarch", "naming", "--runs", 1, STEPS=3000), "two GARCHs")


@group("auto")
def test_scrape(script):
    assert len(figures(script("scrape", CASES=[(3, 0), (5, 2)]), "5 | 2")) == 3


@group("auto")
def test_speed(script, monkeypatch):
    from benchmarks import file_speed, library_speed

    def run_here(_, module, *arguments, env=None):
        monkeypatch.setattr(sys, "argv", [module, *map(str, arguments)])
        try:
            runpy.run_module(module, run_name="__main__")
        except SystemExit as end:
            assert not end.code  # noqa: PT017
        return 1.0

    def once(contenders, rounds=None):
        return {name: [contender()] for name, contender in contenders.items()}

    for module in file_speed, library_speed:
        monkeypatch.setattr(module, "in_turn", once)
    monkeypatch.setattr(library_speed, "RETURNS", library_speed.RETURNS[:1100])
    monkeypatch.setattr(library_speed, "FEW", library_speed.FEW[:100])
    monkeypatch.setattr(file_speed, "write_ticks", partial(file_speed.write_ticks, count=5000))
    monkeypatch.setattr(file_speed, "process_seconds", run_here)
    output = script("speed", "library", "files")
    assert figures(output, "a forecast, `learn_one` | auto")
    assert "polars, grouped EWMA" in output


@group("auto")
def test_state_size(script):
    assert figures(script("state_size"), "garch")


@group("sv")
def test_sv(script, data):
    output = script("sv", "daily", "--data", data, VARIANTS={"sv": [{}], "egarch": [{}]})
    assert len(figures(output, "default")) == 4


@group("tgarch")
def test_tgarch(script, data):
    assert len(figures(script("tgarch", "daily", "--data", data), "`arch` GARCH")) == 3


@group("web")
def test_web(script, monkeypatch, missing):
    from benchmarks.web import rig, speed

    if not find_chromium():
        missing("install chromium")
    monkeypatch.setattr(rig, "VIEWS", [""])
    monkeypatch.setattr(rig, "KEYS", 1000)
    for name, value in {"ROUNDS": 1, "WARM_UP": 12, "TIMED": {"ewma": 150}}.items():
        monkeypatch.setattr(speed, name, value)
    assert len(figures(script("web", "throughput"), "ewma:")) == 2
