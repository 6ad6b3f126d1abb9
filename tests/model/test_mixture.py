import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from cointel_bt.errors import DataError
from cointel_bt.model import BandMixture, GeneralisedSDE


def test_bands_hold_equal_counts_and_their_own_moments():
    mixture = BandMixture.fit([30, 1, 10, 3, 14, 20], bands=3)
    assert mixture.edges.tolist() == [10, 20]
    assert mixture.weights == pytest.approx([1 / 3] * 3)
    assert mixture.means.tolist() == [2, 12, 25]
    assert mixture.deviations.tolist() == [1, 2, 5]
    assert mixture.band([-99, 10, 19, 99]).tolist() == [0, 1, 1, 2]
    assert mixture.cdf(12) == pytest.approx((1 + 0.5 + stats.norm.cdf(-2.6)) / 3)


@given(st.lists(st.integers(-5, 5), min_size=10), st.integers(1, 5))
def test_the_mixture_keeps_the_mean_and_variance_even_with_ties(values, bands):
    mixture = BandMixture.fit(values, bands=bands)
    assert mixture.weights @ mixture.means == pytest.approx(np.mean(values), abs=1e-12)
    square = mixture.weights @ (mixture.means**2 + mixture.deviations**2)
    assert square == pytest.approx(np.mean(np.square(values)))


def test_samples_follow_the_mixture_and_the_check_is_kolmogorovs():
    mixture = BandMixture.fit(np.random.default_rng(0).exponential(size=500))
    draws = mixture.sample(5000, seed=1)
    check, expected = mixture.check(draws), stats.kstest(draws, mixture.cdf)
    assert (check.distance, check.p_value) == pytest.approx((expected.statistic, expected.pvalue))
    assert check.p_value > 0.01 > mixture.check(draws + 0.2).p_value
    assert mixture.sample(10, seed=1).tolist() == draws[:10].tolist()


def test_more_bands_fit_a_skewed_diffusion_better_on_fresh_values():
    ends = GeneralisedSDE.lognormal(1.0).simulate(1, 2, paths=4000, bars_per_year=1)[:, -1]
    checks = [BandMixture.fit(ends[:2000], bands=n).check(ends[2000:]) for n in (1, 3, 20)]
    assert checks[0].distance == pytest.approx(checks[2].normal_distance)
    assert checks[0].distance > checks[1].distance > 0.04 > checks[2].distance


def test_equal_values_are_a_point_mass():
    assert BandMixture.fit([0.1] * 30).check([0.1] * 7).distance == 0


@pytest.mark.parametrize("values", [[], [1, 2, 3], [np.nan] * 20, [np.inf] * 20, ["a"] * 20])
def test_unusable_values_are_refused(values):
    with pytest.raises(DataError):
        BandMixture.fit(values)
