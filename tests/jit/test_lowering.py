"""The loops, fields and items that `jit.internals.lowering` writes itself, against plain Python."""

import itertools

import numpy as np
import pytest

from streamvol.jit import kernel, make_row
from streamvol.jit.interpreter import interpreted


def loops(start, stop, step):
    trail = last = 0
    for last in range(start, stop, step):
        for j in range(last):
            trail = (31 * trail + j) % 1009
        for j in range(start, last):
            trail = (17 * trail + j) % 1009
    return trail, last


def test_loops_of_any_direction_and_length():
    compiled = kernel(loops)
    for bounds in itertools.product(range(-4, 5), range(-4, 5), (-3, -1, 1, 2)):
        assert compiled(*bounds) == loops(*bounds)


def items(rows, grid, narrow):
    row = rows[-1]
    for i in range(-len(grid), len(grid)):
        grid[i, -1] += row.table[i % 2, i % 3] * narrow[i] + grid[i][0]
        row.table[-1, i % 3] = row.inner.count + i
        row.inner.small[i % 2] = grid[0, 1] / 3
        narrow[i] = grid[i, 1]


@pytest.mark.parametrize("view", [np.asarray, np.asfortranarray, lambda grid: grid[::-2, 1::2]])
def test_items_from_either_end_in_any_layout(view):
    def outcome(run):
        inner = make_row("inner", small=np.zeros(2, np.float32), count=7)
        rows = make_row("outer", table=np.arange(6.0).reshape(2, 3), inner=inner).repeat(2)
        grid, narrow = np.random.default_rng(1).uniform(0, 9, (6, 6)), np.arange(12, dtype="i2")
        run(rows, grid := view(grid), narrow[::2])
        return rows.tobytes(), grid.tolist(), narrow.tolist()

    assert outcome(kernel(items)) == outcome(interpreted(items))
