"""The `RSGARCH` model: its record, and its parameters and detail by name."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamvol.jit import Rows, Vector
from streamvol.models.common.distributions import distribution_params, distribution_row
from streamvol.models.common.model import Model
from streamvol.models.common.protocol import core_row
from streamvol.models.common.space import Block, Params
from streamvol.models.common.spec import SIMULATED_VARIANCE, ModelSpec, Sample
from streamvol.models.rsgarch import horizon, recursion  # noqa: F401 (they register the kernels)
from streamvol.models.rsgarch.coordinates import coordinates
from streamvol.models.rsgarch.learner import learner_row
from streamvol.models.rsgarch.search import regime_blocks
from streamvol.models.rsgarch.settings import RsgarchSettings, long_run_variance, stationary
from streamvol.models.rsgarch.simulation import sample
from streamvol.models.rsgarch.transitions import CODES
from streamvol.models.rsgarch.viterbi import decided, viterbi_row


class RsgarchSpec(ModelSpec[RsgarchSettings]):
    """Builds and reads the record of `RSGARCH`.

    ``noise`` is the distribution within a regime, and ``law`` the one that stands for the mixture.
    ``unit`` is the level for which ``omega`` was last computed, and ``order`` ranks the regimes.
    """

    name = "rsgarch"
    settings_class = RsgarchSettings

    def recursion_row(self) -> Rows:
        settings = self.settings
        n, start = settings.regimes, settings.start()
        noise = distribution_row(settings.dist, settings.nu)
        theta, spreads = coordinates(settings, start, noise["eta"][0])
        shares, intercept = stationary(start.matrix), start.omega / start.level
        return core_row(
            "rsgarch",
            distribution_row(settings.dist, settings.nu),
            noise=noise,
            transition=CODES[settings.transition],
            gray=settings.recursion == "gray",
            own_means=settings.own_means,
            learning=settings.learn,
            targeted=settings.omega is None,
            given=bool(settings.omega or settings.initial_variance),
            forgetting=settings.forgetting,
            level=start.level,
            level_count=0.0,
            unit=start.level,
            omega=start.omega,
            alpha=start.alpha,
            beta=start.beta,
            means=start.means,
            matrix=start.matrix,
            decay=start.decay,
            reaction=start.alpha / (intercept + start.alpha),
            order=np.argsort((intercept + start.alpha) / (1 - start.beta), kind="stable"),
            variances=self._first_variances(start.omega, start.alpha, start.beta, start.level),
            predicted=shares,
            filtered=shares,
            log_density=np.nan,
            log_densities=np.full(n, np.nan),
            viterbi=viterbi_row(shares, settings.viterbi_lag),
            learner=learner_row(theta, spreads, settings.forgetting, fitted=bool(settings.omega)),
            variance_slopes=np.zeros((n, len(theta))),
            regime_slopes=np.zeros((n, len(theta))),
        )

    def _first_variances(self, omega: Vector, alpha: Vector, beta: Vector, level: Any) -> Vector:
        """Each regime's long-run variance, or else its fixed point under shocks of the level."""
        fixed_point: Vector = (omega + alpha * level) / (1 - beta)
        if self.settings.initial_variance:
            return fixed_point
        gap = 1 - alpha - beta
        variances: Vector = np.divide(omega, gap, out=fixed_point, where=gap > 1e-9)
        return variances

    def start_variance(self) -> float | None:
        given = self.settings.start().level if self.settings.omega else None
        return super().start_variance() or given

    def simulate(self, steps: int, rng: np.random.Generator) -> Sample:
        settings = self.stored_settings() | {"learn": False}
        if not self.settings.omega:
            settings.setdefault("initial_variance", SIMULATED_VARIANCE)
            settings["omega"] = RsgarchSettings.model_validate(settings).start().omega
        return sample(type(self)(settings).template, self.input_count, steps, rng)

    def recursion_params(self, core: Rows) -> dict[str, Any]:
        settings = self.settings
        known = np.where(core["variance"] > 0, 1.0, np.nan)[:, None]
        params = {"omega": core["omega"] * known, "alpha": core["alpha"], "beta": core["beta"]}
        if settings.own_means:
            params["means"] = core["means"]
        if settings.transition == "markov":
            params["matrix"] = core["matrix"].reshape(len(core), settings.regimes**2)
        else:
            params |= {"probabilities": core["matrix"][:, 0], "decay": core["decay"] * known}
        return params | distribution_params(core["noise"], settings.dist)

    def recursion_detail(self, core: Rows) -> dict[str, Any]:
        return {
            "filtered": core["filtered"],
            "predicted": core["predicted"],
            "regime_variances": np.where(core["variance"][:, None] > 0, core["variances"], np.nan),
            "viterbi": decided(core["viterbi"], self.settings.viterbi_lag),
        }

    def blocks(self, variance: float, fine: bool) -> list[Block]:
        return regime_blocks(self.settings, variance)

    def write_params(self, cores: Rows, params: Params) -> NDArray[np.bool_]:
        """Write what `recursion.sweep_step` reads."""
        omega, alpha, beta = params["omega"], params["alpha"], params["beta"]
        n, means = self.settings.regimes, params.get("means", np.zeros(omega.shape))
        if self.settings.transition == "markov":
            rows = params["matrix"].reshape(-1, n, n)
        else:
            rows, cores["decay"] = params["probabilities"][:, None].repeat(n, 1), params["decay"]
        matrix = rows / rows.sum(axis=2, keepdims=True)
        level: Any = self.settings.initial_variance or 0.0
        if not level and (1 - alpha - beta).min() <= 1e-9:
            level = long_run_variance(omega, alpha, beta, means, matrix)[:, None]
        cores["omega"], cores["alpha"], cores["beta"], cores["means"] = omega, alpha, beta, means
        cores["matrix"], cores["predicted"] = matrix, stationary(matrix)
        cores["variances"] = self._first_variances(omega, alpha, beta, level)
        return alpha[:, 0] + beta[:, 0] < 1


