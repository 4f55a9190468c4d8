"""`simulate`, `demo` and `run --metrics`, as a user runs them."""

import io
import json
import os
import pty
import re
import signal
import subprocess
import sys
import time
from contextlib import suppress

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import streamvol
from streamvol.cli.program import program
from streamvol.models.registry import MODELS
from tests.kafka.broker import wait_for
from tests.monitor.support import Scrape, get
from tests.web.support import Client

pytestmark = pytest.mark.xdist_group("alarms")

STREAMVOL = [sys.executable, "-m", "streamvol"]
PIPES = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}


def call(line, status=0):
    result = CliRunner().invoke(program, line.split(), catch_exceptions=False)
    assert result.exit_code == status, result.stderr
    return result.stderr if status else result.stdout


def table(text):
    return pd.DataFrame(map(json.loads, text.splitlines()))


def announced_url(process):
    return next(m[1] for line in process.stderr if (m := re.search(r"(http://\S+)/metrics", line)))


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("form", ["csv", "jsonl"])
def test_run_reads_back_what_simulate_writes(model, form, tmp_path):
    call(f"simulate {model} --steps 40 --keys 2 --seed 3 --to {tmp_path}/ticks.{form}")
    call(f"run {tmp_path}/ticks.{form} --model ewma --to {tmp_path}/records.jsonl")
    records = table((tmp_path / "records.jsonl").read_text())
    first, second = (records.value[records.key == key].to_numpy() for key in ("sim1", "sim2"))
    assert first == pytest.approx(streamvol.model(model).simulate(40, seed=3).values, abs=1e-12)
    assert len(second) == 40
    assert not np.allclose(first, second)


def test_the_true_variance_is_that_of_the_return_that_the_tick_ends():
    line = "simulate garch --set omega=1e-5 --set alpha=0.2 --set beta=0.7 --steps 60000"
    ticks = pd.read_csv(io.StringIO(call(f"{line} --output-format csv")))
    returns, variances = np.diff(np.log(ticks.price)), ticks.true_variance.to_numpy()[1:]
    recursion = 1e-5 + 0.2 * returns[:-1] ** 2 + 0.7 * variances[:-1]
    assert variances[1:] == pytest.approx(recursion, rel=1e-11, abs=0)
    assert (ticks.time[0], ticks.time[60_000]) == ("2026-01-05T00:00:00Z", "2026-01-05T16:40:00Z")


def test_the_seed_fixes_each_key_however_many_there_are():
    two, again, three, other = (
        table(call(f"simulate rsgarch --steps 20 {more}"))
        for more in ("--keys 2", "--keys 2", "--keys 3", "--keys 2 --seed 1")
    )
    assert two.equals(again)
    assert two.equals(three[three.key != "sim3"].reset_index(drop=True))
    assert not two.price.equals(other.price)
    assert set(two.regime.dropna()) <= {1, 2}


def test_bursts_go_round_the_keys():
    line = "simulate ewma --input return --keys 2 --steps 600"
    calm, bursting = table(call(line)), table(call(f"{line} --burst-every 200"))
    factors = (bursting.value / calm.value).to_numpy()
    assert (bursting.true_variance / calm.true_variance).to_numpy() == pytest.approx(factors**2)
    assert np.flatnonzero(factors == 4).tolist() == [*range(400, 520, 2), *range(801, 921, 2)]


@pytest.mark.parametrize(
    ("model", "ar"),
    [
        ("garch --set mu=70", 0),
        ("garch --set mu=7 --set ar=0.9", 0.9),
        ("rsgarch --set mu=7 --set ar=0.9 --set omega=1e-5,1e-4 --set means=0,0.01", 0.9),
    ],
)
def test_a_burst_scales_the_noise_and_leaves_the_level(model, ar):
    def noise(ticks):
        own = 0.01 * (ticks.get("regime", 1) - 1)
        return (ticks.value - 70 * (1 - ar) - ar * ticks.value.shift() - own).to_numpy()[1:]

    line = f"simulate {model} --input level --steps 300"
    calm, bursting = table(call(line)), table(call(f"{line} --burst-every 200"))
    factors = np.sqrt(bursting.true_variance / calm.true_variance).to_numpy()[1:]
    assert factors.max() == pytest.approx(4)
    assert noise(bursting) == pytest.approx(factors * noise(calm), abs=1e-9)


