"""The series of each key, and which keys have them."""

import re
import shutil
import subprocess
import threading
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from streamvol import Engine
from streamvol.engine.records import ALARMS, alarms_of
from streamvol.monitor import Monitor, key_series, keys, shifts
from tests.engine.alarms.support import ticks_of
from tests.monitor.support import Scrape

pytestmark = pytest.mark.xdist_group("alarms")

ODD_KEYS = ['a"b', "a\\", "a\nb", "a\\nb", "} 1\nfake 1", "<b>é株🙂", "\x1b[2J\t", "#", " "]


def noise(count, length=300):
    return np.random.default_rng(0).standard_normal((count, length))


def feed(monitor, values, names=None, partition=None, engine=None, **options):
    if engine is None:
        engine = Engine(**{"model": "ewma", "input": "return", **options})
        monitor.attach(engine._batch_engine, partition)
    now = time.time_ns() + (np.arange(np.shape(values)[-1]) - np.shape(values)[-1]) * 1000
    ticks = ticks_of(values, names, now)
    records = engine._batch_engine.advance(ticks)
    assert not records.rejects
    monitor.processed(len(ticks), records, partition)
    return engine, records.columns


def test_the_series_agree_with_the_records():
    values = 3 * noise(1, 900)[0]
    values[-30:] *= 5
    with Monitor(0) as monitor:
        _, columns = feed(monitor, values, horizon=3, steps_per_year=252)
        found = Scrape(monitor.url)
    before, scored = columns["variance"][100:-1], values[101:]
    expected = {
        "forecast_variance": columns["variance"][-1],
        "variance_ratio": columns["variance"][-1] / found.value("baseline_variance"),
        "annual_volatility": columns["annual_volatility"][-1],
        "total_variance": columns["total_variance"][-1],
        "value_at_risk": columns["value_at_risk"][-1],
        "loss": np.mean(np.log(before) + scored**2 / before),
        "squared_z": np.mean(scored**2 / before),
        "risk_breaches_total": np.sum(-scored > columns["value_at_risk"][100:-1]),
        "risk_expected_breaches_total": 0.01 * len(scored),
        "steps_total": 900,
        "ready": 1,
        "shift": 1,
    }
    assert {name: found.value(name, key="k0") for name in expected} == pytest.approx(
        expected, rel=1e-12, abs=0
    )
    assert found.value("baseline_variance") == pytest.approx(np.var(values[:-30]), rel=0.02)
    assert found.value("last_tick_timestamp_seconds") == columns["time"].view(np.int64)[-1] / 1e9
    for name in ("alarms_total", "raised_alarms_total"):
        assert [found.value(name, kind=k) for k in ("variance_up", "variance_down")] == [1, 0]


@pytest.mark.parametrize(("input", "kind"), [("level", "level_up"), ("return", "surge")])
def test_a_condition_is_shown_and_counted_and_outlives_its_process(input, kind):
    values = np.tile(noise(1, 700), (2, 1))
    values[1, -20:] += 8
    engine = Engine("ewma", input=input)
    ticks = ticks_of(values, None, (int(time.time()) - 700 + np.arange(700)) * 10**9)
    columns = engine._batch_engine.advance(ticks).columns
    (raised,) = columns["time"].view(np.int64)[columns["alarms"] >> ALARMS.index(kind) & 1 > 0]
    with Monitor(0) as monitor:
        monitor.attach(engine._batch_engine)
        found = Scrape(monitor.url)
    for name in ("condition", "alarms_total"):
        assert [found.value(name, key=key, kind=kind) for key in ("k0", "k1")] == [0, 1]
    assert {s.labels["kind"] for s in found.matching("alarms_total")} == set(alarms_of(input))
    assert 0 <= raised / 1e9 - found.value("last_alarm_timestamp_seconds", kind=kind) <= 2


def test_highs_and_lows_that_cannot_be_used_are_counted():
    prices = 100 + noise(1)[0].cumsum() / 10
    highs, lows = prices + 0.5, prices - 0.5
    highs[[100, 200]] -= 5
    ticks = replace(ticks_of(prices), high=highs, low=lows)
    with Monitor(0) as monitor:
        monitor.processed(len(ticks), Engine("ewma")._batch_engine.advance(ticks))
        assert Scrape(monitor.url).value("ignored_ranges_total") == 2


def test_what_is_not_known_has_no_series():
    with Monitor(0) as monitor:
        engine = Engine("ewma")
        monitor.attach(engine._batch_engine)
        assert Scrape(monitor.url).value("keys") == 0
        engine._batch_engine.advance(ticks_of([100.0]))
        found = Scrape(monitor.url)
    assert found.value("ready", key="k0") == 0
    assert not found.keys() | found.keys("silence_seconds") | found.keys("baseline_variance")


def test_every_series_is_documented_and_passes_promtool(missing):
    if not shutil.which("promtool"):
        missing("install prometheus")
    values = noise(len(ODD_KEYS))
    values[:, -1] = 50
    with Monitor(0) as monitor:
        feed(monitor, values, ODD_KEYS, 0, model="auto")
        feed(monitor, noise(1), ["certifying"], 1, model="tgarch", horizon=2, steps_per_year=9)
        monitor.lag(0, 0)
        found = Scrape(monitor.url)
    assert found.keys() == {*ODD_KEYS, "certifying"}
    assert found.keys("certified") == {"certifying"}
    assert sum(s.value for s in found.matching("regime_probability", key="#")) == pytest.approx(1)
    check = ["promtool", "check", "metrics"]
    done = subprocess.run(check, input=found.text, capture_output=True, text=True)
    assert (done.returncode, done.stdout + done.stderr) == (0, "")
    served = set(re.findall(r"^# TYPE (streamvol_\w+)", found.text, re.MULTILINE))
    page = (Path(__file__).parents[2] / "docs" / "metrics.md").read_text()
    page = page.partition("## Of a joint job")[0]  # Only `streamvol joint` serves the rest.
    assert served == set(re.findall(r"^\| `(streamvol_\w+)`", page, re.MULTILINE))
    assert served > {f"streamvol_{name}" for name in key_series.MEANINGS}


