"""Fits against published values, and against the package arch."""

import numpy as np
import pytest

from streamvol.offline import fit
from tests.offline.real import ARCH_FORMS, DISTS, INDICES, LAURENT, arch_fit, index_returns, values
from tests.series import returns_of

# Fiorentini, Calzolari and Panattoni: estimate, then Hessian, outer-product and robust errors.
BENCHMARK = {
    "mu": (-0.00619041, 0.00846212, 0.00843359, 0.00918935),
    "omega": (0.0107613, 0.00285271, 0.00132298, 0.00649319),
    "alpha": (0.153134, 0.0265228, 0.0139737, 0.0535317),
    "beta": (0.805974, 0.0335527, 0.0165604, 0.0724614),
}


@pytest.fixture(scope="module")
def mark(shared_data):
    return values(shared_data("daily/dem2gbp.csv"))


def test_garch_benchmark(mark):
    found = fit(mark)
    assert list(found.params) == list(BENCHMARK)
    for name, (estimate, *errors) in BENCHMARK.items():
        assert found.params[name] == pytest.approx(estimate, rel=1e-5)
        ours = [found.std_errors[kind][name] for kind in ("hessian", "outer_product", "robust")]
        assert ours == pytest.approx(errors, rel=1e-4)
    assert found.log_likelihood == pytest.approx(-1106.60788, abs=1e-5)
    assert found.aic == pytest.approx(2 * 1106.60788 + 8)
    assert found.bic == pytest.approx(2 * 1106.60788 + 4 * np.log(1974))
    assert found.converged
    assert not found.notes


def test_egarch_benchmark(mark):
    published = {"mu": -0.01168, "omega": -0.12634, "gamma": -0.03846, "alpha": 0.33306}
    assert fit(mark, "egarch").params == pytest.approx(published | {"beta": 0.91265}, rel=0.01)


def test_aparch_benchmark_of_laurent(shared_data):
    found = fit(values(shared_data("daily/nikkei_laurent.csv")), "aparch")
    assert list(found.params) == list(LAURENT)
    for name, (estimate, error) in LAURENT.items():
        assert found.params[name] == pytest.approx(estimate, rel=2e-3)
        assert found.std_errors["hessian"][name] == pytest.approx(error, rel=0.03)


@pytest.mark.parametrize(
    ("model", "dist", "near"),
    [("aparch", "normal", 0.05), ("figarch", "t", 0.3), ("garch", "ged", 1e-3)],
)
def test_the_later_likelihoods_are_those_of_arch(shared_data, model, dist, near):
    returns = index_returns(shared_data, "hangseng")
    ours = fit(returns, model, dist=dist, initial_variance=returns.var())
    assert ours.converged
    assert abs(ours.log_likelihood - arch_fit(returns, model, dist).loglikelihood) < near


def test_a_ged_fit_converges_on_a_cusp(shared_data):
    # A twenty-fifth of these returns are zero, and the mean is drawn onto them.
    returns = returns_of(shared_data("daily/shanghai.csv"))
    found = fit(returns, dist="ged")
    assert found.converged
    assert found.log_likelihood > fit(returns, dist="ged", mean="zero").log_likelihood - 0.01


@pytest.mark.parametrize("method", ["gmm", "indirect", "simulated"])
def test_sv_estimates_are_near_those_of_kim_shephard_and_chib(shared_data, method):
    pound = values(shared_data("reference/gbpusd_ksc.csv"))
    found = fit(pound - pound.mean(), "sv", method, mean="zero")
    errors = next(iter(found.std_errors.values()))
    assert found.converged
    for name, published, most in (("phi", 0.97779, 0.025), ("sigma", 0.15850, 0.06)):
        assert abs(found.params[name] - published) < 1.5 * errors[name] < 1.5 * most


def test_two_regime_benchmark(mark):
    found = fit(mark, "rsgarch", dist="normal", own_means=False)
    assert found.log_likelihood == pytest.approx(-971.911, abs=1e-3)
    assert found.params["beta"] == pytest.approx([0.9178, 0.3996], abs=1e-4)
    assert found.params["matrix"][::2] == pytest.approx([0.9109, 0.5947], abs=1e-4)


def test_sv_posterior_of_kim_shephard_and_chib(shared_data):
    pound = values(shared_data("reference/gbpusd_ksc.csv"))
    found = fit(pound - pound.mean(), "sv", "mcmc", mean="zero")
    means = found.detail["posterior"]["mean"]
    assert means["phi"] == pytest.approx(0.97779, abs=0.005)
    assert means["sigma"] == pytest.approx(0.15850, abs=0.02)
    assert means["scale"] == pytest.approx(0.64733, abs=0.05)
    assert found.converged


@pytest.mark.parametrize("model", ARCH_FORMS)
@pytest.mark.parametrize("index", INDICES.values())
def test_likelihood_is_that_of_arch(shared_data, index, model):
    returns = index_returns(shared_data, index)
    for dist in DISTS:
        ours = fit(returns, model, dist=dist, initial_variance=returns.var())
        assert ours.converged
        peer = arch_fit(returns, model, dist)
        assert ours.log_likelihood == pytest.approx(peer.loglikelihood, abs=1e-3)
        # At the same parameters, arch's forecast of the next step is ours.
        p = ours.params
        order = ("mu", "omega", "alpha", "gamma", "beta", "nu", "skew")
        ahead = peer.model.fix([p[name] for name in order if name in p]).forecast(horizon=1)
        assert ours.variance == pytest.approx(ahead.variance.iloc[-1, 0], rel=1e-9)


def test_autoregressive_mean_and_errors_are_those_of_arch():
    from arch import arch_model
    from arch.data import sp500

    returns = 100 * np.diff(np.log(sp500.load()["Adj Close"].to_numpy()))
    x = np.random.default_rng(0).normal(5, 2, (len(returns), 1))
    returns += 0.1 * x[:, 0]
    peer = arch_model(returns, x, mean="ARX", lags=2, dist="t").fit(disp="off", backcast=1.0)
    ours = fit(returns, x=x, lags=2, dist="t", initial_variance=1.0)
    assert ours.log_likelihood == pytest.approx(peer.loglikelihood, abs=0.01)
    gaps = np.hstack(list(ours.params.values())) - peer.params
    assert (np.abs(gaps) < 0.05 * peer.std_err).all()
    errors = np.hstack(list(ours.std_errors["robust"].values()))
    assert errors == pytest.approx(peer.std_err.to_numpy(), rel=0.02)
