import json
import pickle

import numpy as np
import pytest
from arch.univariate.recursions import figarch_weights
from scipy import stats

import streamvol
from streamvol import InputError, SettingsError
from streamvol.models.registry import MODELS
from streamvol.offline import fit
from streamvol.offline.estimation.methods import mle
from streamvol.offline.estimation.optimise import maximise
from streamvol.offline.formatting import flattened

GARCH = {"omega": 0.1, "alpha": 0.1, "beta": 0.8}
PROCESSES = {
    "ewma": ({}, {"beta": 0.96}),
    "arch": ({"p": 2}, {"omega": 0.5, "alpha": [0.3, 0.2]}),
    "garch": ({"dist": "skewt"}, GARCH | {"nu": 6, "skew": -0.2, "mu": 0.3}),
    "gjr": ({"dist": "t"}, GARCH | {"alpha": 0.04, "gamma": 0.15, "nu": 7}),
    "egarch": ({}, {"omega": -0.4, "alpha": 0.2, "gamma": -0.1, "beta": 0.95}),
    "aparch": ({}, GARCH | {"alpha": 0.15, "gamma": 0.4, "delta": 1.3}),
    "figarch": ({}, {"omega": 0.05, "phi": 0.2, "d": 0.4, "beta": 0.45}),
    "tgarch": ({"dist": "t"}, GARCH | {"gamma": 0.1, "nu": 8}),
    "multirate": ({}, GARCH | {"alpha": [0.1, 0.1], "beta": 0.55, "gamma": 0.1, "delta": 0.1}),
    "har": ({"windows": [1, 10]}, {"omega": 0.3, "alpha": [0.2, 0.5]}),
    "sv": ({"leverage": True}, {"level": -9, "phi": 0.95, "sigma": 0.25, "rho": -0.5}),
    "rsgarch": (
        {"dist": "normal", "own_means": False},
        {
            "omega": [0.1, 2],
            "alpha": [0.15, 0.25],
            "beta": [0.5, 0.5],
            "matrix": [0.99, 0.01, 0.01, 0.99],
        },
    ),
}


def simulated(size=1500, seed=1):
    return streamvol.model("garch", **GARCH).simulate(size, seed).values


def first_forecast(model, v, omega=0, alpha=0, gamma=0, beta=0, delta=0, **others):
    """The forecast of a model for which every past variance and square is ``v``."""
    if model in ("ewma", "sv"):
        return v
    if model == "egarch":
        return np.exp(omega + beta * np.log(v))
    if model == "aparch":
        return (omega + (alpha + beta) * v ** (delta / 2)) ** (2 / delta)
    if model == "figarch":
        weights = figarch_weights(np.array([others["phi"], others["d"], beta]), 1, 1, 1000)
        return omega / (1 - beta) + weights.sum() * v
    if model == "rsgarch":
        _, leave_first, leave_second, _ = others["matrix"]
        levels = (omega + np.multiply(alpha, v)) / np.subtract(1, beta)
        return np.average(levels, weights=[leave_second, leave_first])
    persistence = np.sum(alpha) + gamma / 2 + beta + delta
    if model == "tgarch":  # Its recursion is in the mean absolute residual.
        nu = others["nu"]
        mean_size = 2 * stats.t(nu, scale=np.sqrt(1 - 2 / nu)).expect(lb=0)
        return (omega / mean_size + persistence * np.sqrt(v)) ** 2
    return omega + persistence * v


def test_every_model_has_a_process_here():
    assert set(PROCESSES) == set(MODELS) - {"auto"}


@pytest.mark.parametrize("model", PROCESSES)
def test_recovers_a_simulation(model):
    settings, truth = PROCESSES[model]
    values = streamvol.model(model, **settings, **truth).simulate(4000, 2).values
    start = {"initial_variance": 1e-4, "mean": "zero"} if model == "ewma" else {}
    found = fit(values, model, **settings, **start)
    params, errors = flattened(found.params), flattened(found.std_errors["hessian"])
    assert found.converged
    for name, value in flattened(truth).items():
        assert abs(params[name] - value) < 3.5 * errors[name], name
        assert errors[name] < max(0.3 * abs(value), 0.15), name

    frozen = streamvol.model(model, **found.settings | found.params | start, learn=False)
    assert found.variance == pytest.approx(frozen.learn_many(values)[-1], rel=1e-9, abs=0)
    expected = first_forecast(model, found.variance, **found.params)
    near = 2e-3 if model == "figarch" else 1e-9  # Its weights are approximated.
    assert found.to_model().forecast()[0] == pytest.approx(expected, rel=near, abs=0)
    warm = found.to_model(initial_variance=found.to_dict()["backcast"])
    assert warm.forecast()[0] == pytest.approx(found.variance, rel=1e-9, abs=0)


