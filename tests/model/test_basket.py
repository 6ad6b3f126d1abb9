import numpy as np
import pytest

from cointel_bt.errors import SettingError
from cointel_bt.model import Basket, Cointelation, _paths, simulate

LINK = Cointelation(0.05, 0.2, 0.15, 6.0, 0.5, level=1.2)


@pytest.mark.parametrize("kappa", [0.0, 2.0, 300.0])
def test_two_assets_are_the_pair(kappa):
    link = Cointelation(0.05, 0.2, 0.15, kappa, -0.4, level=2)
    expected = simulate(link, 300, seed=3, paths=2)
    assert Basket(link, 2).simulate(300, seed=3, paths=2) == pytest.approx(expected, rel=1e-10)


@pytest.mark.parametrize(("form", "parents"), [("star", (0, 0, 0)), ("chain", (0, 1, 2))])
def test_each_follower_obeys_the_link_towards_its_parent(form, parents):
    basket = Basket(LINK, 4, form)
    prices = basket.simulate(5000, paths=10)
    assert basket.parents == parents
    for asset, parent in enumerate(parents, 1):
        ratio = (prices[:, :-1, parent] / prices[:, :-1, asset]).ravel()
        returns = (prices[:, 1:, asset] / prices[:, :-1, asset] - 1).ravel()
        slope, intercept = np.polyfit(ratio, returns * 252, 1)
        assert -intercept == pytest.approx(LINK.kappa, rel=0.1)
        assert -slope / intercept == pytest.approx(LINK.level, rel=0.01)
        assert (returns - slope * ratio / 252).std() * 252**0.5 == pytest.approx(LINK.eta, rel=0.02)


@pytest.mark.parametrize(("form", "links"), [("star", 2), ("chain", 3)])
def test_correlation_fades_with_each_link_between_two_assets(form, links):
    returns = np.diff(np.log(Basket(LINK, 5, form).simulate(20_000)[0]), axis=0)
    assert np.corrcoef(returns[:, 1], returns[:, 4])[0, 1] == pytest.approx(0.5**links, abs=0.03)


def test_more_bars_or_paths_or_smaller_blocks_change_no_price(monkeypatch):
    basket = Basket(LINK, 3, "chain")
    few = basket.simulate(50, seed=1)
    monkeypatch.setattr(_paths, "_BLOCK", 100)
    assert basket.simulate(90, seed=1, paths=4)[:1, :50] == pytest.approx(few, rel=1e-12)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Basket(LINK, 1), "assets is 1"),
        (lambda: Basket(LINK, 3, "stra"), "Did you mean 'star'"),
        (lambda: Basket(0.5, 3), "Give a Cointelation"),
        (lambda: Basket(LINK, 3000).simulate(10**6), "number of prices"),
        (lambda: Basket(Cointelation(900, 1, 1, 1, 0), 3).simulate(500), "1e100"),
    ],
)
def test_bad_settings_are_refused(make, message):
    with pytest.raises(SettingError, match=message):
        make()
