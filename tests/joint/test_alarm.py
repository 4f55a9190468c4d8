"""The joint alarm finds what no single key shows, names the key, and keeps its stated rate."""

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import streamvol
from streamvol.joint.chart import Chart
from tests.joint.records import START, equal, noise, records, whole

pytestmark = pytest.mark.xdist_group("joint")


def alarms(found):
    return [(record["seq"] - 1, record["blame"]) for record in found if record["alarms"]]


def flipped(x):
    x[600:, 3] *= -1


def stuck(x):
    x[600:, 3] = 0.0


def biased(x):
    x[600:, 3] += 1.5


@pytest.mark.parametrize("fault", [flipped, stuck, biased])
def test_a_key_that_leaves_the_others_is_found_and_blamed(fault):
    x = noise(700, equal(8, 0.95))
    fault(x)
    found = whole(records(x, reading=True))
    ((step, blame),) = alarms(found)
    assert 600 <= step <= 640
    assert blame[0] == "K03"
    assert [record["conditions"] for record in found[step - 1 : step + 2]] == [[]] + [["joint"]] * 2
    assert [record["seq"] for record in found if record["blame"]] == [step + 1]


@pytest.mark.parametrize("seed", range(3))
def test_one_stray_key_is_found_among_many_in_heavy_tails(seed):
    x = noise(700, equal(30, 0.8), seed, nu=5)
    x[600:, 3] = noise(100, np.eye(1), 9 + seed, nu=5)[:, 0]
    ((step, blame),) = alarms(whole(records(x, reading=True)))
    assert (step // 60, blame[0]) == (10, "K03")


def test_the_condition_ends_after_the_fault_and_a_second_fault_is_found():
    x = noise(1000, equal(8, 0.9))
    x[400:420, 1] += 3
    x[800:820, 5] += 3
    found = whole(records(x))
    assert [(step // 20, blame[0]) for step, blame in alarms(found)] == [(20, "K01"), (40, "K05")]
    assert found[500]["conditions"] == []


def test_one_bad_print_a_holiday_or_a_new_key_raises_nothing():
    x = noise(1500, equal(6, 0.98))
    x[300::100, 0] = 1000.0
    x[351::100, 1] += x[350::100, 1]
    x[350::100, 1] = x[:700, 2] = np.nan
    assert alarms(whole(records(x))) == []


def test_a_spike_that_throws_a_sensors_mean_raises_nothing():
    x = 50 + lfilter([0.1], [1, -0.8], noise(1000, equal(6, 0.9)), axis=0)
    x[800, 2] += 50
    keys, times = list("ABCDEF") * 1000, (START + np.arange(1000)).repeat(6)
    assert (
        alarms(whole(streamvol.Engine("ewma", input="level").process(keys, times, x.ravel()))) == []
    )


def test_nothing_is_raised_before_the_warm_up_ends():
    x = noise(400, equal(8, 0.9))
    x[200:230, 3] += 4
    assert len(alarms(whole(records(x)))) == 1
    assert alarms(found := whole(records(x), warmup=300)) == []
    assert [record["ready"] for record in found[298:300]] == [False, True]


def test_units_do_not_matter():
    x = noise(700, equal(8, 0.9))
    biased(x)
    expected = alarms(whole(records(x, reading=True)))
    assert alarms(whole(records(x * 10.0 ** np.arange(-8, 8, 2), reading=True))) == expected != []


@pytest.mark.parametrize(("keys", "nu"), [(3, None), (3, 5), (20, 5), (20, 3)])
def test_calm_noise_keeps_the_stated_rate(keys, nu):
    chart = Chart(false_alarm_every=1000)
    chart.regroup(np.empty(0, int), keys)
    x = noise(30_000, equal(keys, 0.6), nu=nu)
    assert sum(chart.learn(row, armed=step >= 100) for step, row in enumerate(x)) <= 30


@pytest.mark.xdist_group("level")
def test_a_real_plant(shared_data):
    def steps_of(name):
        ticks = pd.read_csv(shared_data(f"tep/{name}.csv.gz"), index_col="time").stack()
        engine = streamvol.Engine(input="level")
        given = engine.process(*map(ticks.index.get_level_values, (1, 0)), ticks)
        return [step for step, _ in alarms(whole(given))]

    assert steps_of("normal") == []
    delays = [steps_of(f"fault{number:02}")[0] - 160 for number in (1, 5, 7, 11, 13, 17, 19)]
    assert all(0 <= delay < 100 for delay in delays)
    assert np.median(delays) <= 12