@pytest.mark.parametrize("model", ["garch", "gjr", "egarch", "tgarch"])
def test_the_likelihood_is_that_of_the_frozen_model(model):
    values = simulated()
    found = fit(values, model, dist="t", mean="zero", nu=9)
    frozen = streamvol.model(
        model, **found.settings, **found.params, learn=False, initial_variance=np.mean(values**2)
    )
    variances = np.append(frozen.forecast(), frozen.learn_many(values))
    expected = stats.t.logpdf(values, 9, scale=np.sqrt(variances[:-1] * 7 / 9)).sum()
    assert found.log_likelihood == pytest.approx(expected, abs=1e-8)
    assert found.variance == pytest.approx(variances[-1])


@pytest.mark.parametrize("factor", [1e-8, 0.01, 1e8])
@pytest.mark.parametrize("model", ["garch", "egarch"])
def test_units_do_not_matter(model, factor):
    values = simulated()
    plain, scaled = fit(values, model), fit(values * factor, model)
    assert scaled.log_likelihood == pytest.approx(
        plain.log_likelihood - 1500 * np.log(factor), abs=1e-6
    )
    assert scaled.variance == pytest.approx(plain.variance * factor**2, rel=1e-5, abs=0)
    assert scaled.params["beta"] == pytest.approx(plain.params["beta"], abs=1e-5)
    errors = scaled.std_errors["robust"]["mu"] / plain.std_errors["robust"]["mu"]
    assert errors == pytest.approx(factor, rel=1e-4, abs=0)


def test_readings_far_from_zero():
    from scipy.signal import lfilter

    readings = lfilter([1], [1, -0.7], simulated())
    near, far = fit(readings, lags=1), fit(1e6 + 1e-2 * readings, lags=1)
    for name in ("ar", "alpha", "beta"):
        assert far.params[name] == pytest.approx(near.params[name], abs=1e-5)


def test_a_given_parameter_is_held():
    free, held = fit(simulated()), fit(simulated(), beta=0.5, mu=0.0)
    assert (held.params["beta"], held.params["mu"], held.estimated) == (0.5, 0.0, 2)
    assert held.log_likelihood < free.log_likelihood
    assert held.std_errors["hessian"]["beta"] is None


def test_a_fit_of_sv_hands_on_its_reversion():
    held = {"phi": 0.9, "sigma": 0.2, "rho": 0.0, "drift": 0.04, "reversion": 0.1}
    assert fit(simulated(100), "sv", **held).to_model().settings["reversion"] == 0.1


def test_says_when_it_sits_on_a_bound():
    # Each large value is followed by a small one, which calls for a negative alpha.
    values = np.random.default_rng(0).normal(size=600) * np.tile([2, 0.5], 300)
    found = fit(values, "arch", p=2)
    assert found.params["alpha"][0] == 0
    assert found.detail["on_bound"] == ["alpha"]
    assert "alpha sits on a bound" in str(found)
    assert [error is None for error in found.std_errors["hessian"]["alpha"]] == [True, False]


def test_says_when_it_has_not_converged(monkeypatch):
    monkeypatch.setattr(mle, "maximise", lambda *given: maximise(*given[:4], limit=2))
    found = fit(simulated(), dist="skewt")
    assert not found.converged
    assert "has not converged" in str(found)


def test_auto_chooses_by_bic():
    values = streamvol.model("gjr", omega=0.1, alpha=0.0, gamma=0.35, beta=0.7).simulate(4000, 3)
    found = fit(values.values, "auto", dist="normal")
    bics = [row["bic"] for row in found.detail["candidates"]]
    assert found.model == "gjr"
    assert bics == sorted(bics)
    assert len(bics) == 5


def test_a_measured_disturbance():
    settings = {"m": 3, "p": 1, "q": 1}
    arma = {"mu": 0.5, "ar": [0.6], "ma": [0.9, 0.5, 0.2]}
    sample = streamvol.model("multirate", **settings, **arma, **GARCH).simulate(4000, 1)
    found = fit(sample.values, "multirate", x=sample.extra["disturbance"], **settings)
    for name, value in (arma | {"gain": 1}).items():
        assert found.params[name] == pytest.approx(value, abs=1e-6)
    assert sum(found.params["alpha"]) == pytest.approx(0.1, abs=0.05)
    assert found.params["beta"] == pytest.approx(0.8, abs=0.1)
    assert found.to_model().params["ma"] == pytest.approx(arma["ma"], abs=1e-6)


