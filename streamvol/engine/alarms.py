"""Alarms on each key's steps."""

import numpy as np
from numpy.typing import NDArray

from streamvol.engine.options import Options
from streamvol.jit import Rows, make_row


class Alarms:
    def __init__(self, options: Options) -> None:
        self.template = make_row("alarms", counts=np.zeros(3, np.int64))

    def watch(
        self,
        states: Rows,
        steps: Rows,
        times: NDArray[np.int64],
        forecasts: Rows,
        ready: NDArray[np.bool_],
    ) -> NDArray[np.uint8]:
        """A bit mask for each step. ``forecasts[i]`` was made after ``steps[i]``."""
        return np.zeros(len(steps), np.uint8)
