"""gmm, indirect and simulated. benchmarks/experiments measures their errors over many series."""

import math

import numpy as np
import pytest
from scipy import stats

import streamvol
from streamvol.offline import fit
from streamvol.offline.estimation.methods import sv_matching
from streamvol.offline.estimation.methods.sv_simulated import SimulatedLikelihood
from streamvol.offline.series import from_values

TRUTH = {"level": -7.36, "phi": 0.95, "sigma": 0.26}
METHODS = ("gmm", "indirect", "simulated")


def simulated(size, **settings):
    return streamvol.model("sv", **TRUTH, **settings).simulate(size, seed=2).values


@pytest.fixture(autouse=True)
def _fewer_replicas(monkeypatch):
    monkeypatch.setattr(sv_matching, "_REPLICAS", 60)


@pytest.mark.parametrize(
    ("method", "size", "options"),
    [("gmm", 20_000, {}), ("indirect", 6000, {"draws": 5}), ("simulated", 3000, {"draws": 20})],
)
def test_recovers_a_simulation(method, size, options):
    found = fit(0.3 + simulated(size), "sv", method, **options)
    errors = next(iter(found.std_errors.values()))
    assert found.converged
    assert not found.notes
    assert found.params["mu"] == pytest.approx(0.3, abs=0.002)
    for name, most in {"level": 0.15, "phi": 0.015, "sigma": 0.04}.items():
        assert abs(found.params[name] - TRUTH[name]) < 3 * errors[name] < 3 * most
    assert found.to_model().params["phi"] == found.params["phi"]


@pytest.mark.parametrize("method", METHODS)
def test_the_seed_fixes_the_result_and_units_do_not_matter(method):
    values = simulated(2000 if method == "gmm" else 400)
    first, scaled, other = (
        fit(values * unit, "sv", method, mean="zero", seed=seed).params
        for unit, seed in ((1, 1), (1024, 1), (1, 2))
    )
    assert scaled == pytest.approx(first | {"level": first["level"] + math.log(2**20)}, abs=1e-6)
    assert 1e-6 < abs(other["sigma"] - first["sigma"]) < 0.1


def test_the_expected_moments_are_those_of_the_model():
    expected = sv_matching._expected_moments(np.array([-7.36, 0.95, 0.26 / (1 - 0.95**2) ** 0.5]))
    assert sv_matching._moments(simulated(1_000_000)) == pytest.approx(expected, abs=0.015)


def by_a_fine_grid(values, rho, nu):
    """The log-likelihood and the next variance."""
    x = np.linspace(-5, 5, 301)
    noise = stats.t(nu, scale=(1 - 2 / nu) ** 0.5) if nu else stats.norm()
    belief, total = stats.norm.pdf(x, 0, 0.26 / (1 - 0.95**2) ** 0.5) / 30, 0.0
    for e in values:
        u = e / (size := np.exp((x - 7.36) / 2))
        belief *= noise.pdf(u) / size
        total += np.log(belief.sum())
        lean = 0.26 * rho * u * (np.sqrt((nu + 1) / (nu - 2 + u * u)) if nu else 1)
        free = 0.26 * (1 - rho**2) ** 0.5
        moves = np.exp(-(((x[:, None] - 0.95 * x - lean) / free) ** 2) / 2)
        belief = moves @ belief / (belief.sum() * 30 * free * (2 * np.pi) ** 0.5)
    return total, belief @ np.exp(x - 7.36)


@pytest.mark.parametrize(("rho", "nu"), [(0.0, None), (-0.6, 7)])
def test_the_simulated_likelihood_is_the_exact_one(rho, nu):
    settings = {"rho": rho, "dist": "t" if nu else "normal", "nu": nu}
    values = simulated(150, **settings)
    likelihood = SimulatedLikelihood(from_values(values), "sv", TRUTH | settings)
    likelihood.draw(40, np.random.default_rng(0))
    found, (total, variance) = likelihood.run(likelihood.starts), by_a_fine_grid(values, rho, nu)
    assert found["terms"].sum() == pytest.approx(total, abs=0.02)
    assert found["next"][0] == pytest.approx(variance, rel=2e-3)


def test_too_few_particles_are_reported():
    found = fit(simulated(400), "sv", "simulated", draws=2, mean="zero")
    assert not found.converged
    assert "Give more than 2 draws" in found.notes[-1]


@pytest.mark.parametrize(("method", "growth"), [("gmm", 1), ("indirect", 1e6)])
def test_a_series_that_the_model_cannot_match_is_reported(method, growth):
    values = np.random.default_rng(0).uniform(-1, 1, 500) * np.geomspace(1, growth, 500)
    found = fit(values, "sv", method, mean="zero")
    assert not found.converged
    assert "has not converged" in str(found)


def test_gmm_rejects_tails_that_the_model_lacks():
    found = fit(simulated(10_000, dist="t", nu=4), "sv", "gmm")
    assert found.detail["j_test"]["p_value"] < 0.001
    assert "do not agree with this model" in str(found)


def test_the_continuous_model_has_the_fitted_one_as_its_samples():
    found = fit(simulated(300), "sv", **TRUTH, leverage=False)
    rate, half_life, vol_of_vol = found.detail["continuous"].values()
    decay = (1 - rate / 1e4) ** np.arange(10_001)  # One step, in Euler's small ones.
    assert decay[-1] == pytest.approx(0.95)
    assert vol_of_vol * np.mean(decay**2) ** 0.5 == pytest.approx(0.26, rel=1e-5)
    assert 0.95**half_life == pytest.approx(0.5)
    assert "half-life 13.51" in str(found)
    backwards = fit(simulated(300), "sv", **TRUTH | {"phi": -0.5}, leverage=False)
    assert backwards.detail["continuous"] is None
