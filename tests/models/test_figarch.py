import numpy as np
import pytest
from arch import arch_model
from arch.univariate.recursions import figarch_weights

import streamvol
from streamvol.models.common.model import state_of
from streamvol.offline import fit
from tests.series import daily, qlike

pytestmark = pytest.mark.xdist_group("figarch")

PARAMS = {"omega": 0.03, "phi": 0.2, "d": 0.45, "beta": 0.5}


def frozen(params, **settings):
    return streamvol.model("figarch", **params, **settings, learn=False)


@pytest.mark.parametrize("seed", range(12))
def test_the_weights_are_near_the_exact_ones(seed):
    shares = np.random.default_rng(seed).choice([0, 0.3, 0.7, 0.99], 2)
    d = (0.02, 0.2, 0.45, 0.8, 0.98, 1.0)[seed % 6]
    params = {"phi": (phi := shares[0] * (1 - d) / 2), "d": d, "beta": shares[1] * (d + phi)}
    exact = np.append(figarch_weights(np.array([*params.values()]), 1, 1, 1000), np.zeros(3000))
    ours = frozen(params, omega=1e-40, initial_variance=1e-40).learn_many(np.eye(1, 4000)[0])
    np.testing.assert_allclose(ours[:500], exact[:500], rtol=0.02, atol=1e-12)
    assert np.abs(ours - exact).sum() < 0.02 * exact.sum()


def test_frozen_it_follows_arch_and_forecasts_as_arch_does():
    values = frozen(PARAMS).simulate(3000, seed=1).values
    peer = arch_model(values, mean="Zero", vol="FIGARCH").fix(list(PARAMS.values()))
    model = frozen(PARAMS, initial_variance=peer.model.volatility.backcast(values))
    ours = np.concatenate([model.forecast(), model.learn_many(values)[:-1]])
    np.testing.assert_allclose(ours, peer.conditional_volatility**2, rtol=0.02)
    ahead = peer.forecast(horizon=100, reindex=False).variance.to_numpy()[-1]
    np.testing.assert_allclose(model.forecast(100), ahead, rtol=0.01)


def test_the_gradient_is_that_of_the_variance():
    def core_after(move):
        model = streamvol.model("figarch", **PARAMS, initial_variance=1.0)
        core = state_of(model).row["core"]
        core["scorer"]["theta"] += move
        # With this much information, learning stands still.
        core["scorer"]["information"] = core["scorer"]["prior"] = 1e30 * np.eye(4)
        model.learn_many(np.random.default_rng(0).standard_t(5, 800))
        return core[0]

    moves = 1e-6 * np.eye(4)
    slopes = [(core_after(m)["variance"] - core_after(-m)["variance"]) / 2e-6 for m in moves]
    assert core_after(0)["slope"] == pytest.approx(slopes, abs=1e-6)


def test_it_recovers_its_own_parameters():
    truth = {"omega": 0.1, "phi": 0.25, "d": 0.3, "beta": 0.35}
    values = frozen(truth, dist="t", nu=7).simulate(90_000, seed=1).values
    model = streamvol.model("figarch", dist="t", forgetting=1)
    model.learn_many(values)
    assert model.params == pytest.approx(truth | {"nu": 7}, rel=0.15)
    again = frozen(model.params, dist="t")
    again.learn_many(values[-5000:])
    np.testing.assert_allclose(again.forecast(20), model.forecast(20), rtol=1e-3)


@pytest.mark.parametrize(
    "held", [{"phi": 0.0}, {"phi": 0.45}, {"beta": 0.9}, {"beta": 0.8, "d": 0.7}]
)
def test_a_fit_that_holds_some_parameters_keeps_the_others_admissible(held):
    found = fit(frozen(PARAMS).simulate(1500, seed=2).values, "figarch", **held)
    assert found.converged
    assert found.params.items() >= held.items()
    assert found.to_model().forecast()[0] > 0


def test_it_beats_a_refitted_garch_on_daily_returns(shared_data):
    gaps = [
        qlike(values, streamvol.model("figarch").learn_many(values)) - peers["garch"]
        for _, values, peers in daily(shared_data)
    ]
    assert np.mean(gaps) < -0.005


@pytest.mark.parametrize(
    "settings", [{"d": 0.5, "phi": 0.3}, {"d": 0.2, "beta": 0.7}, {"phi": 0.4, "beta": 0.7}]
)
def test_a_negative_weight_is_refused(settings):
    with pytest.raises(streamvol.SettingsError, match="negative weight"):
        streamvol.model("figarch", **settings)
