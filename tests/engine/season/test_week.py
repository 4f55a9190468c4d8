import numpy as np
import pandas as pd
import pytest

from streamvol.engine.season.factor import season_row
from streamvol.options.engine import parse_duration
from tests.engine.bars import NEW_YORK, bars, currency, exchange, records

pytestmark = pytest.mark.xdist_group("ewma")

TIMES = currency(end="2027-01-01")
HOURLY = {"every": "1h", "timezone": NEW_YORK, "zone": NEW_YORK}


def z2(found):
    return (found["value"] ** 2 / found["before"])[len(found) // 3 :]


@pytest.mark.parametrize("every", ["1s", "1m", "5m", "30m", "1h", "4h", "1d"])
def test_a_keys_season_is_small(every):
    assert season_row(parse_duration(every)).itemsize <= 5000


def test_one_hour_of_the_week_is_told_from_that_hour_on_other_days():
    loud = (TIMES.day_of_week == 2) & (TIMES.hour == 14)
    found = records(bars(TIMES, np.where(loud, 6e-6, 1e-6)), **HOURLY)
    forecasts = found["before"][-1200:].at_time("15:00")
    wednesday = forecasts.index.day_of_week == 2
    assert forecasts[wednesday].mean() > 3.5 * forecasts[~wednesday].mean()


def test_a_quiet_weekend_is_forecast_so_on_days():
    times = pd.date_range("2024-01-01", "2026-01-01", freq="h", tz="UTC")
    found = records(bars(times, np.where(times.day_of_week > 4, 3e-7, 1e-6)), every="1d")
    forecasts = found["before"][-140:]
    weekend = (forecasts.index - pd.Timedelta("1h")).day_of_week > 4
    assert forecasts[weekend].mean() / forecasts[~weekend].mean() < 0.5


def test_stray_ticks_in_a_closed_hour_do_not_spoil_the_reopening():
    stray = (TIMES.minute == 0) & (np.random.default_rng(0).random(len(TIMES)) < 0.3)
    times = TIMES[(TIMES.hour != 17) | stray]
    variances = np.select([times.hour == 17, times.hour == 18], [1e-8, 3e-6], 1e-6)
    found = records(bars(times, variances), **HOURLY)
    assert z2(found).at_time("19:00").mean() == pytest.approx(1, abs=0.25)


@pytest.mark.parametrize("model", ["ewma", "multirate"])
def test_a_period_with_one_return_is_not_forecast_at_half(model):
    frame = bars(TIMES)[["close"]]
    found = records(frame[(TIMES.hour != 3) | (TIMES.minute == 45)], model, **HOURLY)
    assert found["before"][-3000:].at_time("04:00").mean() == pytest.approx(4e-6, rel=0.25)


def test_after_a_heartbeat_the_forecast_is_for_the_next_period_that_opens():
    times = exchange("XNYS", "2025-03-17", "2025-12-20")
    monday = (times.day_of_week == 0) & (times.hour == 9)
    frame = bars(times, np.where(monday, 30e-6, np.where(times.hour == 9, 6e-6, 1e-6)))
    beats = frame.at_time("15:45").shift(freq="16min") * np.nan
    options = HOURLY | {"every": "30m", "horizon": 2}
    told, guessed = (
        records(frame, **options),
        records(pd.concat([frame, beats]).sort_index(), **options),
    )
    told, guessed = (
        told["variance"][-130:].at_time("16:00"),
        guessed["variance"][-131:-1].at_time("16:00"),
    )
    assert guessed.to_numpy() == pytest.approx(told.to_numpy(), rel=0.1)
    friday = guessed.index.day_of_week == 4
    assert guessed[friday].min() > 1.5 * guessed[~friday].max()
