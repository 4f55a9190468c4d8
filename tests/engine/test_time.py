"""The rules of docs/time.md, one by one."""

import math

import numpy as np
import pandas as pd
import pytest

import streamvol

pytestmark = pytest.mark.xdist_group("ewma")

NOON = 1_767_614_400  # A Monday, in epoch seconds.
NAN = math.nan


def feed(ticks, engine=None, key=None, **options):
    """Ticks are (seconds after noon, value) or (seconds, value, break)."""
    engine = engine or streamvol.Engine("ewma", **options)
    times, values = [NOON + tick[0] for tick in ticks], [tick[1] for tick in ticks]
    return engine, engine.process(key, times, values, breaks=[len(tick) > 2 for tick in ticks])


def steps(columns):
    seconds = columns["time"].astype("datetime64[s]").astype(int) - NOON
    return list(zip(seconds.tolist(), columns["value"].tolist(), strict=True))


def ln(new, old):
    return math.log(new / old)


def test_each_price_after_the_first_makes_a_step():
    _, columns = feed([(0, 100), (1, 101), (9999, 99)])
    assert steps(columns) == [(1, ln(101, 100)), (9999, ln(99, 101))]
    assert columns["seq"].tolist() == [1, 2]
    assert "ticks" not in columns


@pytest.mark.parametrize("kind", ["return", "level"])
def test_other_inputs_are_taken_as_they_are(kind):
    assert steps(feed([(0, -1), (1, 0)], input=kind)[1]) == [(0, -1), (1, 0)]


@pytest.mark.parametrize(
    ("kind", "expected"),
    [
        ("price", [(3, ln(4, 1)), (10**6, ln(7, 4))]),
        ("return", [(2, 6), (5, 15)]),
        ("level", [(2, 3), (5, 6)]),
    ],
)
def test_counted_ticks_ignore_gaps(kind, expected):
    ticks = [*((t, t + 1) for t in range(6)), (10**6, 7)]
    _, columns = feed(ticks, input=kind, every=3)
    assert steps(columns) == expected
    assert columns["ticks"].tolist() == [3, 3]


def test_a_period_holds_its_start_and_not_its_end():
    _, columns = feed([(10, 100), (59, 101), (60, 102), (119, 103), (120, 104)], every="1m")
    assert steps(columns) == [(60, ln(101, 100)), (120, ln(103, 101))]
    assert columns["ticks"].tolist() == [2, 2]


def test_periods_agree_with_pandas():
    rng = np.random.default_rng(0)
    times = pd.Timestamp("1969-12-31 23:00") + pd.to_timedelta(
        rng.exponential(9, 3000).cumsum(), "s"
    )
    prices = pd.Series(np.exp(0.001 * rng.standard_normal(3000).cumsum()), times)
    expected = np.log(prices.resample("7min", origin="epoch", label="right").last()).diff()[1:-1]
    columns = streamvol.Engine("ewma", every="7m").process(None, times, prices)
    assert np.array_equal(columns["time"][1:], expected.index)
    np.testing.assert_allclose(columns["value"][1:], expected, atol=1e-14)


def test_only_the_same_key_closes_a_period():
    engine, _ = feed([(0, 100), (1, 101)], key="a", every="1m")
    assert steps(feed([(500, 7)], engine, "b")[1]) == []
    assert steps(feed([(61, 101)], engine, "a")[1]) == [(60, ln(101, 100))]


def test_a_heartbeat_closes_a_period_and_an_empty_one_makes_no_step():
    ticks = [(0, 100), (1, 101), (60, NAN), (120, NAN), (130, 102), (180, NAN)]
    assert steps(feed(ticks, every="1m")[1]) == [(60, ln(101, 100)), (180, ln(102, 101))]
    assert len(feed(ticks)[1]["seq"]) == 2


@pytest.mark.parametrize(("every", "end"), [("1m", 60), (5, 2)])
def test_the_last_period_stays_open_until_it_is_flushed(every, end):
    engine, columns = feed([(0, 100), (1, 101), (2, 103)], every=every)
    assert steps(columns) == []
    engine = streamvol.Engine.from_bytes(engine.to_bytes())
    assert steps(engine.flush()) == [(end, ln(103, 100))]
    assert steps(engine.flush()) == []


def test_a_flushed_period_is_not_sent_twice():
    engine, _ = feed([(0, 100), (1, 101)], every="1m")
    engine.flush()
    assert steps(feed([(2, 102), (61, 103), (120, 1)], engine)[1]) == [(120, ln(103, 101))]


def test_equal_stamps_are_kept_in_order():
    engine, columns = feed([(0, 100), (0, 102), (0, 101)])
    assert steps(columns) == [(0, ln(102, 100)), (0, ln(101, 102))]
    assert engine.rejected == {}


