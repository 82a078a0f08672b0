import numpy as np
import pytest
from scipy import stats

from desq.reference import AR1
from desq.stats.spectrum import SHORTEST_SERIES, Periodogram


@pytest.mark.parametrize(("degree", "freedom"), [(1, 18), (2, 7), (3, 3)])
def test_degrees_of_freedom_are_heidelberger_and_welchs(degree, freedom):
    assert Periodogram.of(AR1(0).sample(1000, rng=1)).fit(degree).freedom == freedom


def test_the_shortest_series_leaves_a_degree_of_freedom():
    assert Periodogram.of(AR1(0).sample(SHORTEST_SERIES, rng=1)).fit(3).freedom >= 1


@pytest.mark.parametrize("degree", [2, 3])
@pytest.mark.parametrize("phi", [0, 0.8, -0.5])
def test_the_spectrum_at_zero_is_unbiased(phi, degree):
    rng = np.random.default_rng(2)
    runs = (AR1(phi).sample(4096, rng=rng) for _ in range(1000))
    found = [Periodogram.of(run).fit(degree).at_zero for run in runs]
    assert abs(np.mean(found) - (1 + phi) / (1 - phi)) < 4 * stats.sem(found)


@pytest.mark.parametrize("phi", [0, 0.9, 0.99])
def test_reach_is_the_integrated_correlation_time(phi):
    reach = Periodogram.of(AR1(phi).sample(400_000, rng=3)).reach()
    assert reach == pytest.approx((1 + phi) / (1 - phi), rel=0.3)  # 3 standard errors at 0.99


def test_reach_sees_a_cycle_whose_correlations_cancel():
    assert Periodogram.of(np.tile([0.0, 1.0, 1.0], 1000)).reach() > 500
    assert Periodogram.of(np.ones(100)).reach() == 1
