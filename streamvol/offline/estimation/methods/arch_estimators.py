"""Estimators of ``e² = omega + sum alpha_j e²_{-j} + noise`` that need no likelihood.

Each takes squared residuals and returns ``omega`` and then each ``alpha``, with none negative and
the sum of ``alpha`` below 1.
"""

import numpy as np
from scipy.optimize import nnls

from streamvol.errors import SettingsError
from streamvol.models.common import distributions
from streamvol.offline.series import Array, lagged

MAX_SUM = 0.9999  # The cap on the sum of alpha, which stands for the open bound at 1.
MIN_OMEGA = 1e-8  # Stands for the open bound at 0, as a share of the mean square.


def _design(squares: Array, p: int) -> tuple[Array, Array]:
    """The regressors (a constant and ``p`` lags) and the target, for squares scaled to mean 1."""
    scaled = squares / squares.mean()
    return np.column_stack([np.ones(len(scaled) - p), lagged(scaled, p)]), scaled[p:]


def constrained(gram: Array, moment: Array, first: int = 1) -> Array:
    """Solve normal equations with no negative element, and the sum from ``first`` on capped."""
    scale = np.trace(gram) / len(gram)
    root = np.linalg.cholesky(gram / scale + 1e-12 * np.eye(len(gram)))
    matrix, target = root.T, np.linalg.solve(root, moment / scale)
    solution: Array = nnls(matrix, target)[0]
    if solution[first:].sum() > MAX_SUM:
        # One heavy equation holds the sum at its cap.
        cap = 1e6 * (np.arange(len(gram)) >= first)
        solution = nnls(np.vstack([cap, matrix]), np.append(1e6 * MAX_SUM, target))[0]
        solution[first:] *= MAX_SUM / solution[first:].sum()
    return solution


def _in_units(solution: Array, squares: Array) -> Array:
    return np.append(max(solution[0], MIN_OMEGA) * squares.mean(), solution[1:])


def least_squares(squares: Array, p: int) -> Array:
    """Regress the squares on a constant and their own ``p`` lags."""
    design, target = _design(squares, p)
    return _in_units(constrained(design.T @ design, design.T @ target), squares)


def windowed(squares: Array, p: int, q: int, window: int) -> Array:
    """GARCH in one regression, with a moving mean square in place of each past variance.

    The coefficients of those, which stand for ``beta``, come last.
    """
    design, target = _design(squares, p)
    moving = lagged(squares / squares.mean(), window).mean(axis=1)
    proxies = lagged(moving, q)
    size = min(len(design), len(proxies))
    design, target = np.hstack([design[-size:], proxies[-size:]]), target[-size:]
    return _in_units(constrained(design.T @ design, design.T @ target), squares)


def whittle(squares: Array, p: int) -> Array:
    """Minimise the periodogram of the squares over their spectrum, ``1/|1 - sum alpha_j z^j|²``.

    That sum is a quadratic in ``alpha``, whose coefficients are the periodogram's cosine sums.
    """
    periodogram = np.abs(np.fft.rfft(squares / squares.mean() - 1)) ** 2
    sums, lags = np.fft.irfft(periodogram, len(squares))[: p + 1], np.arange(p)
    alpha = np.zeros(p)
    if sums[0] > 1e-20:
        alpha = constrained(sums[np.abs(lags[:, None] - lags)], sums[1:], first=0)
    return _in_units(np.append(1 - alpha.sum(), alpha), squares)


def fourth_moment(dist: Array) -> float:
    """``E eps⁴`` of the noise. Those of Hansen's skewed t are Jondeau and Rockinger's."""
    if distributions.is_ged(dist):
        return float(dist["kurtosis"][0])
    eta, skew, a, b = (float(dist[name][0]) for name in ("eta", "skew", "a", "b"))
    if eta >= 0.25:
        raise SettingsError("monte-carlo needs noise with a fourth moment: nu must be above 4")
    second = 1 + 3 * skew**2
    third = 4 * a * (1 + skew**2) * (1 - 2 * eta) / (1 - 3 * eta)
    fourth = 3 * (1 - 2 * eta) / (1 - 4 * eta) * (1 + 10 * skew**2 + 5 * skew**4)
    return (fourth - 4 * a * third + 6 * a * a * second - 3 * a**4) / b**4


def monte_carlo(
    squares: Array,
    p: int,
    dist: Array,
    draws: int,
    averaging: str,
    rng: np.random.Generator,
    corrected: bool = True,
) -> Array:
    """Minimise ``sum (h eps² - e²)²`` over fresh noise: for all draws at once, or for each.

    That noise is independent of the data, so the minimiser tends to the truth over ``E eps⁴``.
    Dividing ``eps²`` by that moment corrects it, and keeps the constraints on the right scale.
    """
    design, target = _design(squares, p)
    kurtosis = fourth_moment(dist) if corrected else 1.0
    grams, moments = [], []
    for _ in range(draws):
        noisy = design * (distributions.draw(dist, len(target), rng) ** 2 / kurtosis)[:, None]
        grams.append(noisy.T @ noisy)
        moments.append(noisy.T @ target)
    if averaging == "sample":
        grams, moments = [np.sum(grams, axis=0)], [np.sum(moments, axis=0)]
    return _in_units(np.mean(list(map(constrained, grams, moments)), axis=0), squares)
