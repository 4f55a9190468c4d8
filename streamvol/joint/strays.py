"""Finds one key that no longer follows the others, which among many would barely move ``T²``.

Each key has a CUSUM of Hawkins' regression-adjusted residual: what is left of its own once the
others have explained what they can. That is measured against the size of the others' at the same
step, so a step at which all keys are wild counts for nothing.
"""

import math

from streamvol.jit import Row, Rows, inner, make_row

_RATIO = 6.0  # tuned: the rise in the residual's variance that the CUSUM looks for
_NU = 4.0  # tuned: the degrees of freedom of its t distribution, which bounds one step's score
_PRIOR_KEYS = 3.0  # tuned: for how many keys the usual size counts, beside the others' at the step
_LEAST_STEPS, _MOST_STEPS = 40.0, 1000.0  # tuned: the steps in a key's usual square
_MOST_SQUARE = 16.0  # tuned: the most usual squares that are learned from one step
_MARGIN = 1.0  # tuned: added to the limit, as smoothing makes neighbouring steps alike


def stray_row() -> Rows:
    return make_row("stray", steps=0.0, usual=1.0, cusum=0.0)


@inner
def follow(s: Row, own: float, whole: float, keys: int, usual: float, log_every: float) -> bool:
    """Take a key's part of ``T²``, whose whole is ``usual`` for each key. True beyond the limit.

    The score is a log-likelihood ratio, so Lorden's bound ties the limit to the stated rate.
    """
    others = (max(whole - own, 0.0) + _PRIOR_KEYS * usual) / (keys - 1 + _PRIOR_KEYS)
    square, limit = own / others / s.usual, log_every + math.log(keys) + _MARGIN
    if s.steps >= _LEAST_STEPS:
        wide = (_NU + square) / (_NU + square / _RATIO)
        s.cusum = max(s.cusum + 0.5 * ((_NU + 1) * math.log(wide) - math.log(_RATIO)), 0.0)
    s.steps = min(s.steps + 1, _MOST_STEPS)
    s.usual = max(s.usual * (1 + (min(square, _MOST_SQUARE) - 1) / (s.steps + 1)), 1e-6)
    beyond = s.cusum > limit
    s.cusum = min(s.cusum, limit) if limit < math.inf else 0.0
    return bool(beyond)