def test_multirate_ticks_carry_their_disturbances(tmp_path):
    call(f"simulate multirate --set m=3 --steps 5 --to {tmp_path}/ticks.csv")
    ticks, sample = (
        pd.read_csv(tmp_path / "ticks.csv"),
        streamvol.model("multirate", m=3).simulate(5, 0),
    )
    assert ticks.disturbance.to_numpy() == pytest.approx(sample.extra["disturbance"].ravel())
    assert ticks.value.dropna().to_dict() == pytest.approx(
        dict(zip(range(2, 15, 3), sample.values, strict=True))
    )


def test_live_ticks_are_never_early_and_begin_with_a_break():
    before = time.time()
    ticks = table(call("simulate ewma --live --steps 4 --interval 50ms"))
    times = [pd.Timestamp(text).timestamp() for text in ticks.time]
    assert before - 0.001 <= times[0] < times[-1] <= time.time()
    assert np.diff([pd.Timestamp(text).value for text in ticks.time]).tolist() == [50_000_000] * 4
    assert ticks["break"].notna().tolist() == [True, False, False, False, False]


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("simulate garhc", "did you mean 'garch'"),
        ("simulate ewma --set speed=1", "no ewma setting 'speed'"),
        ("simulate ewma --start yesterday", "--start must be a time"),
        ("simulate ewma --interval 1000d", "past the year 2262"),
        ("simulate ewma --to ticks.xlsx", "give --output-format"),
        ("simulate ewma --to no/such/folder.csv", "cannot write"),
        ("simulate ewma --keys 100000 --steps 100000", "over the limit"),
        ("simulate ewma --set initial_variance=1e6", "give --input return"),
        ("demo --metrics nowhere", "[HOST:]PORT"),
        ("demo --model nothing", "no model 'nothing'"),
    ],
)
def test_a_mistake_is_named(line, cause):
    assert cause in call(line, status=2)


def test_simulate_ends_quietly_when_its_reader_has_had_enough():
    with subprocess.Popen(
        [*STREAMVOL, "simulate", "ewma", "--steps", "100000"], **PIPES
    ) as process:
        assert json.loads(process.stdout.readline())["price"] == 100
        process.stdout.close()
        assert "Error" not in process.stderr.read()
    assert process.returncode == 0


def test_off_a_terminal_the_demo_shows_a_burst_and_ends_by_itself():
    done = subprocess.run([*STREAMVOL, "demo", "--metrics", "0"], check=True, timeout=600, **PIPES)
    records = table(done.stdout)
    assert records.key.nunique() == 10
    assert set(records.key[records.alarms.map(lambda kinds: "variance_up" in kinds)]) == {"ALPHA"}
    assert "pump/temperature raised 1 level_up alarm" in done.stderr
    assert "ALPHA raised 1 variance_up alarm" in done.stderr


def test_on_a_terminal_the_demo_draws_a_table_and_serves_metrics_and_a_page_until_ctrl_c():
    screen, terminal = pty.openpty()
    command, drawn = [*STREAMVOL, "demo", "--model", "ewma", "--metrics", "0"], b""
    settings = PIPES | {"stdout": terminal, "env": os.environ | {"TERM": "xterm"}}
    with subprocess.Popen(command, **settings) as process:
        os.close(terminal)
        try:
            url = announced_url(process)
            while b"Ctrl-C" not in drawn:
                drawn += os.read(screen, 4096)
            wait_for(lambda: len(Scrape(url).keys()) == 10, "the metrics")
            page = Client(re.search(rb"The page is at (\S+)", drawn)[1].decode())
            wait_for(lambda: len(page.latest()) == 10, "the page")
            assert len(page.get("/api/joint")["latest"]["matrix"]["keys"]) == 8
        finally:
            process.send_signal(signal.SIGINT)
            with suppress(OSError):
                while os.read(screen, 4096):
                    pass
            os.close(screen)
    assert process.returncode == 0
    assert all(word in drawn for word in (b"volatility", b"CHARLIE"))


def test_run_serves_the_metrics_of_a_live_feed():
    command = [*STREAMVOL, "run", "-", "--model", "ewma", "--metrics", "0", "--metrics-key", "*2"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, **PIPES) as process:
        url = announced_url(process)
        process.stdin.write(call("simulate ewma --steps 9 --keys 2") + "not JSON\n")
        process.stdin.flush()
        last = [json.loads(process.stdout.readline()) for _ in range(18)][-1]
        wait_for(lambda: Scrape(url).value("rejects_total", reason="bad_message"), "the reject")
        found = Scrape(url)
        assert [get(f"{url}/{path}")[0] for path in ("healthz", "readyz")] == [200, 200]
    assert (found.value("ticks_total"), found.keys()) == (20, {"sim2"})
    assert found.value("forecast_variance", key="sim2") == last["variance"]
