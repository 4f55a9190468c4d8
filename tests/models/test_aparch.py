import numpy as np
import pytest
from arch.univariate import APARCH as ArchAPARCH

import streamvol
from streamvol.models.common.model import state_of
from tests.models.interpreter import interpreted
from tests.series import daily, qlike

pytestmark = pytest.mark.xdist_group("aparch")

ONE_LAG = {"omega": 0.04, "alpha": 0.12, "gamma": 0.4, "beta": 0.85, "delta": 1.3}
TWO_LAGS = ONE_LAG | {"alpha": [0.08, 0.05], "gamma": [0.5, -0.2], "beta": [0.5, 0.3]}
VALUES = np.random.default_rng(0).standard_t(4, 300) * (np.arange(300) % 17 > 0)


def frozen(params, **settings):
    return streamvol.model("aparch", **params, **settings, learn=False)


def assert_the_recursion_of_arch(params):
    order, model = np.size(params["alpha"]), frozen(params, initial_variance=2.0)
    theirs, bounds = np.empty(len(VALUES)), np.tile([1e-100, 1e100], (len(VALUES), 1))
    peer = ArchAPARCH(order, order, order)
    peer.compute_variance(np.hstack(list(params.values())), VALUES, theirs, 2.0, bounds)
    ours = np.concatenate([model.forecast(), model.learn_many(VALUES)[:-1]])
    np.testing.assert_allclose(ours, theirs, rtol=1e-10)


@pytest.mark.parametrize("delta", [0.3, 1.3, 3.0])
def test_frozen_it_is_the_recursion_of_arch(delta):
    assert_the_recursion_of_arch(ONE_LAG | {"delta": delta})


def test_two_lags_are_those_of_arch_and_forecast_as_gjr_does():
    with interpreted():
        assert_the_recursion_of_arch(TWO_LAGS)
        alpha, gamma = np.array(TWO_LAGS["alpha"]), np.array(TWO_LAGS["gamma"])
        as_gjr = {"alpha": alpha * (1 - gamma) ** 2, "gamma": 4 * alpha * gamma, "learn": False}
        gjr = streamvol.model("gjr", omega=0.04, beta=TWO_LAGS["beta"], **as_gjr)
        ours = frozen(TWO_LAGS | {"delta": 2}, dist="t", nu=5)
        for model in (gjr, ours):
            model.learn_many(VALUES)
        np.testing.assert_allclose(ours.forecast(30), gjr.forecast(30), rtol=1e-9)


@pytest.mark.parametrize("delta", [0.8, 1.4, 2.5])
def test_forecasts_are_the_mean_of_simulated_paths(delta):
    model, rng = frozen(ONE_LAG | {"delta": delta, "beta": 0.8}), np.random.default_rng(1)
    model.learn_one(-3.0)
    expected = model.forecast()
    powers = np.full(100_000, expected[0] ** (delta / 2))
    for z in rng.standard_normal((14, len(powers))):
        powers = 0.04 + (0.12 * (abs(z) - 0.4 * z) ** delta + 0.8) * powers
        expected.append(np.mean(powers ** (2 / delta)))
    np.testing.assert_allclose(model.forecast(15), expected, rtol=0.02)


def test_the_gradient_is_that_of_the_log_variance():
    def core_after(move):
        model = streamvol.model("aparch", **ONE_LAG, initial_variance=1.0)
        core = state_of(model).row["core"]
        scorer = core["fitter"]["scorer"]
        scorer["theta"] += move
        scorer["information"] = scorer["prior"] = 1e30 * np.eye(4)  # Learning then stands still.
        model.learn_many(VALUES)
        return core[0]

    moves = 1e-6 * np.eye(4)
    slopes = [(core_after(move)["log_h"] - core_after(-move)["log_h"]) / 2e-6 for move in moves]
    assert core_after(0)["slope"] == pytest.approx(slopes, abs=1e-6)


@pytest.mark.parametrize("law", [{}, {"dist": "skewt", "nu": 7.0, "skew": -0.25}])
def test_it_recovers_its_own_parameters(law):
    sample = frozen(ONE_LAG, **law).simulate(100_000, seed=1)
    model = streamvol.model("aparch", dist=law.get("dist", "normal"), forgetting=1)
    for part in np.split(sample.values, 2):
        model.learn_many(part)
    for name, near in {"alpha": 0.01, "gamma": 0.04, "beta": 0.01, "delta": 0.1}.items():
        assert model.params[name] == pytest.approx(ONE_LAG[name], abs=near)
    again = frozen(model.params, dist=law.get("dist", "normal"))
    again.learn_many(sample.values[-500:])
    np.testing.assert_allclose(again.forecast(20), model.forecast(20), rtol=2e-3)


def test_it_beats_a_refitted_gjr_on_daily_returns(shared_data):
    gaps = [
        qlike(values, streamvol.model("aparch", dist="t").learn_many(values)) - peers["gjr_t"]
        for _, values, peers in daily(shared_data)
    ]
    assert np.mean(gaps) < -0.005


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"gamma": 1}, "gamma must lie between"),
        ({"delta": 0}, "delta cannot be"),
        ({"alpha": -0.1}, "alpha must be from 0"),
        ({"beta": 1}, "sum below 1"),
        ({"alpha": 0.3, "beta": 0.9}, "unless omega is given"),
        ({"alpha": 0.1, "gamma": [0.1, 0.1]}, "p=1 needs 1 values of gamma"),
    ],
)
def test_a_bad_coefficient_is_named(settings, words):
    with pytest.raises(streamvol.SettingsError, match=words):
        streamvol.model("aparch", **settings)
