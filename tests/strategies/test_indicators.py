"""The indicators, in a strategy of the user's own."""

from dataclasses import replace

import backtrader as bt
import numpy as np
import pytest

from cointel_bt.errors import SettingError
from cointel_bt.feeds._backtrader import to_feeds
from cointel_bt.feeds._bars import take
from cointel_bt.strategies import FittedSpread, HalfLife, HedgeRatio, TargetWeights
from tests.strategies.plain import in_cerebro, ohlc
from tests.support import gappy_pair, run

PAIR = gappy_pair(130)


def lines_of(make, feeds):
    class Mine(bt.Strategy):
        def __init__(self):
            self.indicator, self.seen = make(self), {}

        def next(self):
            self.seen[self.datetime.date()] = [line[0] for line in self.indicator.lines]

    return in_cerebro(feeds, (Mine, {}))[0].seen


def table(make):
    return np.array(list(lines_of(make, to_feeds(PAIR)).values()))


@pytest.mark.parametrize(("policy", "settings"), [("adaptive", {}), ("zscore", {"entry": 1})])
def test_target_weights_are_the_backtests(policy, settings):
    rules = {"window": 60, "hedge": "beta", "max_holding": 9}
    found = table(lambda _: TargetWeights(policy=policy, **rules, **settings))
    expected = run(PAIR, policy, settings=settings, **rules).bars[["target_x", "target_y"]]
    assert found.any()
    np.testing.assert_allclose(found, expected)


def test_the_fitted_lines_are_those_that_control_trades_on():
    fit = run(PAIR, "control", window=60).signals
    spread, level, upper, lower = table(lambda _: FittedSpread(window=60)).T
    np.testing.assert_allclose(spread, np.log(PAIR.close[60:, 0] / PAIR.close[60:, 1]))
    # The model's spread z rests at (mu + kappa) / kappa.
    gap = np.log(fit.z * fit.kappa / (fit.mu + fit.kappa)) * np.where(fit.x_leads, 1, -1)
    np.testing.assert_allclose(spread - level, gap)
    assert (lower < level).all() and (level < upper).all()
    np.testing.assert_allclose(
        table(lambda _: HalfLife(window=60))[:, 0], 252 * np.log(2) / fit.kappa
    )
    hedge = run(PAIR, "zscore", window=60, hedge="beta").signals.hedge
    np.testing.assert_allclose(table(lambda _: HedgeRatio(window=60))[:, 0], hedge)


def test_feeds_with_different_holidays_are_matched_by_date():
    kept = np.arange(130) % 9 != 4
    feeds = [
        ohlc(PAIR.close[:, 0], dates=PAIR.times),
        ohlc(PAIR.close[kept, 1], dates=PAIR.times[kept]),
    ]
    seen = lines_of(lambda _: TargetWeights(window=60, max_gross=50), feeds)
    common = take(replace(PAIR, open=PAIR.close), kept)
    expected = run(common, "control", window=60, max_gross=50).bars.target_x
    np.testing.assert_allclose([seen[date.date()][0] for date in expected.index], expected)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda own: HalfLife(own.data0.close, own.data1.close), "needs two feeds"),
        (lambda _: TargetWeights(gama=-2), "gamma"),
    ],
)
def test_a_mistake_names_its_remedy(make, message):
    with pytest.raises(SettingError, match=message):
        table(make)
