import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from cointel_bt.errors import SettingError
from cointel_bt.model import GeneralisedSDE


def cir_law(theta, mu, sigma, start, years):
    scale = sigma**2 * (1 - np.exp(-theta * years)) / (4 * theta)
    return stats.ncx2(4 * theta * mu / sigma**2, start * np.exp(-theta * years) / scale, 0, scale)


# The process, its start, and its exact law after two years.
LAWS = {
    "normal": (GeneralisedSDE.normal(3), -1, stats.norm(-1, 3 * np.sqrt(2))),
    "lognormal": (
        GeneralisedSDE.lognormal(0.5, drift=0.3),
        10,
        stats.lognorm(0.5 * np.sqrt(2), scale=10 * np.exp(2 * (0.3 - 0.125))),
    ),
    "ou": (
        GeneralisedSDE.ou(1, -2, 0.5),
        1,
        stats.norm(-2 + 3 * np.exp(-2), 0.5 * np.sqrt((1 - np.exp(-4)) / 2)),
    ),
    "cir": (GeneralisedSDE.cir(1, 0.05, 0.2), 0.1, cir_law(1, 0.05, 0.2, 0.1, 2)),
    "cir touching zero": (GeneralisedSDE.cir(1, 0.04, 0.4), 0.0, cir_law(1, 0.04, 0.4, 0.0, 2)),
    # These two have settled into their stationary laws.
    "bounded": (GeneralisedSDE.bounded(4, 0.5, 1.0), -1, stats.beta(6, 2, -1, 2)),
    "follower": (GeneralisedSDE(theta=4, mu=2, sigma=1, alpha=1), 1, stats.invgamma(9, 0, 16)),
}


@pytest.mark.parametrize("name", LAWS)
def test_special_cases_follow_their_exact_laws(name):
    process, start, law = LAWS[name]
    ends = process.simulate(start, 105, paths=2000, bars_per_year=52)[:, -1]
    assert stats.kstest(ends, law.cdf).pvalue > 0.001


@given(
    theta=st.floats(0, 20),
    mu=st.floats(0, 1),
    sigma=st.floats(0.01, 3),
    alpha=st.sampled_from([0, 0.25, 0.5, 1]),
    beta=st.sampled_from([0, 0.5, 1]),
    start=st.floats(0, 1),
)
def test_paths_keep_within_their_bounds(start, **parameters):
    process = GeneralisedSDE(**parameters)
    values = process.simulate(start, 20, paths=5, bars_per_year=52)
    assert process.bounds[0] <= values.min() <= values.max() <= process.bounds[1]


def test_more_bars_or_paths_change_no_value():
    process = GeneralisedSDE.cir(40, 0.05, 0.5)
    few = process.simulate(0.1, 20, seed=4)
    assert process.simulate(0.1, 50, seed=4, paths=3)[:1, :20] == pytest.approx(few, rel=1e-12)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: GeneralisedSDE.normal(0), "sigma is 0"),
        (lambda: GeneralisedSDE(sigma=1, alpha=2), "alpha is 2"),
        (lambda: GeneralisedSDE.cir(1, -1, 1), "past its bound of 0"),
        (lambda: GeneralisedSDE.bounded(1, 2, 1), "past its bound of 1"),
        (lambda: GeneralisedSDE.bounded(1, 0, 1).simulate(1.5, 10), "start is 1.5"),
        (lambda: GeneralisedSDE.cir(1e9, 1, 1).simulate(1, 10), "too quick"),
        (lambda: GeneralisedSDE.ou(-500, 0, 1).simulate(1, 500), "1e100"),
    ],
)
def test_bad_settings_are_refused(make, message):
    with pytest.raises(SettingError, match=message):
        make()
