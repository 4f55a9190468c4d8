"""The `Multirate` model: its record, its parameters by name, and its simulation."""

from typing import Any, Self

import numpy as np

from streamvol.errors import SettingsError
from streamvol.jit import Rows
from streamvol.models.common.distributions import distribution_params, draw
from streamvol.models.common.model import Model
from streamvol.models.common.space import Block, garch_blocks, linear_persistence
from streamvol.models.common.spec import SIMULATED_VARIANCE, ModelSpec, Sample, lagged
from streamvol.models.multirate.arch import arch_detail
from streamvol.models.multirate.arma import arma_params, arma_row
from streamvol.models.multirate.free import free_row
from streamvol.models.multirate.plant import drive_plant
from streamvol.models.multirate.settings import MultirateSettings
from streamvol.models.multirate.tied import tied_row


class MultirateSpec(ModelSpec[MultirateSettings]):
    """Builds and reads the record of `Multirate`."""

    name = "multirate"
    settings_class = MultirateSettings

    def recursion_row(self) -> Rows:
        return (free_row if self.settings.coupling == "free" else tied_row)(self.settings)

    def mean_row(self) -> Rows:
        return arma_row(self.settings) if self.settings.m else super().mean_row()

    @property
    def input_count(self) -> int:
        return super().input_count + int(self.settings.m or 0)

    def start_variance(self) -> float | None:
        return super().start_variance() or self.settings.given_level()

    def mean_params(self, centre: Rows) -> dict[str, Any]:
        if self.settings.m:
            return arma_params(centre, self.settings)
        return super().mean_params(centre)

    def recursion_params(self, core: Rows) -> dict[str, Any]:
        settings = self.settings
        shocks, lags = settings.p + settings.q, settings.p + 2 * settings.q
        if settings.coupling == "free":
            theta, factor = core["scorer"]["theta"], core["calibration"]
        else:
            theta, factor = core["theta"], np.ones(len(core))
        alpha, further = theta[:, :shocks] * factor[:, None], {}
        if settings.extended:
            delta, asymmetry = theta[:, lags] * factor, theta[:, lags + 1] * factor
            alpha[:, 0] -= asymmetry
            further = {"gamma": 2 * asymmetry, "delta": delta}
        params = {"omega": core["omega"] * factor, "alpha": lagged(alpha)}
        if settings.q:
            params["beta"] = lagged(theta[:, shocks:lags])
        if not settings.m:
            further["bounce"] = core["fine"]["bounce"]
        return params | further | distribution_params(core["law"], settings.dist)

    def recursion_detail(self, core: Rows) -> dict[str, Any]:
        detail: dict[str, Any] = {}
        if self.settings.learn:
            detail["arch"] = arch_detail(core["arch"], core["drives"])
        if not self.settings.m:
            detail["fine_share"] = core["fine"]["share"]
        return detail

    def blocks(self, variance: float, fine: bool) -> list[Block]:
        settings, p, q = self.settings, self.settings.p, self.settings.q
        if settings.coupling == "free":
            blocks = garch_blocks(p + q, q, variance, False)
        elif settings.beta:
            raise SettingsError("with coupling=tied, beta has no effect on a fit: leave it out")
        else:
            # The poles cancel the zeros, so the likelihood is that of the ARCH(p).
            blocks = garch_blocks(p, 0, variance, False)
        if settings.extended:
            blocks += [
                Block("gamma", [0.08], 0, 20, lambda x, k: x - k["alpha"][:, :1], "alpha + gamma"),
                Block("delta", [0.005], 0, 1),
            ]
        return [*blocks, Block("bounce", [0.05], -1, 1000)] if fine and not settings.m else blocks

    def persistence(self, params: dict[str, Any]) -> float:
        return linear_persistence(params)

    def frozen(self) -> Self:
        """The frozen model. With ``m`` set its ARMA is zero, so that it generates residuals."""
        settings = self.settings
        level = self.start_variance() or SIMULATED_VARIANCE
        alpha, beta = settings.start()
        given = self.stored_settings() | {
            "learn": False,
            "omega": settings.omega or level * (1 - settings.persistence()),
            "alpha": alpha,
            "beta": beta,
        }
        if settings.extended:
            given["delta"] = settings.start_delta()
        if settings.m:
            given |= {"mu": 0, "ar": None, "coefficients": None, "gain": 0, "ma": None}
        return type(self)(given)

    def simulate(self, steps: int, rng: np.random.Generator) -> Sample:
        sample = super().simulate(steps, rng)
        if not (m := self.settings.m):
            return sample
        noise = draw(self.template["core"]["law"], steps * m, rng).reshape(steps, m)
        y, xi = drive_plant(self.settings, sample, noise) if steps else (sample.values, noise)
        return Sample(y, sample.variances, {"disturbance": xi})


