"""Symmetric matrices with a row for each key, in kernels.

LAPACK would be quicker, but its last bits depend on the number of threads.
"""

import numpy as np

from streamvol.jit import Ints, Vector, inner
from streamvol.models.common.algebra import dot

_KEYS_A_STEP = 32  # tuned: with more keys an inverse serves for several steps


@inner
def steps_per_inverse(keys: int) -> int:
    """For how many steps one inverse is used, which keeps the cost of a step to ``keys²``."""
    return (keys - 1) // _KEYS_A_STEP + 1


@inner
def sweep(a: Vector, k: int, work: Vector) -> None:
    """Goodnight's sweep operator on the lower triangle.

    After sweeps on some rows of a positive definite matrix, their block holds minus its inverse.
    """
    size, pivot = len(work), 1 / a[k, k]
    for i in range(size):
        work[i] = a[max(i, k), min(i, k)]
    for i in range(size):
        share = work[i] * pivot
        for j in range(i + 1):
            a[i, j] -= share * work[j]
    for i in range(size):
        a[max(i, k), min(i, k)] = work[i] * pivot
    a[k, k] = -pivot


@inner
def finish_inverse(a: Vector) -> None:
    """Turn what sweeps on all rows have left into the whole inverse."""
    for i in range(len(a)):
        for j in range(i + 1):
            a[i, j] = -a[i, j]
            a[j, i] = a[i, j]


@inner
def invert(a: Vector, work: Vector) -> None:
    """Replace a positive definite matrix, of which the lower triangle is read, by its inverse."""
    for k in range(len(a)):
        sweep(a, k, work)
    finish_inverse(a)


@inner
def multiply(a: Vector, x: Vector, product: Vector) -> None:
    """``product = a x``. It adds whole rows, since that vectorises without changing the order."""
    for j in range(len(x)):
        product[j] = 0.0
    for i in range(len(x)):
        for j in range(len(x)):
            product[j] += x[i] * a[i, j]


@inner
def fill_in(precision: Vector, x: Vector, missing: Ints, left: Vector, work: Vector) -> None:
    """Give the missing elements of ``x`` their expectation, knowing the others.

    ``left`` gets the covariance that is left in them, and ``work`` has their number of elements.
    """
    for a in range(len(missing)):
        x[missing[a]] = 0.0
        for b in range(a + 1):
            left[a, b] = precision[missing[a], missing[b]]
    invert(left, work)
    for a in range(len(missing)):
        work[a] = dot(precision[missing[a]], x)
    for a in range(len(missing)):
        x[missing[a]] = -dot(left[a], work)


def room_to_fill(missing: Ints) -> tuple[Ints, Vector, Vector]:
    """The last three arguments of `fill_in`."""
    return missing, np.empty((len(missing), len(missing))), np.empty(len(missing))
