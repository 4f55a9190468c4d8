"""The ``sv`` model: its record, its parameters and its simulation.

    e = exp(l/2) u,   l = level + x + y
    x' = phi x + psi x_{-1} + sigma (rho u + sqrt(1 - rho²) v),   y' = (1 - reversion) y + drift w

``v`` and ``w`` are standard normal. Where ``u`` is Student's t, the leverage term takes it as
``u sqrt((nu + 1) / (nu - 2 + u²))``, which is bounded and still has unit variance.
"""

import math
from typing import Any

import numpy as np

from streamvol.jit import Rows
from streamvol.models.common.distributions import distribution_params, distribution_row, draw
from streamvol.models.common.driver import CEILING, LOG_FLOOR
from streamvol.models.common.model import Model
from streamvol.models.common.protocol import core_row
from streamvol.models.common.scoring import scorer_row
from streamvol.models.common.space import Block
from streamvol.models.common.spec import SIMULATED_VARIANCE, ModelSpec, Sample
from streamvol.models.sv import filter  # noqa: F401 (it registers the kernels)
from streamvol.models.sv.settings import SvSettings

MAX_PERSISTENCE = 0.998  # tuned: the largest learned persistence, which must stay below 1
_PERSISTENCE_SPREAD = 0.02  # tuned: its prior standard deviation, for each component
_START_NU = 12.0  # tuned: the degrees of freedom that t noise starts from
_FREE = (0.07, 0.01, 1.5)  # tuned: prior standard deviation, least and most of sigma sqrt(1 - rho²)
_PSI = (0.3, -0.9, 0.9)  # tuned: the same for psi
_LEVERAGE = (0.06, -0.7, 0.7)  # tuned: the same for sigma rho
_DRIFT = (0.02, 0.002, 0.3)  # tuned: the same for drift


class SvSpec(ModelSpec[SvSettings]):
    """Builds and reads the record of `SV`.

    ``state`` and ``cover`` are the filter's mean and covariance. ``free`` and ``lean`` are the
    parts of sigma without and with leverage, and ``lean_at`` and ``drift_at`` are places in
    ``theta``, or 0. ``noise`` is the distribution of ``u``, and ``law`` the t or GED that
    approximates the mixture.
    """

    name = "sv"
    settings_class = SvSettings

    def recursion_row(self) -> Rows:
        settings = self.settings
        start = settings.start()
        free, lean = start.sigma * math.sqrt(1 - start.rho**2), start.sigma * start.rho
        gain, persistence = 1 + start.psi, (start.phi + 2 * start.psi) / (1 + start.psi)
        prior = _PERSISTENCE_SPREAD * settings.components, 0.0, MAX_PERSISTENCE
        # Each parameter's start, prior spread, and the range that learning keeps it in.
        table = {"persistence": (persistence, *prior), "free": (free / gain, *_FREE)}
        if settings.p == 2:
            table["psi"] = (start.psi, *_PSI)
        if settings.leverage:
            table["lean"] = (lean / gain, *_LEVERAGE)
        if settings.components == 2:
            table["drift"] = (start.drift, *_DRIFT)
        theta, spread, lower, upper = zip(*table.values(), strict=True)
        size, places = settings.p + 1, {name: i for i, name in enumerate(table)}
        is_ged = settings.dist == "ged"
        noise = distribution_row(settings.dist, settings.nu or (None if is_ged else _START_NU))
        return core_row(
            "sv",
            distribution_row("ged" if is_ged else "t"),
            noise=noise,
            scorer=scorer_row(theta, spread, settings.forgetting, lower=lower, upper=upper),
            learning=settings.learn,
            given_level=np.nan if settings.level is None else settings.level,
            lean_at=places.get("lean", 0),
            drift_at=places.get("drift", 0),
            phi=start.phi,
            psi=start.psi,
            free=free,
            lean=lean,
            drift=float(start.drift),
            reversion=settings.reversion or 0.0,
            level=np.nan,
            level_count=0.0,
            state=np.zeros(size),
            cover=np.zeros((size, size)),
            state_slopes=np.zeros((len(theta), size)),
            cover_slopes=np.zeros((len(theta), size, size)),
            calibration=1.0,
            bias=1.0,
            count=0.0,
            pending=0,
            log_density=np.nan,
        )

    def start_variance(self) -> float | None:
        level = self.settings.level
        if level is None or self.settings.initial_variance:
            return super().start_variance()
        return min(math.exp(level + self.settings.start().variance / 2), CEILING)

    def recursion_params(self, core: Rows) -> dict[str, Any]:
        settings, sigma = self.settings, np.hypot(core["free"], core["lean"])
        params = {"level": core["level"], "phi": core["phi"]}
        if settings.p == 2:
            params["psi"] = core["psi"]
        params["sigma"] = sigma
        if settings.leverage:
            params["rho"] = core["lean"] / sigma
        if settings.components == 2:
            params["drift"] = core["drift"]
        return params | distribution_params(core["noise"], settings.dist)

    def recursion_detail(self, core: Rows) -> dict[str, Any]:
        state, cover = core["state"], core["cover"]
        begun = np.where(core["variance"] > 0, 1, np.nan)
        uncertainty = cover[:, 0, 0] + 2 * cover[:, 0, -1] + cover[:, -1, -1]
        return {
            "log_variance": begun * (state[:, 0] + state[:, -1]),
            "log_variance_sd": begun * np.sqrt(uncertainty),
            "slow": state[:, -1] - core["level"],
            "calibration": core["calibration"],
            "log_density": core["log_density"],
        }

    def blocks(self, variance: float, fine: bool) -> list[Block]:
        blocks = [Block("level", [-0.3], -30, 30, lambda x, _: x + math.log(variance))]
        if self.settings.p == 2:
            blocks.append(Block("psi", [0.0], -0.99, 0.99))
        phi, sigma = [[0.97], [0.9], [0.5]], [[0.17], [0.35], [0.6]]
        blocks.append(Block("phi", phi, -0.9999, 0.9999, lambda x, k: x * (1 - k.get("psi", 0))))
        blocks.append(Block("sigma", sigma, 1e-3, 5))
        if self.settings.leverage:
            blocks.append(Block("rho", [0.0], -0.99, 0.99))
        return [*blocks, Block("drift", [0.03], 0, 1)] if self.settings.components == 2 else blocks

    def simulate(self, steps: int, rng: np.random.Generator) -> Sample:
        """Draw a series. Its true variance is ``exp(l)``, which no filter can know."""
        from scipy.signal import lfilter, lfiltic

        settings, noise = self.settings, self.template["core"]["noise"]
        start, eta = settings.start(), float(noise["eta"][0]) * (settings.dist == "t")
        u = draw(noise, steps, rng)
        shocks = start.rho * u * np.sqrt((1 + eta) / (1 - 2 * eta + eta * u * u))
        shocks += math.sqrt(1 - start.rho**2) * rng.standard_normal(steps)
        before, first = rng.standard_normal(2) * math.sqrt(start.variance)
        first = start.autocorrelation * before + math.sqrt(1 - start.autocorrelation**2) * first
        poles = [1, -start.phi, -start.psi]
        history = lfiltic([1], poles, [first, before])
        later, _ = lfilter([1], poles, start.sigma * shocks, zi=history)
        level = settings.level
        if level is None:
            level = math.log(settings.initial_variance or SIMULATED_VARIANCE) - start.variance / 2
        slow_poles = [1, (settings.reversion or 0) - 1]
        slow = lfilter([start.drift], slow_poles, rng.standard_normal(steps))
        logs = level + np.concatenate([[first], later + slow])[:steps]
        variances = np.exp(np.clip(logs, LOG_FLOOR, math.log(1e190)))
        return Sample(self._add_mean(np.sqrt(variances) * u), variances, {})

    def _add_mean(self, residuals: Any) -> Any:
        """Add the intercept and the autoregression of the settings to simulated residuals."""
        from scipy.signal import lfilter, lfiltic

        mu, ar = self.settings.mu or 0.0, np.array(self.settings.ar or ())
        if not len(ar) or not len(residuals):
            return mu + residuals
        poles = np.concatenate([[1], -ar])
        before = lfiltic([1], poles, self.template["centre"]["lags"][0])
        return lfilter([1], poles, mu + residuals, zi=before)[0]


