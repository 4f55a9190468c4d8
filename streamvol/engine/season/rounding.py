"""The season's many numbers in few bytes: a log factor in two, and a count of days in one.

A mean that learns slowly moves by less than one unit, and would stall if it were rounded to the
nearest. So it is rounded up with the chance of its fraction, by a ``dither`` from 0 to 1. Each key
draws these from a generator in its own state, so that the same steps give the same bits.
"""

import math

import numpy as np

from streamvol.jit import Row, inner
from streamvol.models.common.algebra import clamp

# A change to either would break saved state.
LOG_UNITS = 8000.0  # To a log factor of 1, so that an int16 reaches past 4.
ROOT_UNITS = 18.0  # To the root of a count of days, so that a uint8 reaches past 200.

_MULTIPLIER, _INCREMENT, _MODULUS = 1_664_525, 1_013_904_223, 1 << 32  # From Numerical Recipes.


@inner
def next_dither(s: Row) -> float:
    """The next number of a linear congruential generator, whose state is ``s.dither``."""
    s.dither = (s.dither * _MULTIPLIER + _INCREMENT) % _MODULUS
    return float(s.dither / _MODULUS)


@inner
def log_of(stored: int) -> float:
    return float(np.float64(stored) * (1 / LOG_UNITS))


@inner
def stored_log(log: float, dither: float) -> int:
    return math.floor(clamp(log * LOG_UNITS, -32767.0, 32767.0) + dither)


@inner
def days_of(stored: int) -> float:
    return float((np.float64(stored) * (1 / ROOT_UNITS)) ** 2)


@inner
def stored_days(days: float, dither: float) -> int:
    """By its root, which keeps more digits of the first days, when each counts for most."""
    return math.floor(min(math.sqrt(days) * ROOT_UNITS, 255.0) + dither)
