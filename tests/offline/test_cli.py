"""The three commands, and `run --warm-start`, as a user calls them."""

import json
import os
import pty
import shlex
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner

import streamvol
from streamvol.cli.program import program
from streamvol.offline import backtest, fit

RETURNS = streamvol.model("garch", omega=1e-5, alpha=0.15, beta=0.75).simulate(2400, 1).values
PRICES = 100 * np.exp(np.append(0, RETURNS.cumsum()))


def call(*words, status=0, stdin=None):
    result = CliRunner().invoke(program, list(map(str, words)), stdin, catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result


def as_json(*words):
    return json.loads(call(*words, "--json").stdout)


def records(*words):
    with tempfile.TemporaryDirectory() as folder:
        call("run", *words, "--to", out := Path(folder, "records.jsonl"))
        return [json.loads(line) for line in out.read_text().splitlines()]


def write_prices(path, prices=PRICES, keys=("A",)):
    times = np.datetime64("2024-01-01T00:00:00") + 600 * np.arange(len(prices))
    rows = (
        f"{t}Z,{key},{float(p)!r}\n" for t, p in zip(times, prices, strict=True) for key in keys
    )
    path.write_text("time,symbol,price\n" + "".join(rows))
    return path


@pytest.fixture
def prices(tmp_path):
    return write_prices(tmp_path / "my prices.csv")


def test_fit_prints_a_table_or_json(prices):
    found = as_json("fit", prices)
    assert found["params"] == pytest.approx(fit(RETURNS).params, rel=1e-5)
    assert set(found["std_errors"]) == {"hessian", "outer_product", "robust"}
    assert found["aic"] == pytest.approx(8 - 2 * found["log_likelihood"])
    assert f"{found['params']['beta']:.6g}" in call("fit", prices).stdout


def test_fit_takes_the_steps_that_run_takes(prices):
    flags = (prices, "--every", "1h", "--no-season")
    values = [record["value"] for record in records(*flags, "--model", "garch")]
    found = as_json("fit", *flags)
    assert found["observations"] == len(values)
    assert found["log_likelihood"] == pytest.approx(fit(values).log_likelihood)


def test_fit_allows_for_the_time_of_day(tmp_path):
    busy = np.where(np.arange(len(RETURNS)) % 144 < 36, 4.0, 1.0)
    path = write_prices(tmp_path / "day.csv", np.exp(np.append(0, (RETURNS * busy).cumsum())))
    flat, seasonal = (
        as_json("fit", path, "--every", "30m", f) for f in ("--no-season", "--season")
    )
    assert seasonal["log_likelihood"] > flat["log_likelihood"] + 20


def test_method_options_reach_the_method(prices):
    found = as_json(
        "fit",
        prices,
        "--method",
        "monte-carlo",
        "--set",
        "p=2",
        "--averaging",
        "parameter",
        "--draws",
        9,
    )
    assert (found["model"], found["detail"]["averaging"], found["detail"]["draws"]) == (
        "arch",
        "parameter",
        9,
    )


def test_a_terminal_gets_a_progress_bar(prices):
    screen, terminal = pty.openpty()
    words = ["fit", prices, "--model", "garch", "--method", "mcmc", "--sweeps", "200", "--json"]
    with subprocess.Popen(
        [sys.executable, "-m", "streamvol", *words],
        stdout=subprocess.PIPE,
        stderr=terminal,
        env=os.environ | {"TERM": "xterm", "TTY_INTERACTIVE": "1"},
    ) as process:
        os.close(terminal)
        shown = b""
        try:
            while chunk := os.read(screen, 4096):
                shown += chunk
        except OSError:  # How Linux says that the other end has closed.
            pass
        os.close(screen)
        assert json.load(process.stdout)["detail"]["sweeps"] == 200
    assert b"100%" in shown


def test_a_frozen_warm_start_carries_on_from_the_fit(tmp_path):
    saved, later = tmp_path / "fit.json", write_prices(tmp_path / "later.csv", PRICES[2000:])
    call("fit", write_prices(tmp_path / "early.csv", PRICES[:2001]), "--save", saved)
    params, last = map(json.loads(saved.read_text()).get, ("params", "variance"))
    frozen = records(later, "--warm-start", saved, "--set", "learn=false", "--detail")
    variance, expected = last, []
    for square in (RETURNS[2000:] - params["mu"]) ** 2:
        variance = params["omega"] + params["alpha"] * square + params["beta"] * variance
        expected.append(variance)
    unbroken = streamvol.model("garch", **params, learn=False).learn_many(RETURNS)
    variances = [record["variance"] for record in frozen]
    assert frozen[0]["ready"]
    assert variances == pytest.approx(expected, rel=1e-9, abs=0)
    assert variances == pytest.approx(unbroken[2000:], rel=1e-9, abs=0)
    assert frozen[-1]["detail"]["params"] == pytest.approx(params)

    learning = records(later, "--warm-start", saved, "--detail")
    assert learning[0]["ready"]
    assert learning[0]["variance"] == pytest.approx(expected[0], rel=0.01)
    assert 0 < abs(learning[-1]["detail"]["params"]["beta"] - params["beta"]) < 0.1

    # A fit of the first release has no backcast: its last forecast stands for the past, as it did.
    saved.write_text(
        json.dumps({k: v for k, v in json.loads(saved.read_text()).items() if k != "backcast"})
    )
    first = params["omega"] + (params["alpha"] + params["beta"]) * last
    old = records(later, "--warm-start", saved, "--set", "learn=false")[0]["variance"]
    assert old == pytest.approx(expected[0] + params["beta"] * (first - last), rel=1e-9, abs=0)


def test_a_warm_start_brings_its_sampling_and_resumes(prices, tmp_path):
    saved, state = tmp_path / "fit.json", tmp_path / "state"
    saved.write_text(call("fit", prices, "--every", 4, "--json").stdout)
    start = ("run", prices, "--warm-start", saved, "--to", out := tmp_path / "out.jsonl")
    for _ in range(2):
        call(*start, "--state", state)
        assert len(out.read_text().splitlines()) == 600
    assert "made with --every '4'" in call(*start, "--every", 9).stderr
    assert "leave --model out" in call(*start, "--model", "sv", status=2).stderr


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (None, "cannot read"),
        ("garch by mle", "is not JSON"),
        ("[1]", "lacks model"),
        ('{"format": 2}', "later release"),
        ('{"model": "garch", "settings": {}, "params": {"beta": 2}, "variance": 1}', "beta"),
    ],
)
def test_a_bad_warm_start(prices, tmp_path, content, words):
    if content:
        (tmp_path / "fit.json").write_text(content)
    flags = ("--warm-start", tmp_path / "fit.json", "--to", tmp_path / "out.jsonl")
    assert words in call("run", prices, *flags, status=2).stderr


