"""What an alarm means, in a sentence."""

import math
from collections.abc import Mapping, Sequence

_VARIANCE = {
    "variance_up": "The {} have become more spread out than usual",
    "variance_down": "The {} have become less spread out than usual, or are stuck",
    "surge": "Volatility has surged",
}


def describe(kind: str, step: Mapping[str, float]) -> str:
    """One alarm of a step, which has the fields of a `fold.STEP`."""
    value, is_reading = step["value"], math.isnan(step["value_at_risk"])
    if kind == "jump":
        what = f"A reading of {value:.5g}" if is_reading else f"A return of {_percent(value)}"
        if math.isnan(z := step["z"]):
            return f"{what} lay far from its forecast."
        side = "above" if z > 0 else "below"
        return f"{what} lay {abs(z):,.1f} standard deviations {side} its forecast."
    if kind in _VARIANCE:
        what = _VARIANCE[kind].format("readings" if is_reading else "returns")
        if not step["usual_volatility"] > 0:
            return f"{what}."
        ratio = math.sqrt(step["variance"]) / step["usual_volatility"]
        return f"{what}: the forecast is {ratio:,.{1 if ratio > 0.95 else 2}f} times its baseline."
    what = f"The level has {'risen' if kind == 'level_up' else 'fallen'}"
    if math.isnan(usual := step["usual_level"]):
        return f"{what}, to a reading of {value:.5g}."
    digits = _digits_to_tell_apart(value, usual)
    return f"{what}: it reads {value:.{digits}g}, where {usual:.{digits}g} is usual."


def describe_joint(blame: Sequence[str]) -> str:
    """A joint alarm, with the keys that are most to blame."""
    what = "The keys have left their usual pattern together"
    if not blame:
        return f"{what}."
    *others, last = blame[:3]
    return f"{what}, led by {', '.join(others)}{' and ' if others else ''}{last}."


def _percent(value: float) -> str:
    """A return as a percentage, unless its size says that it is in other units."""
    return f"{100 * value:+.3g}%" if abs(value) < 1 else f"{value:+.4g}"


def _digits_to_tell_apart(first: float, second: float) -> int:
    size, gap = max(abs(first), abs(second)), abs(first - second)
    return min(max(math.ceil(math.log10(size / gap)) + 2, 4), 15) if 0 < gap < math.inf else 4