def test_a_key_that_is_not_unicode_does_not_spoil_the_scrape():
    with Monitor(0) as monitor:
        feed(monitor, noise(1), ["half\ud800"])
        assert Scrape(monitor.url).keys() == {"half\\ud800"}


def test_an_alarm_beyond_the_cap_is_shown_even_if_it_was_long_before_the_scrape(monkeypatch):
    with Monitor(0, max_keys=2) as monitor:
        engine, _ = feed(monitor, noise(5))
        assert Scrape(monitor.url).keys() == {"k0", "k1"}
        feed(monitor, [60.0, *noise(1, 50)[0]], ["k4"], engine=engine)
        assert all(Scrape(monitor.url).keys() == {"k0", "k1", "k4"} for _ in range(2))
        feed(monitor, [60.0], ["k3"], engine=engine)
        monkeypatch.setattr(keys, "ALARMING_SECONDS", -1)
        found = Scrape(monitor.url)
        assert found.keys("last_alarm_timestamp_seconds") == {"k3"}
        assert found.value("alarms_total", key="k3", kind="jump") == 1
        assert [found.value(name) for name in ("keys", "keys_shown", "keys_alarming")] == [5, 2, 1]
        assert Scrape(monitor.url).keys() == {"k0", "k1"}


@pytest.mark.parametrize("every", ["tick", "1s"])
def test_a_new_shift_beyond_the_cap_outlives_its_process(every):
    values = noise(3, 700)
    values[1, -30:] *= 6
    values[2, -150:] *= 6
    times = (int(time.time()) - 800 + np.arange(700)) * 10**9
    engine = Engine("ewma", input="return", every=every)
    columns = engine._batch_engine.advance(ticks_of(values, None, times)).columns
    raised = columns["time"].view(np.int64)[columns["alarms"] & 2 > 0] / 1e9
    with Monitor(0, max_keys=0) as monitor:
        monitor.attach(engine._batch_engine)
        found = Scrape(monitor.url)
    assert found.keys() == {"k1", "k2"}
    shown = [
        found.value("last_alarm_timestamp_seconds", key=key, kind="variance_up")
        for key in ("k2", "k1")
    ]
    # A later time than the first would make the rule fire twice.
    assert all(0 <= late <= 2 for late in np.sort(raised) - shown)
    assert not list(shifts.recent(engine._batch_engine, time.time() + shifts.RECENT_SECONDS))


@pytest.mark.parametrize(("patterns", "warnings"), [((), 1), (("k[01]",), 0)])
def test_keys_beyond_the_cap_are_warned_of_once(caplog, patterns, warnings):
    with Monitor(0, max_keys=2, keys=patterns) as monitor:
        engine, _ = feed(monitor, noise(2, 3))
        Scrape(monitor.url)
        assert "--metrics-max-keys" not in caplog.text
        feed(monitor, noise(1, 3), ["k2"], engine=engine)
        assert all(Scrape(monitor.url).keys("ready") == {"k0", "k1"} for _ in range(2))
    assert caplog.text.count("--metrics-max-keys") == warnings


def test_a_flood_of_alarming_keys_takes_turns(monkeypatch):
    monkeypatch.setattr(keys, "MAX_ALARMING", 4)
    values = noise(12)
    values[:, -1] = 60
    with Monitor(0, max_keys=0) as monitor:
        feed(monitor, values)
        turns = [Scrape(monitor.url).keys() for _ in range(3)]
    assert [len(turn) for turn in turns] == [4, 4, 4]
    assert len(set().union(*turns)) == 12


def test_the_allow_list_takes_patterns_and_follows_keys_that_come_and_go():
    with Monitor(0, keys=["BTC*", "T[1]"]) as monitor:
        engine, _ = feed(monitor, noise(4), ["BTCUSD", "xBTC", "T[1]", "ETH"])
        assert Scrape(monitor.url).keys() == {"BTCUSD", "T[1]"}
        engine._batch_engine.bank.release(["BTCUSD", "xBTC"])
        feed(monitor, noise(1), ["BTCEUR"], engine=engine)
        assert Scrape(monitor.url).keys() == {"BTCEUR", "T[1]"}


def test_series_leave_with_their_partition_and_make_room():
    with Monitor(0, max_keys=3) as monitor:
        feed(monitor, noise(2), ["a", "both"], 0)
        feed(monitor, noise(3), ["both", "b", "c"], 1)
        monitor.lag(0, 5)
        assert Scrape(monitor.url).keys() == {"a", "both", "b"}
        monitor.detach(0)
        found = Scrape(monitor.url)
    assert found.keys() == {"both", "b", "c"}
    assert not found.matching("lag_messages")


def test_scrapes_stay_whole_while_keys_come_and_go():
    stop = threading.Event()
    with Monitor(0, max_keys=30) as monitor:
        engine, _ = feed(monitor, noise(1))

        def churn():
            while not stop.wait(0.001):
                feed(monitor, noise(40, 3), [f"n{i}" for i in range(40)], engine=engine)
                engine._batch_engine.bank.release([f"n{i}" for i in range(0, 40, 2)])

        thread = threading.Thread(target=churn)
        thread.start()
        try:
            counts = {Scrape(monitor.url).value("steps_total", key="k0") for _ in range(25)}
        finally:
            stop.set()
            thread.join()
    assert counts == {300}