def test_one_of_several_series(tmp_path):
    path = write_prices(tmp_path / "two.csv", keys=("A", "B\x1b[2J"))
    refusal = call("fit", path, status=2).stderr
    assert "give --series" in refusal
    assert "\x1b" not in refusal
    assert as_json("fit", path, "--series", "A")["observations"] == 2400
    assert "no series 'C'" in call("diagnose", path, "--series", "C", status=2).stderr


def test_the_command_that_diagnose_suggests_runs(prices):
    found = as_json("diagnose", prices, "--value", "price", "--every", "2")
    words = shlex.split(found["command"])
    assert found["clustering"]
    assert len(records(*words[2:], "--model", "garch")) == found["observations"] == 1200
    assert "Goldfeld-Quandt" in call("diagnose", prices).stdout
    assert "not 'm'" in call("diagnose", prices, "--set", "m=2", status=2).stderr


def test_backtest_writes_its_report(prices, tmp_path):
    report = tmp_path / "out.html"
    found = as_json(
        "backtest", prices, "--model", "garch", "--model", "garch:dist=t", "--report", report
    )
    assert [model["rank"] for model in found["models"]] == [1, 2, 3]
    assert found["models"][-1]["name"] == found["baseline"]
    assert "Backtest of my prices.csv, A" in report.read_text()


def test_backtest_of_a_plant_scores_the_baseline_on_the_same_outputs(tmp_path):
    sample = streamvol.model("multirate", m=11).simulate(300, seed=1)
    path, report = tmp_path / "plant.csv", tmp_path / "out.html"
    steps = zip(sample.values.tolist(), sample.extra["disturbance"].tolist(), strict=True)
    rows = (f"{y if k == 10 else ''},{xi}\n" for y, row in steps for k, xi in enumerate(row))
    path.write_text("value,inlet\n" + "".join(rows))
    found = as_json("backtest", path, "--disturbance", "inlet", "--every", 11, "--report", report)
    plain = backtest(sample.values, "garch", input="level").to_dict()
    ours, theirs = ({m["name"]: m["qlike"] for m in one["models"]} for one in (found, plain))
    assert (found["steps"], found["scored"]) == (300, 150)
    assert ours[found["baseline"]] == pytest.approx(theirs[found["baseline"]])
    assert "<h3>multirate</h3>" in report.read_text()
    unlike = ("--disturbance", "inlet", "--model", "multirate:m=11", "--model", "multirate:m=22")
    assert "steps of its own" in call("backtest", path, *unlike, status=2).stderr


def test_an_output_never_replaces_the_input(prices, tmp_path):
    before = prices.read_bytes()
    assert "same file" in call("backtest", prices, "--report", prices, status=2).stderr
    assert "same file" in call("fit", prices, "--save", prices, status=2).stderr
    assert "no such folder" in call("fit", prices, "--save", tmp_path / "a/b", status=2).stderr
    assert prices.read_bytes() == before


def test_help_loads_no_compiler():
    code = "import sys, streamvol.cli.fit, streamvol.cli.diagnose, streamvol.cli.backtest;"
    code += "sys.exit('numba' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
