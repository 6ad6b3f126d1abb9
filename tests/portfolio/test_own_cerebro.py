"""PortfolioStrategy in a user's own Cerebro, on Backtrader's own feeds."""

import backtrader as bt
import numpy as np
import pandas as pd
import pytest

from cointel_bt.errors import DataError, DataWarning, SettingError
from cointel_bt.feeds import universe_feeds
from cointel_bt.research import PairAnalyzer, PortfolioAnalyzer
from cointel_bt.strategies import PortfolioStrategy, ZScoreStrategy
from tests.portfolio.universes import QUICK, WINDOW, ragged, run

UNIVERSE = ragged(5)
EXPECTED = run(UNIVERSE, "peers", cash=10_000)
SETTINGS = {"window": WINDOW, **QUICK["peers"]}


def frames():
    index = pd.DatetimeIndex(UNIVERSE.times)
    return {
        name: pd.DataFrame({"open": UNIVERSE.open[:, at], "close": UNIVERSE.close[:, at]}, index)
        for at, name in enumerate(UNIVERSE.symbols)
    }


def pandas_feeds(prepare=pd.DataFrame.dropna):
    return [bt.feeds.PandasData(dataname=prepare(one), name=name) for name, one in frames().items()]


def traded(feeds, strategy=PortfolioStrategy, analyzer=PortfolioAnalyzer, modes=None, **params):
    cerebro = bt.Cerebro(**modes or {})
    for feed in feeds:
        cerebro.adddata(feed)
    cerebro.addstrategy(strategy, **params)
    cerebro.addanalyzer(analyzer)
    cerebro.addanalyzer(bt.analyzers.TimeReturn)
    return cerebro.run()[0]


def assert_as_batch(strategy):
    expected = EXPECTED.bars["equity"]
    np.testing.assert_allclose(strategy.analyzers[0].result.equity["peers"], expected, rtol=1e-9)
    returns = list(strategy.analyzers[1].get_analysis().values())
    np.testing.assert_allclose(10_000 * np.cumprod(np.add(returns, 1))[WINDOW:], expected, 1e-9)


@pytest.mark.parametrize("modes", [{}, {"runonce": False}, {"preload": False}, {"exactbars": -1}])
@pytest.mark.parametrize("prepare", [pd.DataFrame.dropna, pd.DataFrame.copy], ids=["absent", "nan"])
def test_ragged_feeds_give_the_batch_result_and_backtraders_figures_agree(modes, prepare):
    feeds, modes = pandas_feeds(prepare), {"stdstats": False, **modes}
    assert_as_batch(traded(feeds, modes=modes, members=UNIVERSE.members, **SETTINGS))


def test_our_feeds_bring_their_members():
    assert_as_batch(traded(universe_feeds(UNIVERSE), **SETTINGS))


@pytest.mark.parametrize("preload", [True, False])
def test_feeds_stamped_at_midnight_and_at_the_sessions_end_share_their_bars(tmp_path, preload):
    feeds = pandas_feeds()
    for at, (name, frame) in list(enumerate(frames().items()))[::2]:
        frame.dropna().to_csv(tmp_path / name)
        absent = dict.fromkeys(("high", "low", "volume", "openinterest"), -1)
        feeds[at] = bt.feeds.GenericCSVData(
            dataname=str(tmp_path / name), name=name, dtformat="%Y-%m-%d", close=2, **absent
        )
    assert_as_batch(traded(feeds, modes={"preload": preload}, members=UNIVERSE.members, **SETTINGS))


def test_a_subclass_is_told_of_every_order():
    class Watching(PortfolioStrategy):
        def __init__(self, **settings):
            super().__init__(**settings)
            self.fills = []

        def notify_order(self, order):
            self.fills.append((order.data._name, order.executed.size))

    fills = traded(universe_feeds(UNIVERSE), Watching, **SETTINGS).fills
    told = pd.DataFrame(fills).groupby(0)[1].agg(["sum", "count"])
    assert told["count"].sum() == len(EXPECTED.orders)
    np.testing.assert_allclose(told["sum"], EXPECTED.symbols["shares"][told.index], atol=1e-9)


def test_a_subclass_with_an_init_of_its_own_still_has_its_settings():
    class Forgetful(PortfolioStrategy):
        def __init__(self):
            self.own = 1

    assert_as_batch(traded(universe_feeds(UNIVERSE), Forgetful, **SETTINGS))


@pytest.mark.parametrize("policy", ["distance", "zscore"])
@pytest.mark.parametrize("amount", [90_000, -5_000])
def test_positions_follow_a_deposit_or_a_withdrawal(policy, amount):
    class Saving(PortfolioStrategy):
        def prenext(self):
            if len(self) == WINDOW + 15:
                self.broker.add_cash(amount)

        next = prenext

    def weights(strategy):
        feeds, settings = universe_feeds(UNIVERSE), {"window": WINDOW, **QUICK[policy]}
        result = traded(feeds, strategy, policy=policy, **settings).analyzers[0].result
        return result.weights[policy].iloc[22:40]

    expected = weights(PortfolioStrategy)
    assert expected.abs().max(axis=None) > 0.05
    np.testing.assert_allclose(weights(Saving), expected, atol=0.005)


def test_a_repeated_date_and_a_zero_close_are_named_and_not_traded():
    def spoilt(frame):
        frame = frame.dropna()
        frame.iloc[-3] = 0.0
        return pd.concat([frame.iloc[:20], frame.iloc[19:]])

    feeds = pandas_feeds()
    feeds[5] = pandas_feeds(spoilt)[5]
    with pytest.warns(DataWarning) as caught:
        result = traded(feeds, **SETTINGS).analyzers[0].result
    assert ["repeated date" in str(one.message) for one in caught] == [True, False]
    assert result.orders["price"].min() > 0


@pytest.mark.parametrize(
    ("params", "error", "message"),
    [
        ({"half_lfe": 3}, SettingError, "Did you mean 'half_life'"),
        ({"groups": {"IBM": "Tech"}}, SettingError, "No feed has the name"),
        ({"modes": {"exactbars": 1}}, SettingError, "Leave exactbars out"),
        ({"window": 300}, DataError, "Too little history"),
        ({"analyzer": PairAnalyzer}, SettingError, "Add PortfolioAnalyzer"),
        ({"strategy": ZScoreStrategy}, SettingError, "Add PairAnalyzer"),
    ],
)
def test_mistakes_are_explained(params, error, message):
    with pytest.raises(error, match=message):
        traded(pandas_feeds(), **params)


def test_two_feeds_of_one_name_are_refused():
    with pytest.raises(SettingError, match="2 feeds are named 'A1'"):
        traded([*pandas_feeds(), pandas_feeds()[0]])