class Multirate(Model, spec=MultirateSpec):
    """GARCH for a series that is sampled more slowly than what moves it [1].

    Choose it for market returns over periods that hold many ticks, or for a process whose
    disturbance is measured several times for each reading of its output::

        h = omega + sum_{j=1..p+q} alpha_j u_{-j} + sum_{i=1..q} beta_i h_{-i}

    On market data ``u`` is mostly the sum of the squared ``fine`` returns of `learn_one`, corrected
    for bid-ask bounce, or ``e²`` where there are none. With ``m`` set, ``u`` is the squared
    residual of an ARMA model in the disturbances ``xi``, which are passed in ``x``::

        y_K = mu + sum_i ar_i y_{K-i} + gain xi_{Km} + sum_{j=1..lags m} ma_j xi_{Km-j}

    Parameters
    ----------
    coupling
        ``"free"`` (default) learns ``alpha`` and ``beta`` separately. ``"tied"`` is the published
        method, whose forecast is only that of a least-squares ARCH.
    p, q
        The order of that ARCH, and the lags of ``h`` (default 1 and 1, or 4 and 3 with ``m`` or
        ``"tied"``). The lengths of ``alpha`` and ``beta`` imply them.
    omega, alpha, beta
        The coefficients above (default: learned). A short ``alpha`` is filled with zeros.
    gamma
        What the last ``u`` adds after a fall (default: learned). Only with ``"free"`` and no ``m``.
    delta
        The coefficient of a slow moving average of ``u`` (default: learned). Only as ``gamma`` is.
    bounce
        How much each further fine return inflates their sum of squares: 0 for a random walk, and 1
        for pure bid-ask bounce (default: learned, from 0). Only without ``m``.
    m
        The disturbances in each step, from 1 to 256 (default: none). It makes the mean an
        autoregression, and the next five entries need it.
    residual
        ``"ahead"`` (default) forecasts the error of predicting the next output. ``"innovation"``
        forecasts only what the newest disturbance adds to it.
    gain, ma
        The coefficients of the newest disturbance, and of the earlier ones (default: learned). If
        any ARMA coefficient is given, ``gain`` starts at 1 and the others left out at 0.
    hold_arma
        Whether to keep the given ARMA coefficients while the variance is learned (default False).
    disturbance_mean
        The level of the disturbance (default: learned, or 0 for a fixed ARMA).
    disturbance_ar
        Its first autocorrelation (default: learned, or 0 for a fixed ARMA).
    dist, nu, skew
        The noise distribution, which is normal by default: see `Model`.
    learn, forgetting, initial_variance, mean, lags, regressors, mu, ar, coefficients
        As in every model: see `Model`.

    Examples
    --------
    Each period has 30 fine returns. The true variance is 30, and 120 in the last ten periods.

    >>> import numpy as np
    >>> import streamvol
    >>> fine = np.random.default_rng(1).standard_normal((500, 30))
    >>> fine[-10:] *= 2
    >>> variances = streamvol.Multirate().learn_many(fine.sum(axis=1), fine=fine)
    >>> variances[[-11, -1]].round().tolist()
    [29.0, 89.0]

    References
    ----------
    [1] The multirate ARMA, and the step from ARCH to GARCH by recursive least squares, are
    Romanenko and Bilyi's. docs/multirate.md says where this model departs from them.
    """
