"""Records are lined up by time, and give the same bits however they arrive."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest

import streamvol
from streamvol.joint import forecasts
from streamvol.joint.lineup import Lineup
from streamvol.joint.options import resolve
from streamvol.ticks import NO_TIME
from tests.joint.records import START, equal, interleaved, noise, ragged, records, whole

pytestmark = pytest.mark.xdist_group("joint")

OPTIONS = {"matrix": True, "weights": {"K00": 1.0, "K03": -0.5}, "warmup": 20}


def minute(number):
    return int((START + 60 * number).astype("M8[ns]").astype(np.int64))


def added(lineup, given, now):
    return lineup.add(forecasts.from_mappings(given), now)


@pytest.mark.parametrize("seed", range(4))
def test_any_interleaving_gives_the_same_bits(seed):
    given = ragged(seed=seed)
    assert whole(list(interleaved(given, seed)), **OPTIONS) == whole(given, **OPTIONS)


@pytest.mark.parametrize("size", [1, 7, 100])
def test_any_batches_and_restarts_give_the_same_bits(size):
    given, joint, found = ragged(), streamvol.Joint(**OPTIONS), []
    for start in range(0, len(given), size):
        found += joint.process(given[start : start + size])
        assert joint.rejected == {}
        if start % 70 == 0:
            joint = pickle.loads(pickle.dumps(joint))
    assert found + joint.flush() == whole(given, **OPTIONS)


def test_a_complete_step_closes_at_once_and_another_after_the_grace():
    x = noise(20, equal(3, 0.5))
    x[10:, 2] = np.nan
    given, joint = records(x), streamvol.Joint(grace="3m")
    assert len(joint.process(given[:30])) == 10
    closed = [len(joint.process(given[at : at + 2])) for at in range(30, 40, 2)]
    assert closed == [0, 0, 0, 1, 1]
    assert joint.process([given[29] | {"time": given[30]["time"]}]) == []
    assert joint.rejected == {"late": 1}


def test_a_key_that_is_catching_up_is_waited_for_until_it_falls_silent():
    given, lineup = records(noise(50, equal(2, 0.5))), Lineup(resolve({}))
    added(lineup, given[:10] + given[10::2], now=0)
    assert lineup.due(now=9, patience=10, opening=10) == NO_TIME, "more keys may come"
    added(lineup, given[11:30:2], now=8)
    assert lineup.due(now=17, patience=10) == minute(14)
    assert lineup.due(now=18, patience=10) == minute(48)


def test_a_burst_after_a_quiet_spell_outruns_no_key():
    given, lineup = records(noise(50, equal(2, 0.5))), Lineup(resolve({}))
    added(lineup, given[:10], now=0)
    added(lineup, given[10::2], now=1000)
    assert lineup.due(now=1009, patience=10) == minute(4)


def test_keys_that_come_one_after_another_are_held_to_the_end():
    given, lineup = records(noise(50, equal(3, 0.5))), Lineup(resolve({}))
    for key in range(3):
        added(lineup, given[key::3], now=100 * key)
        assert lineup.one_by_one
    assert lineup.due_at_end() == minute(49) - 1


def test_one_wild_time_holds_up_nothing_and_loses_nothing():
    given, joint = records(noise(50, equal(3, 0.5))), streamvol.Joint()
    wild = given[30] | {"time": "2099-01-01T00:00:00Z"}
    found = [joint.process(part) for part in (given[:30], [wild], *zip(given[30:], strict=True))]
    assert [record for part in found for record in part] == whole(given)


def test_records_that_come_again_are_taken_once_and_rivals_are_named(caplog):
    given = ragged()
    assert whole(given + given[500:]) == whole(given)
    assert not caplog.text
    assert whole([*given, given[700] | {"value": 9.0}]) == whole(given)
    assert f"'{given[700]['key']}' has different records for {given[700]['time']}" in caplog.text


@pytest.mark.parametrize("keys", [2, 30])
def test_raw_trades_are_refused(keys):
    x = np.full((600, keys), np.nan)
    x[np.arange(600), np.random.default_rng(0).integers(keys, size=600)] = 1.0
    with pytest.raises(streamvol.InputError, match=r"hardly ever coincide.*--every"):
        whole(records(x))


def test_a_market_that_is_mostly_closed_is_not_refused():
    x = noise(1000, equal(2, 0.5))
    x[20:980, 0] = np.nan
    assert len(whole(records(x))) == 1000


def test_markets_that_never_meet_get_a_warning(caplog):
    x = noise(200, equal(4, 0.5))
    x[::2, :2] = x[1::2, 2:] = np.nan
    whole(records(x))
    assert "'K03' and 'K01' have never had a record of the same time" in caplog.text


def test_a_pattern_chooses_the_keys_and_there_is_a_limit():
    given = records(noise(3, np.eye(1001)))
    assert whole(given, keys=["K0[12]", "K1000"], matrix=True)[-1]["keys"] == [
        "K01",
        "K02",
        "K1000",
    ]
    with pytest.raises(streamvol.InputError, match=r"limit of 1,000.*--keys PATTERN"):
        whole(given)


def test_an_engines_columns_and_data_frames_are_taken():
    times = np.arange("2026-01-05", 150, dtype="M8[D]").repeat(3)
    engine = streamvol.Engine("ewma", input="return")
    columns = engine.process(["A", "B", "C"] * 150, times, noise(150, equal(3, 0.5)).ravel())
    expected = whole(columns, weights=pd.Series({"A": 1.0}))
    assert expected[-1]["portfolios"][0]["variance"] == pytest.approx(columns["variance"][-3])
    for frame in (pd.DataFrame(columns), pl.DataFrame(columns)):
        assert whole(frame, weights={"A": 1}) == expected
    with pytest.raises(streamvol.InputError, match="it has no time"):
        whole(engine.process(["D", "E"], None, [0.1, 0.2]))


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        ({"variance": -1}, "bad_value"),
        ({"value": "high"}, "bad_value"),
        ({"mean": 1e300}, "bad_value"),
        ({"key": 7}, "bad_key"),
        ({"time": "noon"}, "bad_time"),
        ({"time": [1]}, "bad_time"),
        ({"time": None}, "no_time"),
    ],
)
def test_a_bad_record_is_counted_and_changes_nothing(change, reason):
    given, joint = records(noise(30, equal(3, 0.5))), streamvol.Joint()
    assert joint.process([*given[:40], given[40] | change, *given[40:]]) == whole(given)
    assert joint.rejected == {reason: 1}


def test_new_options_on_saved_state_keep_what_was_learned():
    given, joint = ragged(), streamvol.Joint(**OPTIONS)
    joint.process(given[:1000])
    weights = {"new": {"K01": 1.0}, "portfolio": OPTIONS["weights"]}
    again = streamvol.Joint.from_bytes(joint.to_bytes(), weights=weights, matrix=False)
    expected, found = joint.process(given[1000:])[-1], again.process(given[1000:])[-1]
    assert "covariance" not in found
    assert found["portfolios"][1] == expected["portfolios"][0]
    assert found["portfolios"][0]["variance"] == pytest.approx(4)
