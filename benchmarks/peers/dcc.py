"""The usual covariance forecasts: Engle's DCC on `arch`'s GJR with t noise, and RiskMetrics' EWMA.

Each gives a matrix for every day from ``first`` on, from the days before it alone.
"""

import numpy as np
from arch import arch_model
from scipy.optimize import minimize
from scipy.signal import lfilter


def _recursion(products, target, a, b):
    """``q[t] = (1 - a - b) target + a products[t - 1] + b q[t - 1]``, starting at the target."""
    return target + lfilter([0, a], [1, -b], products - target, axis=0)


def _products(x):
    return np.einsum("ti,tj->tij", x, x)


def ewma(returns, first, decay):
    products = _products(returns)
    return _recursion(products, products[:first].mean(axis=0), 1 - decay, decay)[first:]


def _volatility(returns, known):
    unit = returns[:known].std()
    model = arch_model(returns / unit, mean="Zero", o=1, dist="t", rescale=False)
    fitted = model.fit(last_obs=known, disp="off", show_warning=False)
    ahead = fitted.forecast(start=0).variance.to_numpy()[:, 0]
    return unit * np.sqrt(np.append(1.0, ahead[:-1]))


def _fit_dynamics(z):
    """By the likelihood of neighbouring pairs, as Pakel, Shephard, Sheppard and Engle advise."""
    left, right = z[:, :-1], z[:, 1:]
    products = np.stack([left**2, right**2, left * right], axis=1)

    def loss(point):
        q = _recursion(products, products.mean(axis=0), point[0], point[1] - point[0])
        rho = q[:, 2] / np.sqrt(q[:, 0] * q[:, 1])
        return np.mean(np.log1p(-(rho**2)) + left**2 + (right - rho * left) ** 2 / (1 - rho**2))

    a, persistence = minimize(loss, (0.01, 0.99), bounds=((1e-4, 0.1), (0.8, 0.9999))).x
    return a, persistence - a


def forecasts(returns, first, refit_every):
    blocks = []
    for known in range(first, len(returns), refit_every):
        seen = returns[: known + refit_every]
        volatility = np.column_stack([_volatility(column, known) for column in seen.T])
        products = _products(z := seen / volatility)
        q = _recursion(products, products[:known].mean(axis=0), *_fit_dynamics(z[:known]))[known:]
        blocks.append(q * _products(volatility[known:] / np.sqrt(q.diagonal(axis1=1, axis2=2))))
    return np.concatenate(blocks)
