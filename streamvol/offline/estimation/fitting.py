"""`fit`: checks that the model, the method and the options go together, and runs the method."""

from itertools import product
from typing import Any, NamedTuple

from streamvol.errors import InputError, SettingsError
from streamvol.models.common.fine import MAX_BOUNCE
from streamvol.models.common.settings import validated
from streamvol.models.registry import MODELS, check_name, model_spec
from streamvol.offline.estimation.likelihood import Likelihood
from streamvol.offline.estimation.methods.chains import ChainSettings
from streamvol.offline.estimation.methods.mle import fit_mle, zeros_note
from streamvol.offline.estimation.methods.sv_classical import add_continuous_time
from streamvol.offline.estimation.regression import MEAN_SETTINGS
from streamvol.offline.estimation.result import Fit
from streamvol.offline.series import Progress, Series, from_values, warn_of_prices
from streamvol.text import choices, quoted


class _Method(NamedTuple):
    """The models that a method can fit, and the options that it takes."""

    models: tuple[str, ...]  # The first is the default.
    options: tuple[str, ...] = ()


METHODS = {
    "mle": _Method(("garch", *(name for name in MODELS if name != "garch"))),
    "ls": _Method(("garch", "arch"), ("window",)),
    "whittle": _Method(("arch",)),
    "monte-carlo": _Method(("arch",), ("averaging", "draws", "seed")),
    "mcmc": _Method(("sv", "arch", "garch", "gjr", "egarch"), tuple(ChainSettings.model_fields)),
    "gmm": _Method(("sv",), ("seed",)),
    "indirect": _Method(("sv",), ("draws", "seed")),
    "simulated": _Method(("sv",), ("draws", "seed")),
    "viterbi": _Method(("rsgarch",)),
    "sequential": _Method(("tgarch",)),
}
OPTIONS = tuple(dict.fromkeys(name for method in METHODS.values() for name in method.options))

_CANDIDATES = ("garch", "gjr", "egarch", "tgarch", "sv")  # What fitting `auto` chooses among.
_DISTS = ("normal", "t", "skewt")


