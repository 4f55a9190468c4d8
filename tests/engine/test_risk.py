import numpy as np
import pytest
from arch.univariate import GeneralizedError, Normal, SkewStudent, StudentsT

import streamvol
from tests.peers import breaches

pytestmark = pytest.mark.xdist_group("ewma")


@pytest.mark.parametrize("level", [0.6, 0.975, 0.999])
@pytest.mark.parametrize(
    ("peer", "law"),
    [
        (Normal(), {}),
        (StudentsT(), {"dist": "t", "nu": 4.3}),
        (SkewStudent(), {"dist": "skewt", "nu": 6.1, "skew": -0.27}),
        (SkewStudent(), {"dist": "skewt", "nu": 9.0, "skew": 0.52}),
        (GeneralizedError(), {"dist": "ged", "nu": 1.13}),
        (GeneralizedError(), {"dist": "ged", "nu": 3.3}),
    ],
)
def test_a_frozen_model_gives_its_laws_own_figures(level, peer, law):
    shape = list(law.values())[1:]
    quantile = peer.ppf(1 - level, shape)
    shortfall = -peer.partial_moment(1, quantile, shape) / (1 - level)
    engine = streamvol.Engine("ewma", set=law | {"learn": False}, input="return", risk=level)
    columns = engine.process(None, None, np.random.default_rng(0).standard_normal(500))
    volatility = columns["volatility"]
    assert columns["value_at_risk"] / volatility == pytest.approx(-quantile, abs=2e-3)
    assert columns["expected_shortfall"] / volatility == pytest.approx(shortfall, abs=2e-3)


def test_the_mean_lowers_the_loss():
    settings = {"mu": 0.5, "learn": False, "initial_variance": 1}
    columns = streamvol.Engine("ewma", set=settings, input="return").process(None, None, [1.5])
    assert columns["value_at_risk"][0] == pytest.approx(2.3263479 - 0.5)


@pytest.mark.parametrize("level", [0.95, 0.99])
@pytest.mark.parametrize("law", ["t", "skewed", "uniform", "mostly zero"])
def test_the_breach_rate_and_shortfall_hold_when_the_law_is_wrong(level, law):
    rng, size = np.random.default_rng(0), 100_000
    values = {
        "t": rng.standard_t(4, size),
        "skewed": 1 - rng.exponential(size=size),
        "uniform": rng.uniform(-1, 1, size),
        "mostly zero": rng.standard_normal(size) * (rng.random(size) < 0.4),
    }[law]
    columns = streamvol.Engine("ewma", input="return", risk=level).process(None, None, values)
    breached, steps = breaches(columns)
    assert breached / steps == pytest.approx(1 - level, rel=0.05)
    beyond = -values[1:] > columns["value_at_risk"][:-1]
    promised = columns["expected_shortfall"][:-1][beyond].mean()
    assert -values[1:][beyond].mean() == pytest.approx(promised, rel=0.04)
    assert (columns["expected_shortfall"] > columns["value_at_risk"]).all()
