"""The correlation is learned, stays positive definite, and copes with keys that come and go."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import streamvol
from streamvol.joint import matrices
from streamvol.joint.correlation import Correlation
from tests.joint.records import correlation_in, equal, noise, records, whole

pytestmark = pytest.mark.xdist_group("joint")

TRUE = np.array([[1, 0.8, -0.5, 0], [0.8, 1, -0.3, 0], [-0.5, -0.3, 1, 0.4], [0, 0, 0.4, 1]])


def learned(z):
    made = Correlation()
    made.regroup(np.empty(0, int), z.shape[1])
    for row in z:
        made.learn(row)
        yield made


def test_the_inverse_and_the_filling_in_are_numpys():
    matrix, x = np.cov(noise(40, equal(7, 0.5)).T), np.arange(7.0)
    precision, missing, seen = np.tril(matrix), np.array([1, 4, 5]), [0, 2, 3, 6]
    matrices.invert(precision, np.empty(7))
    assert precision == pytest.approx(np.linalg.inv(matrix))
    matrices.fill_in(precision, x, *(room := matrices.room_to_fill(missing)))
    slopes = np.linalg.solve(matrix[np.ix_(seen, seen)], matrix[np.ix_(seen, missing)]).T
    assert x[missing] == pytest.approx(slopes @ x[seen])
    left = matrix[np.ix_(missing, missing)] - slopes @ matrix[np.ix_(seen, missing)]
    assert room[1] == pytest.approx(left)


def test_the_moments_are_exponentially_weighted():
    z = noise(600, TRUE).clip(-4, 4)
    *_, last = learned(z)
    expected = pd.Series(z[:, 0] * z[:, 1]).ewm(alpha=0.03, adjust=False).mean().iloc[-1]
    assert last.moments[0, 0, 1] == pytest.approx(expected, abs=1e-6)


def test_the_covariance_has_the_keys_variances_and_the_true_correlation():
    last = whole(records(noise(3000, TRUE, nu=6)), matrix=True)[-1]
    assert np.diag(last["covariance"]).tolist() == [1, 4, 9, 16]
    assert correlation_in(last) == pytest.approx(TRUE, abs=0.1)
    assert last["mean_correlation"] == pytest.approx((correlation_in(last).sum() - 4) / 12)


def test_a_change_of_correlation_is_followed():
    x = np.vstack([noise(1000, equal(6, 0.1)), noise(300, equal(6, 0.8), seed=1)])
    means = [record["mean_correlation"] for record in whole(records(x))]
    assert means[999] == pytest.approx(0.1, abs=0.07)
    assert means[-1] == pytest.approx(0.8, abs=0.1)


def test_missed_steps_do_not_weaken_the_correlation():
    x = noise(4000, TRUE)
    x[1:][np.random.default_rng(1).random((3999, 4)) < 0.3] = np.nan
    assert correlation_in(whole(records(x), matrix=True)[-1]) == pytest.approx(TRUE, abs=0.12)


def test_a_late_key_starts_like_the_others_and_a_stopped_one_expires():
    x = noise(900, equal(5, 0.6))
    x[:500, 0] = x[700:, 4] = np.nan
    found = whole(records(x, seconds=86_400), matrix=True)
    assert found[500]["keys"] == ["K01", "K02", "K03", "K04"]
    assert found[501]["keys"][-1] == "K00"
    assert correlation_in(found[501])[-1, :-1] == pytest.approx(0.6, abs=0.12)
    assert ["K04" in record["keys"] for record in found[719:721]] == [True, False]
    assert "K04" in whole(records(x, seconds=86_400), matrix=True, expire="never")[-1]["keys"]


def test_with_many_keys_it_beats_the_sample_correlation():
    true = equal(150, 0.3)
    true[:75, :75] = equal(75, 0.6)
    z = noise(400, true)
    *_, last = learned(z)

    def loss(forecast):
        return np.linalg.slogdet(forecast)[1] + np.trace(np.linalg.solve(forecast, true))

    assert loss(last.forecast) - loss(true) < 0.2 * (loss(np.corrcoef(z.T)) - loss(true))


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.integers(0, 10**6), st.integers(2, 70), st.sampled_from([0.0, 0.2, 0.7]))
def test_it_is_positive_definite_with_twins_flat_keys_and_more_keys_than_steps(seed, keys, gaps):
    rng = np.random.default_rng(seed)
    z = rng.standard_t(2, (50, keys))
    z[:, 1] = z[:, 0] * rng.choice([-1, 1])
    z[:, 2:][:, rng.random(keys - 2) < 0.2] = 0
    z[rng.random(z.shape) < gaps] = np.nan
    for made in learned(z):
        assert (made.forecast == made.forecast.T).all()
        assert np.linalg.eigvalsh(made.forecast)[0] > 1e-4


def test_twins_stay_positive_definite_for_good():
    *_, last = learned(noise(20_000, np.eye(1)).repeat(3, axis=1))
    assert 1e-4 < np.linalg.eigvalsh(last.forecast)[0] < 0.01


def test_later_records_change_no_earlier_one():
    x = noise(300, TRUE)
    first = whole(records(x), matrix=True)
    x[200:] *= -3
    assert whole(records(x), matrix=True)[:200] == first[:200]


def test_a_portfolio_has_the_variance_and_the_shares_of_the_matrix():
    weights = {"long": {"K03": 0.2, "K00": 0.8}, "hedged": {"K00": 2.0, "K01": -1.0}}
    last = whole(records(noise(300, TRUE)), matrix=True, weights=weights)[-1]
    for portfolio, (name, held) in zip(last["portfolios"], weights.items(), strict=True):
        w = np.array([held.get(key, 0) for key in last["keys"]])
        parts = dict(zip(last["keys"], w * (last["covariance"] @ w), strict=True))
        variance = sum(parts.values())
        assert portfolio["name"] == name
        assert portfolio["variance"] == pytest.approx(variance)
        assert portfolio["volatility"] == pytest.approx(variance**0.5)
        assert portfolio["shares"] == pytest.approx({key: parts[key] / variance for key in held})


@pytest.mark.parametrize(("nu", "scale", "level"), [(4, 1.0, 0.99), (None, 1.4, 0.95)])
def test_the_value_at_risk_holds_in_heavy_tails_and_with_wrong_variances(nu, scale, level):
    x = scale * noise(10_000, equal(3, 0.4), nu=nu)
    found = whole(records(x), weights={"K00": 1, "K01": 1, "K02": 1}, risk=level)[100:-1]
    at_risk, shortfall = (
        np.array([record["portfolios"][0][name] for record in found])
        for name in ("value_at_risk", "expected_shortfall")
    )
    losses = -(x @ [1, 2, 3])[101:]
    breached = losses > at_risk
    assert breached.mean() == pytest.approx(1 - level, rel=0.15)
    assert losses[breached].mean() == pytest.approx(shortfall[breached].mean(), rel=0.1)


def test_missed_steps_do_not_lower_the_value_at_risk():
    x, weights = noise(3000, equal(10, 0.6)), {f"K{i:02}": 1 for i in range(10)}
    x[1:][np.random.default_rng(1).random((2999, 10)) < 0.3] = np.nan
    found = [record["portfolios"][0] for record in whole(records(x), weights=weights)[1000:]]
    ratio = np.mean([one["value_at_risk"] / one["volatility"] for one in found])
    assert ratio == pytest.approx(2.33, rel=0.08)


def test_a_portfolio_has_no_figures_before_all_its_keys_have_come_and_readings_no_risk():
    x = noise(40, TRUE)
    x[:20, 0] = np.nan
    found = whole(records(x, reading=True), weights={"K00": 1, "K01": 1})
    assert set(found[20]["portfolios"][0].values()) == {"portfolio", None}
    assert found[21]["portfolios"][0]["variance"] > 0
    assert found[21]["portfolios"][0]["value_at_risk"] is None


@pytest.mark.xdist_group("auto")
def test_real_shares(shared_data):
    """The limits are those of a refitted DCC, and of an EWMA, on these days."""
    prices = pd.read_csv(shared_data("baskets/dow.csv.gz"), index_col="ts")
    ticks = prices.stack()
    given = streamvol.Engine().process(*map(ticks.index.get_level_values, (1, 0)), ticks)
    found = whole(given, matrix=True, weights=dict.fromkeys(prices, 1 / 29))[749:-1]
    x = np.log(prices[found[0]["keys"]]).diff().to_numpy()[751:]
    h = np.array([record["covariance"] for record in found])
    distance = np.einsum("ti,ti->t", x, np.linalg.solve(h, x[..., None])[..., 0])
    assert np.mean(np.linalg.slogdet(h)[1] + distance) / 29 < -8.01
    least = np.linalg.solve(h, np.ones_like(x)[..., None])[..., 0]
    assert np.sqrt(252 * np.mean(((least * x).sum(axis=1) / least.sum(axis=1)) ** 2)) < 0.1389
    at_risk = [record["portfolios"][0]["value_at_risk"] for record in found]
    assert 0.008 < np.mean(-x.mean(axis=1) > at_risk) < 0.012
