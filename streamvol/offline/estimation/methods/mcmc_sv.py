"""The posterior of the stochastic-volatility model, with any number of lags."""

import math
from functools import partial
from typing import Any

import numpy as np
from pydantic import Field

from streamvol.models.common.settings import MAX_LAGS, Settings, validated
from streamvol.offline.estimation.likelihood import Likelihood
from streamvol.offline.estimation.methods import chains
from streamvol.offline.estimation.methods.mle import structural_settings
from streamvol.offline.estimation.methods.sv_chain import SvChain
from streamvol.offline.estimation.methods.sv_classical import classical_settings
from streamvol.offline.estimation.methods.sv_priors import PRIORS
from streamvol.offline.estimation.regression import Regression
from streamvol.offline.estimation.result import Fit
from streamvol.offline.series import Progress, Series, require_steps


class _Order(Settings):
    """Validates ``p`` alone, because the sampler allows more lags than the online model does."""

    p: int = Field(1, ge=1, le=MAX_LAGS)


def sample_sv(
    series: Series,
    model: str,
    settings: dict[str, Any],
    options: chains.ChainSettings,
    progress: Progress | None,
) -> Fit:
    """Sample the posterior of sv with normal noise and no leverage."""
    order = validated(_Order, {"p": settings.get("p", 1)}, "sv setting").p
    parsed = classical_settings("mcmc", settings | {"p": 1})
    mean = Regression(series, parsed)
    size, split = len(mean.rows), len(mean.labels)
    require_steps(size, 4 * (split + order + 2), "this sv model")
    name, sampler = options.prior or "ksc", options.sampler or "block"
    # The presets are stated for returns in percent, whichever units the data have.
    unit = 10.0 ** -round(math.log10(mean.variance) / 2)
    new_chain = partial(SvChain, mean, order, PRIORS[name], unit, sampler == "grid")
    flat = chains.run_chains(options, lambda rng: new_chain(rng).sweep, progress)
    points, level, phi, psi, sigma, ahead = np.hsplit(flat, np.cumsum([split, 1, 1, order - 1, 1]))
    draws = mean.params(points) | {"level": level, "phi": phi, "psi": psi, "sigma": sigma}
    draws = {name: values for name, values in draws.items() if values.size}
    params = chains.posterior_mean(draws)
    fit = Fit(
        model=model,
        method="mcmc",
        settings=structural_settings(parsed) | {"p": order},
        params=params,
        observations=size,
        estimated=split + order + 2,
        log_likelihood=None,
        variance=float(ahead.mean()),
    )
    if order <= 2:
        at_mean = Likelihood(series, model, fit.settings | params)
        fit.log_likelihood = float(at_mean.terms(at_mean.starts).sum())
    else:
        fit.notes.append("The online filter has at most two lags, so there is no log-likelihood.")
    draws["scale"] = np.exp(level / 2)
    return chains.summarise(fit, draws, options, prior=name, sampler=sampler, unit=unit)
