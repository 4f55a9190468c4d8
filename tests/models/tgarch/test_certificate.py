"""The guaranteed sequential estimator. benchmarks/tgarch.py makes more and longer runs."""

import numpy as np
import pytest

import streamvol
from streamvol.models.common import distributions
from streamvol.models.tgarch import cycle, noise, weights
from tests.models.interpreter import interpreted
from tests.models.tgarch import reference
from tests.models.tgarch.reference import NORMAL, PROCESSES, STUDENT, certifier, series, vector

pytestmark = pytest.mark.xdist_group("tgarch")

OPENS_AT = 120
"""The driver's opening steps, and the wait for a unit."""
PLAIN = PROCESSES[1, 0.5]
NO_MEMORY = PROCESSES[1, 0.0]


def running(model):
    return model._state["core"]["cycle"][0]


def until(model, values, reached):
    """Learn values one by one until the cycle's record has reached a state. Return the rest."""
    for k, value in enumerate(values):
        model.learn_one(value)
        if reached(running(model)):
            return values[k + 1 :]
    raise AssertionError("the values ran out")


def certified(record):
    return record["certificate"]["standing"]


def estimating(record):
    return record["stage"] == cycle.ESTIMATING


def assert_matches_reference(process, x, accuracy):
    model = certifier(process, NORMAL, accuracy=accuracy)
    until(model, x, certified)
    detail, regression = model.detail, running(model)["regression"]
    estimate, steps, g = reference.first_cycle(
        x[OPENS_AT:] / detail["unit"],
        len(process["alpha"]),
        process.get("beta", []),
        detail["threshold"],
    )
    assert regression["ceiling"] == pytest.approx(g)
    assert detail["stopping_time"] == steps
    assert vector(detail["estimate"], detail["unit"]) == pytest.approx(estimate, abs=1e-6)
    assert reference.smallest(regression["matrix"]) == pytest.approx(detail["threshold"])


@pytest.mark.parametrize(
    "process",
    [PLAIN, PROCESSES[1, 0.9], NO_MEMORY, {**PROCESSES[2, 0.5], "omega": 0.1, "beta": [0.7]}],
)
def test_a_cycle_matches_the_slow_reference(process):
    assert_matches_reference(process, series(process, NORMAL, 1, 9000), 1)


@interpreted()
@pytest.mark.parametrize("beta", [[], [0.3, 0.25]])
def test_so_does_one_with_no_past_sigma_or_two(beta):
    process = {**PLAIN, "beta": beta}
    assert_matches_reference(process, series(process, NORMAL, 1, 3000), 1)


def test_the_certificate_sees_an_outlier_that_the_forecaster_clips():
    x = series(PLAIN, NORMAL, 2, 3000)
    rest = until(certifier(PLAIN, NORMAL), x, estimating)
    x[len(x) - len(rest) + 20] = 25
    assert_matches_reference(PLAIN, x, 0.5)


@pytest.mark.parametrize("law", [NORMAL, STUDENT], ids=["normal", "t"])
@pytest.mark.parametrize(("p", "beta"), PROCESSES)
def test_every_run_stops_within_the_bound(p, beta, law):
    runs, accuracy = (40, 0.05) if p == 1 else (3, 0.5)
    trials = [reference.trial(PROCESSES[p, beta], law, accuracy, seed) for seed in range(runs)]
    h = trials[0].threshold
    assert (h + 2 * p) / h**2 == pytest.approx(accuracy)
    # The bound is so cautious that a badly wrong estimate would meet it. docs/tgarch.md has errors
    # of at most a 37th of it.
    assert np.mean([trial.error for trial in trials]) <= accuracy / 20


@pytest.mark.parametrize("process", [PLAIN, PROCESSES[1, 0.9], NO_MEMORY])
@pytest.mark.parametrize("law", [NORMAL, STUDENT], ids=["normal", "t"])
def test_the_pilot_is_safe_and_not_wasteful(process, law):
    """Over all steps G would be thousands of times its ideal, and infinite for beta = 0."""
    ratios = []
    for seed in range(40):
        model = certifier(process, law, accuracy=1e-6)
        model.learn_many(series(process, law, seed, 2500))
        record = running(model)
        assert estimating(record)
        ideal = (reference.noise_square(law) - 1) * vector(process, record["unit"]).sum() ** 2
        ratios.append(record["regression"]["ceiling"] / ideal)
    assert np.mean(1 / np.array(ratios)) <= 1
    assert np.median(ratios) < 8


def test_a_pilot_over_all_steps_would_be_useless():
    x = series(PLAIN, NORMAL, 3, 3000)
    f = reference.regressors(x, 1, [0.5])[100:]
    ideal = vector(PLAIN, 1).sum() ** 2 * np.pi / 2
    assert np.mean((x[100:] / f.min(axis=1)) ** 2) > 200 * ideal


@pytest.mark.parametrize(
    ("dist", "nu", "skew"),
    [("normal", None, None), ("t", 4, None), ("skewt", 5, -0.5), ("ged", 1.5, None)],
)
def test_the_pilot_factor_bounds_its_expectation(dist, nu, skew):
    row = distributions.distribution_row(dist, nu, skew)
    z = distributions.draw(row, 30 * 20_000, np.random.default_rng(4)).reshape(-1, 30)
    eps = z / abs(z).mean()
    exact = np.var(abs(eps)) * np.mean(1 / np.square(eps).sum(axis=1))
    ratio = noise.pilot_factor(row.view(np.recarray)[0], 30) / exact
    assert ratio == pytest.approx(1, abs=0.01) if dist == "normal" else 1 < ratio < 4


