"""Notices ticks that do not fit their calendar: its hours or its periods."""

import logging

import numpy as np

from streamvol.jit import Ints, Rows
from streamvol.options.engine import Options
from streamvol.text import quoted

log = logging.getLogger(__name__)

_MOST_OUTSIDE = 0.3  # Of the minutes with a tick. Auctions and late prints make far fewer.


def judge(key: str, times: Ints, sessions: Rows, options: Options) -> None:
    """Warn if need be. ``times`` are the starts of the minutes in which the key has ticked."""
    if not len(sessions) or len(times) < 3:
        return
    bar = int(np.diff(times).min())
    starts = times - bar * (options.bar_stamp == "end")
    opens = sessions["open"][np.searchsorted(sessions["close"], starts, "right")]
    if (outside := float(np.mean(starts + bar <= opens))) > _MOST_OUTSIDE:
        log.warning(
            "%s ticks outside its calendar's hours %.0f%% of the time, and such ticks go into "
            "the next period that opens. Check --calendar and --timezone, or for a feed with "
            "extended hours, use --day-end instead",
            quoted(key),
            100 * outside,
        )
    elif (np.diff(times) == bar).mean() > 0.5 and ((starts - opens) % bar > 0).all():
        log.warning(
            "the bars of %s do not run from its exchange's open, so some reach beyond the end "
            "of their period. Use shorter bars, or leave --calendar out",
            quoted(key),
        )