class SV(Model, spec=SvSpec):
    """Stochastic volatility [1]: the log-variance is a hidden process with noise of its own.

    Choose it, with ``components=2``, for daily or other regular returns, or to learn how uncertain
    the variance is. ``v`` and ``w`` are standard normal, and a prime marks the next step::

        e  = exp(l/2) z,   l = level + x + y
        x' = phi x + psi x_{-1} + sigma (rho z + sqrt(1 - rho²) v)
        y' = (1 - reversion) y + drift w

    A deterministic filter tracks ``l``, and the forecast is ``E exp(l)``. `detail` shows the
    filter's mean and standard deviation of ``l``.

    Parameters
    ----------
    p
        The lags of ``x``, 1 or 2 [2] (default 1, or 2 if ``psi`` is given).
    leverage
        Whether the model has ``rho`` (default True).
    components
        2 adds the slow component ``y`` (default 1, or 2 if ``drift`` or ``reversion`` is given).
    level
        The mean of the log-variance (default: learned).
    phi
        The coefficient of the first lag (default: learned, from 0.97, or 0.9 with two components).
    psi
        That of the second (default: learned, from 0). ``|phi| + psi`` must be below 1.
    sigma
        The size of the steps of ``x`` (default: learned, from 0.17, or 0.2 with two components).
    rho
        Their correlation with ``z``, negative where falls raise volatility (default: learned,
        from 0).
    drift
        The size of the steps of ``y`` (default: learned, from 0.04).
    reversion
        How fast ``y`` returns to zero, from 0 to 0.5 (default 0.004). It is not learned.
    dist, nu
        The noise distribution, ``"normal"`` (default), ``"t"`` or ``"ged"``: see `Model`.
    learn, forgetting, initial_variance, mean, lags, regressors, mu, ar, coefficients
        As in every model: see `Model`.

    Examples
    --------
    >>> import streamvol
    >>> truth = streamvol.SV(level=-9, phi=0.95, sigma=0.2, rho=-0.6)
    >>> model = streamvol.SV(forgetting=1)
    >>> variances = model.learn_many(truth.simulate(50_000, seed=1).values)
    >>> {name: round(value, 2) for name, value in model.params.items()}
    {'level': -9.02, 'phi': 0.95, 'sigma': 0.2, 'rho': -0.61}

    References
    ----------
    [1] Kim, S., Shephard, N. and Chib, S. (1998). Stochastic volatility: likelihood inference and
    comparison with ARCH models. Review of Economic Studies 65(3), 361-393.

    [2] The second lag is the proposal of Bidyuk and Kozhukhivska. See docs/sv.md.
    """
