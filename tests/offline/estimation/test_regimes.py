import numpy as np
import pytest

import streamvol
from streamvol.models.rsgarch.search import coordinates_of
from streamvol.offline import fit
from streamvol.offline.estimation.likelihood import Likelihood
from streamvol.offline.estimation.methods import mle, regimes
from streamvol.offline.series import from_values

pytestmark = pytest.mark.xdist_group("rsgarch")

TRUTH = {"omega": [0.1, 2], "alpha": [0.05, 0.1], "beta": [0.8, 0.7]}
FORMS = [
    {},
    {"recursion": "gray", "mean": "constant"},
    {"transition": "logistic", "dist": "normal"},
]


def simulated(size=400, seed=1, **truth):
    return streamvol.model("rsgarch", **TRUTH | truth).simulate(size, seed).values


def heights(params, values):
    omega, alpha, beta = (np.array(params[name]) for name in TRUTH)
    return (omega + alpha * np.mean(values**2)) / (1 - beta)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("alpha", [[0.05, 0.1], [0.05, 0.5]], ids=["stationary", "explosive"])
def test_the_likelihood_is_that_of_the_frozen_model(form, alpha):
    values = simulated(100)
    form = {name: value for name, value in form.items() if name != "mean"}
    found = fit(values, "rsgarch", **form, **TRUTH | {"alpha": alpha})
    model, total = streamvol.model("rsgarch", **found.settings, **found.params, learn=False), []
    for value in values:
        model.learn_one(value)
        total.append(model._state["core"]["log_density"][0])
    assert found.log_likelihood == pytest.approx(sum(total[1:]), abs=1e-9)
    assert found.variance == pytest.approx(model.forecast()[0])


@pytest.mark.parametrize("form", [*FORMS, {"regimes": 3}])
def test_probes_do_not_disturb_each_other_and_map_back_to_their_coordinates(form):
    likelihood = Likelihood(from_values(simulated(80)), "rsgarch", form)
    size = len(likelihood.labels)
    points = likelihood.starts[1] + 1e-3 * np.eye(size + 1, size, -1)
    for point, terms in zip(points, likelihood.terms(points), strict=True):
        np.testing.assert_allclose(likelihood.terms(point[None])[0], terms, rtol=1e-12)
        params = likelihood.params(point[None])
        back = coordinates_of(likelihood.settings, likelihood.mean.variance, params)
        assert likelihood.space.point(back) == pytest.approx(point[likelihood.split :])


@pytest.mark.parametrize(
    "held",
    [
        {},
        {"beta": [0.75, 0.75]},
        {"transition": "logistic", "beta": [0.75, 0.75], "alpha": [0.05, 0.05]},
    ],
)
def test_a_search_that_ends_with_the_regimes_swapped_is_put_in_order(monkeypatch, held):
    def from_the_wrong_side(likelihood):
        start = likelihood.starts[0].copy()
        start[:2] = start[1] * 3, start[0] / 3
        found = mle.maximise(likelihood.terms, start, likelihood.lower, likelihood.upper)
        swapped = {name: row[0] for name, row in likelihood.params(found.point[None]).items()}
        assert np.diff(heights(swapped, values)) < 0
        return found

    values = simulated()
    monkeypatch.setattr(mle, "best_optimum", from_the_wrong_side)
    found = fit(values, "rsgarch", **held)
    assert np.diff(heights(found.params, values)) > 0
    monkeypatch.undo()
    again = fit(values, "rsgarch", **found.settings, **found.params)
    assert again.log_likelihood == pytest.approx(found.log_likelihood)


def test_an_explosive_calm_regime_is_made_stationary_and_put_first():
    values = simulated(omega=[3, 0.01], alpha=[0, 0.12], beta=[0, 0.89], matrix="0.2,0.8,0.02,0.98")
    likelihood = Likelihood(from_values(values), "rsgarch", {"dist": "normal", "own_means": False})
    point = np.array([30, 1e-4, 0, 0.89, 0, 0.12, 0.2, 0.02])
    swapped = mle.Optimum(point, likelihood.terms(point[None]).sum(), True, point)
    assert regimes.regime_order(likelihood, point) is None
    found = mle.fit_at(
        likelihood, regimes.in_order(likelihood, likelihood.terms, swapped).point, "mle"
    )
    assert np.diff(heights(found.params, values)) > 0
    assert found.params["alpha"][0] + found.params["beta"][0] < 1
    assert found.log_likelihood > swapped.value


def test_held_parameters_that_differ_keep_their_regimes():
    assert fit(simulated(), "rsgarch", omega=[2, 0.1]).params["omega"] == [2, 0.1]
