"""Notices periods that UTC's clock cuts in the middle of a market's day, and names the remedy."""

import logging

import numpy as np

from streamvol.jit import Ints
from streamvol.options.engine import DAY, QUARTER_HOUR, Options

log = logging.getLogger(__name__)

_DAY = DAY // QUARTER_HOUR
_LEAST_CLOSURE = 16  # Quarter hours: longer than any lunch break, and shorter than any night.
_REMEDY = (
    "Give the exchange's --calendar, such as XNYS, or where its day ends, such as "
    "--day-end 17:00 --timezone America/New_York"
)


def judge(quarters: Ints, options: Options) -> bool:
    """Log a fault, if the quarter hours with a tick show one. Returns whether they did."""
    size = options.period / QUARTER_HOUR
    if len(gaps := np.diff(quarters)) < 2:
        return False
    usual = float(np.median(gaps))
    closed = gaps >= max(_LEAST_CLOSURE, 2 * usual)
    if closed.sum() < 2 or usual >= size:
        return False
    splits_trading = usual < _DAY and (np.diff(quarters // size)[~closed] > 0).sum() >= 2
    if size % (7 * _DAY) == 0 and (gaps >= 2 * _DAY - _LEAST_CLOSURE).any():
        level, fault = logging.WARNING, "cuts weeks as Thursday begins in UTC"
    elif size >= _DAY and splits_trading:
        level, fault = logging.WARNING, "cuts days at midnight UTC, while this market trades"
    elif size < _DAY and (quarters[1:][closed] % size > 0).all():
        level, fault = (
            logging.INFO,
            "counts from midnight UTC, so this market opens in mid-period",
        )
    else:
        return False
    log.log(level, "--every %s %s. %s", options.every, fault, _REMEDY)
    return True
