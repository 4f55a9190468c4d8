from types import SimpleNamespace

import numpy as np
import pytest

from streamvol.engine.season import rounding


def dithers(count):
    state = SimpleNamespace(dither=0)
    return [rounding.next_dither(state) for _ in range(count)]


@pytest.mark.parametrize("stride", [1, 288])
@pytest.mark.parametrize("move", [2e-5, -2e-5])
def test_moves_of_a_sixth_of_a_unit_add_up(move, stride):
    stored = 0
    for dither in dithers(2000 * stride)[::stride]:  # A knot may have its turn once a day.
        stored = rounding.stored_log(rounding.log_of(stored) + move, dither)
    assert rounding.log_of(stored) == pytest.approx(2000 * move, rel=0.15)


@pytest.mark.parametrize("steps_a_day", [1, 300])
def test_days_are_counted_whatever_the_period(steps_a_day):
    stored = 0
    for dither in dithers(100 * steps_a_day):
        stored = rounding.stored_days(rounding.days_of(stored) + 1 / steps_a_day, dither)
    assert rounding.days_of(stored) == pytest.approx(100, rel=0.2)


@pytest.mark.parametrize("dither", [0.0, 1 - 2**-32])
def test_nothing_wraps_around(dither):
    assert rounding.stored_log(99, dither) == -rounding.stored_log(-99, dither)
    assert rounding.stored_log(99, dither) == np.iinfo(np.int16).max
    assert rounding.stored_days(1e9, dither) == np.iinfo(np.uint8).max