class RSGARCH(Model, spec=RsgarchSpec):
    """Regime-switching GARCH: a hidden regime picks one of several GARCH equations [1].

    Choose it when a series moves abruptly between calm and turbulent spells, or to learn which
    spell it is in. It has no leverage effect. In regime ``k``, with the parallel recursions::

        e = means_k + sqrt(h_k) z,   h_k = omega_k + alpha_k (e_{-1} - means_k)² + beta_k h_{k,-1}

    The forecast is the variance of the mixture of the regimes. `detail` shows their probabilities
    and the Viterbi regime. From a cold start, regime 1 is the calmest.

    Parameters
    ----------
    regimes
        Their number, from 2 to 4 (default 2, or the length of a list such as ``omega``).
    transition
        How the next regime is drawn: by a ``"markov"`` chain (default), or with probabilities
        that are a ``"logistic"`` or ``"exponential"`` function of the last ``e²``.
    recursion
        ``"parallel"`` (default) gives each regime its own past variance [2]. With ``"gray"`` they
        share the mixture's mean and variance [3].
    own_means
        Whether each regime has a mean of its own, beside the shared one (default True).
    viterbi_lag
        How many steps late the Viterbi regime is decided, from 0 to 1,000 (default 10).
    omega, alpha, beta
        The GARCH coefficients, one for each regime (default: learned). Each ``beta`` must be
        below 1, and so must ``alpha + beta`` in regime 1.
    means
        The mean of each regime (default: learned). It needs ``omega`` or ``initial_variance``.
    matrix
        For a chain, the probability of going from each row's regime to each column's (default:
        learned, from 0.98 for staying).
    probabilities
        For the other transitions, each regime's probability after a residual of zero (default:
        learned, from equal ones).
    decay
        For the other transitions, how fast the probability of each regime after the first falls
        with ``e²`` (default: learned). It needs ``omega`` or ``initial_variance``.
    dist, nu
        The noise distribution, ``"t"`` (default), ``"normal"`` or ``"ged"``: see `Model`.
    learn, forgetting, initial_variance, mean, lags, regressors, mu, ar, coefficients
        As in every model: see `Model`.

    Examples
    --------
    Calm and turbulent spells alternate. The model gives the probability of the turbulent regime.

    >>> import numpy as np
    >>> import streamvol
    >>> rng, model = np.random.default_rng(1), streamvol.RSGARCH()
    >>> variances = model.learn_many(rng.normal(0, np.repeat([1, 4] * 5, 200)))
    >>> for volatility in (1, 4):
    ...     variances = model.learn_many(rng.normal(0, volatility, 50))
    ...     print(volatility, round(model.detail["filtered"][1], 1))
    1 0.0
    4 1.0

    References
    ----------
    [1] The model is Kaplunov's. docs/rsgarch.md says where this version departs from it.

    [2] Haas, M., Mittnik, S. and Paolella, M. S. (2004). A new approach to Markov-switching GARCH
    models. Journal of Financial Econometrics 2(4), 493-530.

    [3] Gray, S. F. (1996). Modeling the conditional distribution of interest rates as a
    regime-switching process. Journal of Financial Economics 42(1), 27-62.
    """
