"""The GED in every model. Only ewma is compiled here, and the others in benchmarks/experiments."""

import numpy as np
import pytest
from scipy import integrate, stats

import streamvol
from streamvol.models.common import distributions, ged
from streamvol.models.registry import MODELS
from streamvol.models.rsgarch import noise as regime_noise
from streamvol.models.sv.observe import observe
from tests.models.interpreter import interpreted


def record(nu):
    return distributions.distribution_row("ged", nu).view(np.recarray)[0]


def peer(nu):
    return stats.gennorm(nu, scale=1 / stats.gennorm(nu).std())


def eta_slope(of_nu, nu):
    return (of_nu(0.25 / (0.25 / nu + 1e-6)) - of_nu(0.25 / (0.25 / nu - 1e-6))) / 2e-6


@pytest.mark.parametrize("nu", [0.55, 1.0, 2.0, 7.0])
def test_the_constants_and_scores_are_those_of_scipy(nu):
    law, theirs, z = record(nu), peer(nu), 1.3
    assert (law.t_mean_abs, law.kurtosis) == pytest.approx(
        (2 * theirs.expect(lb=0), theirs.moment(4))
    )
    distributions.learn_shape(law, z)
    by_eta = eta_slope(lambda nu: peer(nu).logpdf(z), nu)
    assert law.eta_score == pytest.approx(by_eta, rel=1e-6)
    log_density, tail = regime_noise.density(law, 2 * z, 4.0)
    w, by_inverse = regime_noise.slopes(law, z * z, tail)
    expected = (theirs.logpdf(z) - np.log(2), distributions.scale_score(law, z), by_eta)
    assert (log_density, w * z * z - 1, -by_inverse / law.eta**2) == pytest.approx(expected)
    for p in (0.001, 0.3, 0.6):
        loss = -theirs.ppf(p)
        figures = ged.tail_figures(np.array([law.eta]), p)[0]
        assert figures == pytest.approx([loss, theirs.expect(lb=abs(loss)) / p], rel=1e-6)


@pytest.mark.parametrize("nu", [0.8, 1.4, 3.0])
@pytest.mark.parametrize("e", [0.0, 0.4, -2.0, 9.0])
def test_the_sv_filter_weighs_a_residual_as_quadrature_does(nu, e):
    x = np.linspace(-6, 8, 4001)

    def joint(nu):
        return stats.norm.pdf(x, 0.2, 0.5) * peer(nu).pdf(e * np.exp(-x / 2)) * np.exp(-x / 2)

    def log_mass(nu):
        return np.log(integrate.trapezoid(joint(nu), x))

    seen, mean = observe(record(nu), e, 0.2, 0.25), np.average(x, weights=joint(nu))
    assert seen.log_density == pytest.approx(log_mass(nu), abs=1e-3)
    assert 0.2 + 0.25 * seen.slope == pytest.approx(mean, abs=2e-3)
    spread = np.average((x - mean) ** 2, weights=joint(nu))
    assert 0.25 + 0.25**2 * seen.curvature == pytest.approx(spread, rel=0.02)
    assert seen.eta_score == pytest.approx(eta_slope(log_mass, nu), rel=0.02, abs=0.01)


@pytest.mark.parametrize("name", MODELS)
def test_every_model_moves_its_shape_towards_that_of_the_data(name):
    values = peer(0.9).rvs(250, random_state=1)
    with interpreted():
        model = streamvol.model(
            name, dist="ged", nu=2, **{"members": "ewma"} if name == "auto" else {}
        )
        assert model.params["nu"] == 2
        variances = model.learn_many(values)
        assert 0.6 < model.params["nu"] < 1.6
        assert 0.5 < np.median(variances) < 2
        assert 0.3 < model.forecast(5)[-1] < 3


@pytest.mark.xdist_group("ewma")
@pytest.mark.parametrize("nu", [0.8, 1.5, 4.0])
def test_the_shape_is_recovered_from_every_start(nu):
    for seed in range(8):
        truth = streamvol.model("ewma", dist="ged", nu=nu, beta=0.99)
        model = streamvol.model("ewma", dist="ged", forgetting=1)
        model.learn_many(truth.simulate(20_000, seed).values)
        assert model.params["nu"] == pytest.approx(nu, rel=0.1)


@pytest.mark.xdist_group("ewma")
def test_a_spike_among_thin_tails_and_a_feed_of_zeros_do_no_lasting_harm():
    rng = np.random.default_rng(0)
    spiked = rng.uniform(-(3**0.5), 3**0.5, 8000)
    spiked[5000] = 1000
    for values in (spiked, rng.standard_normal(8000) * (rng.random(8000) < 0.25) * 2):
        variances = streamvol.model("ewma", dist="ged").learn_many(values)
        assert np.median(variances[-1000:]) == pytest.approx(1, rel=0.2)


@pytest.mark.parametrize("name", ["garch", "sv", "rsgarch", "tgarch"])
@pytest.mark.parametrize(("dist", "nu"), [("ged", 0.5), ("ged", 51), ("t", 1.5)])
def test_each_family_has_its_own_range_of_nu(name, dist, nu):
    with pytest.raises(streamvol.SettingsError, match="setting nu cannot be"):
        streamvol.model(name, dist=dist, nu=nu)