@pytest.mark.parametrize("every", ["tick", 2, "2s"])
@pytest.mark.parametrize(
    ("bad", "reason"),
    [
        ((1, 555), "late"),
        ((-(10**8), 555, "break"), "late"),
        ((10**6, 0), "bad_price"),
        ((4, -3), "bad_price"),
        ((4, math.inf), "bad_value"),
    ],
)
def test_a_bad_tick_is_counted_and_changes_nothing(every, bad, reason):
    ticks = [(t, 100 + t * t) for t in range(9)]
    clean, expected = feed(ticks, every=every)
    engine, columns = feed([*ticks[:4], bad, *ticks[4:]], every=every)
    assert steps(columns) == steps(expected)
    assert engine.rejected == {reason: 1}
    assert engine.to_bytes() == clean.to_bytes()


def test_a_bad_tick_makes_no_key():
    engine, _ = feed([(0, -1)], key="ghost")
    assert engine.to_bytes() == streamvol.Engine("ewma").to_bytes()


def test_durations_need_times():
    engine = streamvol.Engine("ewma", every="1s")
    engine.process(None, None, [1.0, 2.0])
    assert engine.rejected == {"no_time": 2}


@pytest.mark.parametrize("place", [0, 1, 2, 95])
@pytest.mark.parametrize("every", ["tick", "10s"])
def test_one_wild_stamp_does_not_make_the_rest_late(place, every):
    ticks = [(t, 100 + t % 7) for t in range(200)]
    expected = steps(feed(ticks, every=every)[1])
    ticks[place] = (10**9, ticks[place][1])
    engine, columns = feed(ticks, every=every)
    assert engine.rejected == {}
    assert steps(columns)[-8:] == expected[-8:]
    assert len(steps(columns)) == len(expected)
    if every != "tick":
        assert [time for time, _ in steps(columns)] == [time for time, _ in expected]


def test_a_wild_stamp_on_the_last_tick_before_a_night():
    ticks = [(86_400 * day + 10 * t, 100 + t % 7) for day in (0, 1) for t in range(600)]
    ticks[599] = (3 * 86_400, 100)
    engine, columns = feed(ticks, every="1m")
    assert (engine.rejected, len(columns["seq"])) == ({}, 199)


def test_a_tick_a_little_late_after_a_night_is_late():
    engine, _ = feed([(0, 1), (1, 2), (2, 3), (86_400, 4), (86_000, 5)])
    assert engine.rejected == {"late": 1}


def sessions(gap):
    """Two half hours of prices each minute, the second twice as high."""
    first = [(60 * t, 100 + t % 3) for t in range(30)]
    return first + [(1800 + gap + time, 2 * price) for time, price in first]


@pytest.mark.parametrize("gap", [3600, 17 * 3600, 65 * 3600])
def test_a_break_is_no_periods_return(gap):
    values = feed(sessions(gap), every="5m")[1]["value"]
    assert len(values) == 11
    assert np.abs(values).max() < 0.03
    assert feed(sessions(gap))[1]["value"].max() > 0.6


def test_every_night_is_a_break_for_hourly_bars():
    ticks = [(86_400 * day + 3600 * hour, 2**day) for day in range(30) for hour in range(7)]
    assert not feed(ticks, every="1h")[1]["value"].any()


def test_a_weekend_is_no_break_for_daily_periods():
    ticks = [(86_400 * day, 100 + day) for day in range(28) if day % 7 < 5]
    assert len(feed(ticks, every="1d")[1]["seq"]) == len(ticks) - 2


def test_a_sparse_feed_is_not_all_breaks():
    assert len(feed([(60 * t, 100 + t) for t in range(100)], every="1s")[1]["seq"]) > 90


@pytest.mark.parametrize(("max_gap", "gap", "spans"), [("2h", 3600, True), ("90s", 60, False)])
def test_max_gap_decides_what_a_break_is(max_gap, gap, spans):
    values = feed(sessions(gap), every="5m", max_gap=max_gap)[1]["value"]
    assert (values.max() > 0.6) == spans


@pytest.mark.parametrize("every", ["tick", 2, "1m"])
@pytest.mark.parametrize("split", [[(2, 50, "break")], [(2, NAN, "break"), (2, 50)]])
def test_a_declared_break_drops_one_return(every, split):
    _, columns = feed([(0, 100), (1, 102), *split, (3, 51), (60, NAN)], every=every)
    assert columns["value"].sum() == pytest.approx(2 * ln(102, 100))


def test_a_reading_after_a_break_is_no_surprise():
    noise = np.random.default_rng(0).standard_normal(400)
    ticks = [(t, noise[t] + 500 * (t >= 300)) for t in range(400)]
    ticks[300] += ("break",)
    _, columns = feed(ticks, input="level")
    assert np.isnan(columns["z"][300])
    assert columns["variance"][300:].max() < 3
