"""Keeps watch, for as long as a run lasts, for codes that are being learned as readings."""

import logging
from collections import Counter

import numpy as np

from streamvol.readers.decode.missing import SENTINELS
from streamvol.readers.decoded import Decoded
from streamvol.text import quoted
from streamvol.ticks import Ticks

log = logging.getLogger(__name__)

_NINES = [99.9, 99.99, 999, 999.9, 999.99, 999.25, 9999, 9999.9, 9999.99, 99999, 999999]
_ENDS = [327.67, 327.68, 3276.7, 3276.8, 6553.5, 32767, 32768, 65535, 655.35]
_SIZES = np.array([*_NINES, *_ENDS, *np.abs(SENTINELS)])
_CODES = np.unique([*_SIZES, *-_SIZES, -99, -127])  # Counts pass 99 and 127 too often to tell.
"""Values that devices send for no reading, but that a real reading may also have."""
_WITNESSES = 20  # tuned: a suspect is held against so many other values of its key
_FAR = 10.0  # tuned: it is a code if it lies so many times their range from them
_MOST_CLEARED = 20  # A round figure: a value that proved real so often is no longer looked at.
_MOST_SUSPECTS = 50  # A round figure that bounds the work for each batch.


class ReadingWatch:
    """Gives each of the decoder's notes once, and warns once of a value that looks like a code."""

    def __init__(self) -> None:
        self._said: set[str] = set()
        self._watching = True
        self._suspects: dict[tuple[str, float], list[float]] = {}
        self._cleared: Counter[float] = Counter()

    def add(self, batch: Decoded) -> None:
        """Take in a batch. This only ever logs, so it may depend on how ticks are batched."""
        for subject, note in batch.notes.items():
            if subject not in self._said:
                self._said.add(subject)
                log.log(logging.INFO if subject == "quality" else logging.WARNING, "%s", note)
        if self._watching and len(batch.ticks):
            self._find_suspects(batch.ticks)
            self._judge(batch.ticks)

    def _find_suspects(self, ticks: Ticks) -> None:
        low, high = np.fmin.reduce(ticks.values), np.fmax.reduce(ticks.values)
        codes = _CODES[(low <= _CODES) & (high >= _CODES)].tolist()
        if not (codes := [code for code in codes if self._cleared[code] < _MOST_CLEARED]):
            return
        rows = np.flatnonzero(np.isin(ticks.values, codes))
        # A series that passes through such a value does so in small steps.
        steps = np.abs(ticks.values[rows] - ticks.values[rows - 1])
        for row in rows[np.argsort(-steps)][: _MOST_SUSPECTS - len(self._suspects)].tolist():
            self._suspects.setdefault((ticks.names[ticks.codes[row]], ticks.values[row]), [])

    def _judge(self, ticks: Ticks) -> None:
        code_of = {name: code for code, name in enumerate(ticks.names)} if self._suspects else {}
        for (key, value), others in list(self._suspects.items()):
            own = ticks.values[ticks.codes == code_of.get(key, -1)]
            first = int((own == value).argmax()) if len(own) else 0
            near = own[max(first - _WITNESSES // 2, 0) :]
            others += near[(near != value) & ~np.isnan(near)][:_WITNESSES].tolist()
            if len(others) < _WITNESSES:
                continue
            del self._suspects[key, value]
            self._cleared[value] += 1
            low, middle, high = np.percentile(others, [10, 50, 90])
            if abs(value - middle) > max(_FAR * (high - low), abs(value) / 4):
                self._watching = False
                log.warning(
                    f"the series {quoted(key)} has the value {value:.12g} among values near "
                    f"{middle:.4g}. If it is a code for no reading, give --missing {value:.12g}"
                )
                return
