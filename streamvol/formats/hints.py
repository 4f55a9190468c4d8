"""Signs that the input is not what the options take it for."""

from collections import Counter
from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import NDArray

from streamvol.engine.records import Reject
from streamvol.formats import words
from streamvol.formats.layout import Layout
from streamvol.formats.options import InputOptions
from streamvol.text import quoted

KINDS = "give --input return for returns, or --input level for sensor readings"

FIRST_ROWS = 200
"""The rows by which an input is judged."""

_NEARLY_ALL = 0.9


def doubt_about(layout: Layout, options: InputOptions) -> str | None:
    """A warning where prices are merely assumed, and the field's name does not bear that out."""
    if options.input or not layout.value:
        return None
    name = layout.value[0]
    label = name.rpartition(".")[2]
    said = {words.word(label), *words.parts(name)}
    priced = frozenset({"open", "high", "low", "bid", "ask"}).union(
        *words.PRICE, *words.SHORT_PRICE
    )
    if said & priced or label.isdigit():
        return None
    return f"taking {quoted(name)} as prices: if they are not, {KINDS} (--input price confirms it)"


def not_prices(values: NDArray[np.float64]) -> str | None:
    """Why these first values cannot be prices, if they cannot."""
    values = values[~np.isnan(values)][:FIRST_ROWS]
    negative = int((values < 0).sum())
    if negative < max(5, 0.2 * len(values)):
        return None
    return f"{negative} of the first {len(values)} values are negative, so are no prices: {KINDS}"


class Trial:
    """Watches the first rows of an input, to see whether nearly all are rejected."""

    def __init__(self) -> None:
        self.rows = 0
        self.rejected: list[tuple[Reject, str]] = []
        """With the place of each."""

    @property
    def over(self) -> bool:
        return self.rows >= FIRST_ROWS

    def add(
        self, rows: NDArray[np.int64], rejects: Sequence[Reject], place: Callable[[int], str]
    ) -> None:
        """``rows`` are those that gave a tick, whether or not it was then rejected."""
        if self.over:
            return
        ticks = Counter(rows[: 100 * FIRST_ROWS].tolist())
        faults = Counter(reject.row for reject in rejects)
        first = {reject.row: reject for reject in reversed(rejects)}
        for row in sorted({*ticks, *first})[: FIRST_ROWS - self.rows]:
            self.rows += 1
            if faults[row] >= max(ticks[row], 1):
                self.rejected.append((first[row], place(row)))

    def verdict(self) -> str | None:
        if not self.rows or len(self.rejected) < _NEARLY_ALL * self.rows:
            return None
        reason, count = Counter(reject.reason for reject, _ in self.rejected).most_common(1)[0]
        example, place = next(item for item in self.rejected if item[0].reason == reason)
        return (
            f"{len(self.rejected)} of the first {self.rows} rows are rejected, {count} of them as "
            f"{reason}. For one, {place}: {example.cause}{_ADVICE.get(reason, '')}"
        )


_ADVICE = {
    "bad_price": f". If these are no prices, {KINDS}",
    "late": ". Sort the rows by time, or give the right --key, --time or --row-order",
    "no_time": ". Name the time with --time",
    "too_many_keys": ". Check --key, or raise --max-keys",
}