def fit(
    values: Any,
    model: str | None = None,
    method: str = "mle",
    *,
    x: Any = None,
    progress: Progress | None = None,
    **settings: Any,
) -> Fit:
    """Estimate a model's parameters from a whole series of returns or readings.

    A stream needs no fit, because every model learns as it runs. Fit one to read its parameters
    with their uncertainty, to compare models, or to start a stream without a warm-up.

    The default method maximises the log-likelihood::

        L = sum_t [ ln f(e_t / sqrt(h_t)) - ln(h_t) / 2 ]

    Here ``e_t`` is the value less its mean, ``h_t`` is the model's forecast of its variance, and
    ``f`` is the density of the noise. For ``sv`` and ``rsgarch``, whose state is hidden, each term
    is the log predictive density of the model's filter. docs/fit.md describes the other methods.

    Parameters
    ----------
    values
        The returns or readings, oldest first and in any units. Prices must be made into returns.
    model
        A name that `streamvol.model` takes. The default is the first that is listed for the method
        below. ``"auto"`` fits several models and returns the one with the lowest BIC.
    method
        One of these, with the models that it fits:

        - ``"mle"``: maximum likelihood (garch and every other model).
        - ``"ls"``: least squares on the squared residuals (garch, arch).
        - ``"whittle"``: Whittle's spectral estimator (arch).
        - ``"monte-carlo"``: least squares with simulated noise (arch).
        - ``"mcmc"``: the posterior mean (sv, arch, garch, gjr, egarch).
        - ``"gmm"``: the generalised method of moments (sv).
        - ``"indirect"``: indirect inference, with a GARCH as the auxiliary model (sv).
        - ``"simulated"``: the maximum of a particle filter's likelihood (sv).
        - ``"viterbi"``: Viterbi training on the likeliest path of regimes (rsgarch).
        - ``"sequential"``: one pass, with a bound on the mean squared error (tgarch).
    x
        A row of explanatory variables for each value, followed by any measured disturbances.
    progress
        Called as ``progress(done, total)`` during ``"mcmc"``, and while ``"auto"`` tries models.
    **settings
        The model's settings, such as ``dist="t"`` or ``lags=2``, and the options below. A parameter
        that is given, such as ``nu=5``, is held at that value. Unless it is set, the mean is a
        constant, or zero for rsgarch and for ``"sequential"``.
    window
        For ``"ls"`` on garch: use the mean of so many past squares in place of each past variance.
    averaging
        For ``"monte-carlo"``: ``"sample"`` (the default) minimises over all draws at once, and
        ``"parameter"`` averages an estimate from each.
    draws
        For ``"monte-carlo"``: the number of noise sequences, by default 200. For ``"indirect"``:
        the length of the simulated series in multiples of the data's, by default 20. For
        ``"simulated"``: the number of particles, by default 40.
    seed
        For the methods that draw random numbers: their seed, by default 0.
    sweeps
        For ``"mcmc"``: the length of each chain, by default 5,000.
    burn
        For ``"mcmc"``: the first sweeps, which are dropped. By default a tenth.
    chains
        For ``"mcmc"``: the number of chains, by default 1.
    prior
        For ``"mcmc"`` on sv: ``"ksc"`` (the default, after [3]), ``"normal"`` or ``"beta-gamma"``.
    sampler
        For ``"mcmc"`` on sv: ``"block"`` (the default) or ``"grid"``.

    Returns
    -------
    Fit
        The estimates and their standard errors. Check its ``converged`` and ``notes``.

    Raises
    ------
    InputError
        If the series is too short, is constant, or holds a value that is not finite.
    SettingsError
        If a setting is invalid, or the model, the method and the options do not go together.

    Examples
    --------
    >>> import streamvol
    >>> from streamvol.offline import fit
    >>> truth = streamvol.model("garch", omega=0.1, alpha=0.1, beta=0.8)
    >>> returns = truth.simulate(3000, seed=1).values
    >>> result = fit(returns, "garch")
    >>> {name: round(result.params[name], 2) for name in ("omega", "alpha", "beta")}
    {'omega': 0.1, 'alpha': 0.11, 'beta': 0.79}

    Hold a parameter, and estimate the rest:

    >>> held = fit(returns, "garch", mean="zero", beta=0.8)
    >>> held.estimated, round(held.params["alpha"], 2)
    (2, 0.11)

    References
    ----------
    [1] Berndt, E., Hall, B., Hall, R. and Hausman, J. (1974). Estimation and inference in nonlinear
    structural models. Annals of Economic and Social Measurement, 3(4), 653-665.

    [2] Bollerslev, T. and Wooldridge, J. M. (1992). Quasi-maximum likelihood estimation and
    inference in dynamic models with time-varying covariances. Econometric Reviews, 11(2), 143-172.

    [3] Kim, S., Shephard, N. and Chib, S. (1998). Stochastic volatility: likelihood inference and
    comparison with ARCH models. Review of Economic Studies, 65(3), 361-393.
    """
    series = from_values(values, x)
    warn_of_prices(series.values, settings)
    options = {name: settings.pop(name) for name in OPTIONS if name in settings}
    if series.inputs.shape[1] and "m" not in settings:
        settings.setdefault("regressors", series.inputs.shape[1])
    model = model_for(model, method, options)
    return fit_series(series, model, method, settings, options, progress)


def model_for(model: str | None, method: str, options: dict[str, Any]) -> str:
    """Return the model to fit, after checking that it and the options suit the method."""
    if method not in METHODS:
        raise SettingsError(f"there is no method {quoted(method)}; {choices(str(method), METHODS)}")
    served, taken = METHODS[method]
    model = check_name(model or served[0])
    if model not in served:
        others = ", ".join(name for name, other in METHODS.items() if model in other.models)
        raise SettingsError(
            f"the method {method} fits {', '.join(served)}; for {model} use {others}"
        )
    for name in options:
        if name not in taken:
            others = " or ".join(key for key, other in METHODS.items() if name in other.options)
            raise SettingsError(f"{name} is an option of the method {others}, not of {method}")
    return model


