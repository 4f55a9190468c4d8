import numpy as np
import pytest
from arch.univariate import GeneralizedError, Normal, SkewStudent, StudentsT

from streamvol.models.common import distributions

Z = np.linspace(-6, 6, 41)
LAWS = [
    ("normal", Normal(), []),
    ("t", StudentsT(), [2.5]),
    ("t", StudentsT(), [30.0]),
    ("skewt", SkewStudent(), [5.0, -0.4]),
    ("skewt", SkewStudent(), [12.0, 0.6]),
    ("ged", GeneralizedError(), [1.2]),
    ("ged", GeneralizedError(), [2.3]),
]


def record(dist, *shape):
    return distributions.distribution_row(dist, *shape).view(np.recarray)[0]


@pytest.mark.parametrize(("dist", "peer", "shape"), LAWS)
def test_density_and_score_agree_with_arch(dist, peer, shape):
    def density(h):
        return peer.loglikelihood(shape, Z, np.full(len(Z), h), individual=True)

    law = record(dist, *shape)
    assert [distributions.log_density(law, z) for z in Z] == pytest.approx(density(1.0))
    slope = (density(np.exp(1e-6)) - density(np.exp(-1e-6))) / 1e-6
    assert [distributions.scale_score(law, z) for z in Z] == pytest.approx(slope, abs=1e-6)


@pytest.mark.parametrize("z", [-3.0, -0.2, 0.9, 5.0])
def test_shape_scores_are_the_slopes_of_the_density(z):
    def density(eta, skew):
        return distributions.log_density(record("skewt", 1 / eta, skew), z)

    law, d = record("skewt", 5.0, -0.3), 1e-6
    distributions.learn_shape(law, z)
    by_eta = (density(0.2 + d, -0.3) - density(0.2 - d, -0.3)) / (2 * d)
    by_skew = (density(0.2, -0.3 + d) - density(0.2, -0.3 - d)) / (2 * d)
    assert (law.eta_score, law.skew_score) == pytest.approx((by_eta, by_skew), abs=1e-5)


@pytest.mark.parametrize(("dist", "peer", "shape"), LAWS)
def test_draws_follow_the_distribution(dist, peer, shape):
    noise = distributions.draw(
        distributions.distribution_row(dist, *shape), 200_000, np.random.default_rng(0)
    )
    shares = np.array([0.01, 0.2, 0.5, 0.8, 0.99])
    found = (noise[:, None] < peer.ppf(shares, shape)).mean(axis=0)
    assert found == pytest.approx(shares, abs=0.003)