def test_falls_carry_beta_with_a_plus_sign():
    x, truth = series(PLAIN, NORMAL, 5, 150_000), vector(PLAIN, 1)
    model = certifier(PLAIN, NORMAL, accuracy=0.002)
    model.learn_many(x)
    assert vector(model.detail["estimate"], 1) == pytest.approx(truth, abs=0.015)
    as_printed = reference.regressors(x[:10_000], 1, [0.5], sign=-1)
    assert abs(np.linalg.lstsq(as_printed, abs(x[:10_000]))[0] - truth).max() > 0.1


@interpreted()
def test_only_steps_that_raise_the_rank_get_weight_while_it_is_short():
    record = weights.regression_row(3, 10.0).view(np.recarray)[0]
    weights.open_regression(record, 4.0)
    for rise in (0, 0, 0, 0.5, 0.2, 0.9, 0, 0.4):
        weights.add_step(record, np.array([1.0, rise, 0]), 1.0)
    first, second = np.array([1, 0, 0]), np.array([1, 0.5, 0])
    expected = sum(np.outer(u, u) / np.sqrt(4 * u @ u) for u in (first, second))
    assert record.matrix == pytest.approx(expected)
    assert record.smallest == 0


def test_small_returns_stop_as_soon_as_large_ones():
    x = series(PLAIN, NORMAL, 6, 8000)
    large, small = certifier(PLAIN, NORMAL), certifier(PLAIN, NORMAL)
    large.learn_many(x)
    small.learn_many(x * 0.01)
    assert small.detail["certified"]
    assert small.detail["stopping_time"] == large.detail["stopping_time"]
    assert small.detail["unit"] == pytest.approx(large.detail["unit"] * 0.01)
    assert small.detail["estimate"]["omega"] == pytest.approx(
        large.detail["estimate"]["omega"] / 100
    )


def test_detail_follows_the_cycle_and_claims_nothing_early():
    model, seen = streamvol.model("tgarch"), []
    for part in series(PROCESSES[1, 0.9], STUDENT, 7, 12_000).reshape(-1, 20):
        model.learn_many(part)
        seen.append(model.detail)
        if seen[-1]["certified"]:
            break
    *early, last = seen
    assert tuple(dict.fromkeys(d["stage"] for d in early)) == cycle.STAGES
    progress = [d["progress"] for d in early]
    assert progress == sorted(progress)
    assert 0.9 < progress[-1] < 1
    for d in early:
        assert {d["bound"], d["unit"], d["stopping_time"], *d["estimate"].values()} == {None}
    assert (last["bound"], last["certificates"], last["stage"]) == (0.05, 1, "settling")
    # What was frozen for the cycle is what had been learned at its start, not since.
    opened = next(d for d in early if d["stage"] == "settling")["params"]
    assert (last["assumes"]["beta"], last["assumes"]["nu"]) == (opened["beta"], opened["nu"])
    assert "learned beta is exact; learned nu is exact" in last["assumes"]["conditions"]


def test_given_values_are_what_the_certificate_assumes():
    model = certifier(PLAIN, STUDENT)
    model.learn_many(series(PLAIN, STUDENT, 8, 20_000))
    assumes = model.detail["assumes"]
    assert (assumes["beta"], assumes["nu"]) == (0.5, 6)
    assert "given beta is exact; given nu is exact" in assumes["conditions"]


@pytest.mark.parametrize(
    "upset",
    [np.zeros(60), 1000 * series(PLAIN, NORMAL, 9, 110), 6 * series(PLAIN, NORMAL, 9, 3500)],
    ids=["flat", "restart", "drift"],
)
def test_data_that_leave_the_model_withdraw_the_certificate(upset):
    model = certifier(PLAIN, NORMAL, accuracy=0.02)
    until(model, series(PLAIN, NORMAL, 10, 30_000), certified)
    model.learn_many(upset)
    detail = model.detail
    assert (detail["certified"], detail["bound"], detail["certificates"]) == (False, None, 1)
    model.learn_many(upset.std() * series(PLAIN, NORMAL, 11, 60_000) if upset.any() else upset)
    assert model.detail["certified"] == upset.any()


def test_a_series_of_one_sign_is_never_certified():
    model = certifier(PLAIN, NORMAL, accuracy=1)
    assert np.isfinite(model.learn_many(abs(series(PLAIN, NORMAL, 12, 20_000)))).all()
    assert (model.detail["certified"], model.detail["stage"]) == (False, "pilot")


def test_a_change_is_signalled_and_a_steady_process_is_not():
    before = {"omega": 0.3, "alpha": [0.0], "gamma": [0.4], "beta": [0.5]}
    after = {"omega": 0.3, "alpha": [0.4], "gamma": [-0.4], "beta": [0.5]}
    model, signals = certifier(before, NORMAL, accuracy=0.003), []
    issued = running(model)["certificate"]
    for seed, process in enumerate([before] * 3 + [after] * 2, 1):
        for values, _ in reference.chunks(process, NORMAL, seed):
            model.learn_many(values)
            if issued["number"] == seed:
                break
        signals.append(model.detail["changed"])
    assert signals == [False, False, False, True, False]