def fit_series(
    series: Series,
    model: str,
    method: str,
    settings: dict[str, Any],
    options: dict[str, Any],
    progress: Progress | None = None,
) -> Fit:
    """Fit a model to steps. The model and the options must have passed `model_for`."""
    # rsgarch has a mean in each regime, and a certificate holds for a mean that is known.
    has_mean = model == "rsgarch" or method == "sequential" or "m" in settings
    if not has_mean and not settings.keys() & MEAN_SETTINGS:
        settings = settings | {"mean": "constant"}
    _check_inputs(series, model, settings)
    # Most methods are imported only when needed, because together they take a second to load.
    if method == "mle":
        result = _by_likelihood(series, model, settings, progress)
    elif method == "viterbi":
        from streamvol.offline.estimation.methods.viterbi_training import fit_viterbi

        result = fit_viterbi(series, settings)
    elif method == "sequential":
        from streamvol.offline.estimation.methods.sequential import fit_sequential

        result = fit_sequential(series, settings)
    elif method == "mcmc":
        from streamvol.offline.estimation.methods.mcmc_garch import sample_garch
        from streamvol.offline.estimation.methods.mcmc_sv import sample_sv

        chain = validated(ChainSettings, options, "mcmc option")
        sample = sample_sv if model == "sv" else sample_garch
        result = sample(series, model, settings, chain, progress)
    elif method in ("gmm", "indirect"):
        from streamvol.offline.estimation.methods.sv_matching import MatchingSettings, fit_matching

        matching = validated(MatchingSettings, options, f"{method} option")
        result = fit_matching(series, method, settings, matching)
    elif method == "simulated":
        from streamvol.offline.estimation.methods import sv_simulated

        particles = validated(sv_simulated.SimulatedSettings, options, "simulated option")
        result = sv_simulated.fit_simulated(series, settings, particles)
    else:
        from streamvol.offline.estimation.methods.squares import SquaresSettings, fit_squares

        squares = validated(SquaresSettings, options, f"{method} option")
        result = fit_squares(series, model, method, settings, squares)
    if result.model == "sv":
        add_continuous_time(result)
    result.sampling = series.sampling
    result.notes += zeros_note(series)
    return result


def _check_inputs(series: Series, model: str, settings: dict[str, Any]) -> None:
    """Check that the series has as many inputs in each step as the settings call for."""
    of_inputs = {name: settings[name] for name in (*MEAN_SETTINGS, "m") if name in settings}
    parsed = model_spec("garch" if model == "auto" else model, of_inputs).settings
    wanted = parsed.regressors + (getattr(parsed, "m", None) or 0)
    if wanted != series.inputs.shape[1]:
        raise InputError(
            f"the settings call for {wanted} explanatory variable(s) or disturbance(s) in each "
            f"step, and the input has {series.inputs.shape[1]}"
        )


def _by_likelihood(
    series: Series, model: str, settings: dict[str, Any], progress: Progress | None
) -> Fit:
    if model == "auto":
        return _best_by_bic(series, settings, progress)
    if model == "har":
        settings = _measured_bounce(series) | settings
    if settings.get("m") is None:
        return fit_mle(series, model, settings)
    from streamvol.offline.estimation.methods.disturbance import fit_disturbed

    return fit_disturbed(series, settings)


def _measured_bounce(series: Series) -> dict[str, float]:
    """The bounce at which realised variances add up to the squared returns, if there are any.

    har's likelihood cannot tell it from the size of ``alpha``.
    """
    steps = series.steps[series.steps["fine_count"] > 1]
    squares, realised = (steps["value"] / steps["scale"]) ** 2, steps["realised"]
    if not (weight := squares @ (steps["fine_count"] - 1)):
        return {}
    excess = (realised / steps["scale"] ** 2 - squares).sum()
    return {"bounce": min(float(excess / weight), MAX_BOUNCE)}


def _best_by_bic(series: Series, settings: dict[str, Any], progress: Progress | None) -> Fit:
    """`auto` has no parameters of its own, so fitting it means choosing a model, by BIC."""
    if others := sorted(settings.keys() - {*MEAN_SETTINGS, "dist"}):
        raise SettingsError(
            f"fitting auto chooses among models, and takes only dist and the mean's settings, "
            f"not {quoted(others[0])}"
        )
    dists = [settings["dist"]] if "dist" in settings else _DISTS
    # No candidate has more parameters than this one, so it decides how many steps are needed.
    Likelihood(series, "gjr", settings | {"dist": dists[-1]}, "choosing a model for auto")
    pairs = [pair for pair in product(_CANDIDATES, dists) if pair != ("sv", "skewt")]
    fits = []
    for name, dist in pairs:
        fits.append(fit_mle(series, name, settings | {"dist": dist}))
        if progress:
            progress(len(fits), len(pairs))
    fits.sort(key=lambda one: (not one.converged, one.bic))
    facts = ("model", "log_likelihood", "aic", "bic", "converged")
    fits[0].detail["candidates"] = [
        {name: getattr(one, name) for name in facts} | {"dist": one.settings["dist"]}
        for one in fits
    ]
    fits[0].notes.append(f"{fits[0].model} has the lowest BIC of the candidates that converged.")
    return fits[0]
