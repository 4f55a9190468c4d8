"""``jump``: one residual far out in the tail that the key's own forecasts have shown.

The edge ``q`` that a share ``p`` of ``|z|`` exceeds is tracked, and the tail beyond it is taken as
a power law with Hill's index ``xi``. One step in ``N`` then exceeds ``q (p N)^xi``.
"""

import math

from streamvol.jit import Row, Rows, inner, make_row

QUIET_STEPS = 10
"""Jumps that follow each other within so many steps are one incident."""
_SHARE = 0.02
_START_EDGE, _START_INDEX = 2.6, 0.26
_START_WEIGHT, _FULL_WEIGHT = 8.0, 300.0
"""In values beyond the edge."""
_INDEX_BIAS = 0.01
"""Tails of the normal and t laws steepen further out than where the index is measured."""
_LEAST_INDEX = 0.08
_EDGE_GAIN, _LEAST_GAIN = 0.4, 0.01


def reach_of(false_alarm_every: int) -> float:
    """``ln(p N)``."""
    return math.log(_SHARE * false_alarm_every)


def jump_row() -> Rows:
    return make_row("jump", edge=_START_EDGE, index=_START_INDEX, weight=_START_WEIGHT, quiet=0)


@inner
def watch(s: Row, reach: float, size: float, sure_size: float) -> bool:
    """Take in one ``|z|``, of which ``sure_size`` cannot be rounding. Is it beyond the limit?"""
    if size == 0:
        return False
    gain = max(_EDGE_GAIN / s.weight, _LEAST_GAIN)
    if size <= s.edge:
        s.edge -= s.edge * gain * _SHARE
        return False
    limit = s.edge * math.exp(reach * max(s.index - _INDEX_BIAS, _LEAST_INDEX))
    # A real jump must not hide the next one, so it teaches no more than a value at the limit.
    excess = min(math.log(size / s.edge), max(reach, 5.0) * s.index)
    s.weight = min(s.weight + 1, _FULL_WEIGHT)
    s.index = max(s.index + (excess - s.index) / s.weight, _LEAST_INDEX)
    s.edge += s.edge * gain * (1 - _SHARE)
    return bool(sure_size > limit)