@pytest.mark.parametrize("seed", range(12))
def test_awkward_series_give_a_sound_fit(seed):
    rng = np.random.default_rng(seed)
    values = rng.standard_t(rng.choice([1, 3, 50]), rng.choice([40, 300]))
    values *= rng.random(len(values)) > rng.choice([0, 0.7])
    values[len(values) // 2 :] *= rng.choice([1, 1e3, 1e-3])
    found = fit(values, rng.choice(["garch", "gjr", "egarch"]), dist=rng.choice(["normal", "t"]))
    assert np.isfinite(found.log_likelihood)
    assert found.variance > 0
    assert json.loads(json.dumps(found.to_dict(), allow_nan=False))["params"] == found.params
    assert ("exactly zero" in " ".join(found.notes)) == (np.mean(values == 0) > 0.1)
    assert found.to_model(learn=False).forecast()[0] > 0


def test_a_fit_can_cross_processes():
    found = fit(simulated())
    assert pickle.loads(pickle.dumps(found)).to_dict() == found.to_dict()


@pytest.mark.parametrize(
    ("values", "options", "error", "words"),
    [
        ([1.0, 2.0], {}, InputError, "at least 20 steps"),
        ([3.0] * 100, {}, InputError, "does not vary"),
        ([3.0] * 100, {"model": "rsgarch"}, InputError, "every value is 3"),
        ([3.0] * 100, {"method": "sequential"}, InputError, "every value is 3"),
        ([1.0, -1.0] * 50, {"lags": 1}, InputError, "does not vary around its mean"),
        ([1e-99, 0.0] * 50, {}, InputError, "larger numbers"),
        ([1.0, 0.0] * 11, {"model": "auto"}, InputError, "for auto needs at least 28 steps"),
        ([1.0, np.nan] * 50, {}, InputError, "finite"),
        (None, {"x": np.ones(1500)}, InputError, "is constant"),
        (None, {"x": np.ones(3)}, InputError, "3 rows"),
        (None, {"regressors": 1}, InputError, "explanatory"),
        (None, {"model": "multirate", "m": 1, "x": np.ones(1500)}, InputError, "is constant"),
        (None, {"model": "multirate", "coupling": "tied", "beta": 0.5}, SettingsError, "no effect"),
        (None, {"method": "mel"}, SettingsError, "did you mean 'mle'"),
        (None, {"model": "gjr", "method": "whittle"}, SettingsError, "use mle, mcmc"),
        (None, {"sweeps": 100}, SettingsError, "option of the method mcmc"),
        (None, {"dits": "t"}, SettingsError, "did you mean 'dist'"),
        (None, {"model": "auto", "p": 2}, SettingsError, "not 'p'"),
        (None, {"method": "ls", "beta": 0.5}, SettingsError, "cannot hold beta"),
        (None, {"method": "monte-carlo", "dist": "t", "nu": 4}, SettingsError, "above 4"),
        (None, {"method": "mcmc", "leverage": True}, SettingsError, "leverage=false"),
        (None, {"method": "mcmc", "burn": 5000}, SettingsError, "burn must leave"),
        (None, {"method": "mcmc", "model": "garch", "prior": "ksc"}, SettingsError, "for sv"),
        (None, {"method": "gmm", "leverage": True}, SettingsError, "gmm fits sv with dist=normal"),
        (None, {"method": "gmm", "draws": 5}, SettingsError, "not of gmm"),
        (None, {"method": "indirect", "phi": 0.9}, SettingsError, "indirect cannot hold phi"),
        (None, {"method": "indirect", "p": 2}, SettingsError, "with p=1"),
        (None, {"method": "simulated", "components": 2}, SettingsError, "components=1"),
        (None, {"method": "simulated", "draws": 1}, SettingsError, "simulated option draws"),
        ([1.0, -2.0] * 50, {"method": "gmm"}, InputError, "gmm needs at least 200 steps"),
        ([1.0] + [0.0] * 300, {"method": "gmm", "mean": "zero"}, InputError, "other than zero"),
        (None, {"method": "sequential", "learn": False}, SettingsError, "learn=true"),
    ],
)
def test_refusals(values, options, error, words):
    with pytest.raises(error, match=words):
        fit(simulated() if values is None else values, **options)
