import backtrader as bt
import numpy as np
import pandas as pd
import pytest

from cointel_bt import strategies
from cointel_bt.engines._cerebro import Recorder
from cointel_bt.errors import DataError, SettingError
from cointel_bt.feeds import synthetic_pair
from cointel_bt.feeds._backtrader import to_feeds
from cointel_bt.policies._names import label_of
from tests.strategies.plain import feed, trade
from tests.support import REVERTING, Scripted, gappy_pair, run

PAIR = gappy_pair(200)
NAMED = [
    one
    for one in map(vars(strategies).get, strategies.__all__)
    if getattr(one, "policy_class", None)
]


def cerebro_with(feeds, **options):
    cerebro = bt.Cerebro(**options)
    for leg in feeds:
        cerebro.adddata(leg)
    return cerebro


def pandas_feeds():
    index = pd.DatetimeIndex(PAIR.times)
    frames = ({"open": PAIR.open[:, leg], "close": PAIR.close[:, leg]} for leg in (0, 1))
    return [bt.feeds.PandasData(dataname=pd.DataFrame(frame, index)) for frame in frames]


@pytest.mark.parametrize("strategy", NAMED)
def test_backtraders_own_figures_equal_ours(strategy):
    cerebro = cerebro_with(pandas_feeds())
    cerebro.addstrategy(strategy, window=100)
    cerebro.addanalyzer(bt.analyzers.TimeReturn)
    returns = list(cerebro.run()[0].analyzers[0].get_analysis().values())
    expected = run(PAIR, label_of(strategy.policy_class()), window=100, cash=10_000).bars.equity
    np.testing.assert_allclose(10_000 * np.cumprod(np.add(returns, 1))[100:], expected, rtol=1e-9)
    assert cerebro.broker.getvalue() == pytest.approx(expected.iloc[-1], rel=1e-9)


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
@pytest.mark.parametrize(("maxcpus", "optreturn"), [(1, True), (2, True), (2, False)])
def test_optstrategy_gives_each_settings_own_result(maxcpus, optreturn):
    # With two feeds, a standard observer has a class that no other process can unpickle.
    cerebro = cerebro_with(to_feeds(PAIR), maxcpus=maxcpus, optreturn=optreturn, stdstats=optreturn)
    cerebro.optstrategy(strategies.DynamicSwitchingStrategy, gamma=[-2, -20], window=150)
    cerebro.addanalyzer(Recorder)
    for (result,), gamma in zip(cerebro.run(), [-2, -20], strict=True):
        expected = run(PAIR, "switching", settings={"gamma": gamma}, window=150, cash=10_000)
        np.testing.assert_allclose(result.analyzers[0].run.bars.equity, expected.bars.equity)


def test_a_csv_feed_stamped_at_days_end_meets_a_pandas_feed(tmp_path):
    (tmp_path / "a.csv").write_text("date,close\n2024-01-01,100\n2024-01-02,101\n")
    absent = dict.fromkeys(["open", "high", "low", "volume", "openinterest"], -1)
    a = bt.feeds.GenericCSVData(dataname=tmp_path / "a.csv", dtformat="%Y-%m-%d", close=1, **absent)
    assert trade(a, feed([50, 52]), [(0.5, -0.5)]).shares == [50, -100]


def test_the_brokers_slippage_interest_and_cheat_on_close_are_honoured():
    def set_up(broker):
        broker.setcommission(commission=0.001, interest=0.365)
        broker.set_slippage_perc(0.002)
        broker.set_coc(True)

    done = trade(feed([100] * 3), feed([100] * 3), [(0.5, -0.5)], set_up=set_up)
    assert done.record.bars.costs.tolist() == pytest.approx([30, 4.99, 4.99])
    assert done.broker.getvalue() == pytest.approx(9_960.02)


@pytest.mark.parametrize(
    ("set_up", "message"),
    [
        (lambda broker: broker.setcommission(commission=2, margin=2000, mult=10), "futures"),
        (lambda broker: broker.setcommission(leverage=2), "leverage"),
        (lambda broker: broker.set_shortcash(False), "shortcash"),
        (lambda broker: broker.set_filler(bt.broker.fillers.FixedSize(size=1)), "filler"),
    ],
)
def test_joint_fills_are_refused_where_they_would_miscount(set_up, message):
    with pytest.raises(SettingError, match=message):
        trade(feed([1, 2]), feed([1, 2]), [], set_up=set_up, execution="joint")


def test_too_little_history_names_bars_found_needed_and_the_flag():
    cerebro = cerebro_with(synthetic_pair(REVERTING, bars=300))
    cerebro.addstrategy(strategies.ZScoreStrategy)
    with pytest.raises(DataError, match=r"300 common bars found, 506 needed.*--window"):
        cerebro.run()


def test_a_mistyped_param_gets_a_suggestion():
    cerebro = cerebro_with(to_feeds(PAIR))
    cerebro.addstrategy(strategies.StochasticControlStrategy, horizn=2)
    with pytest.raises(SettingError, match="Did you mean 'horizon'"):
        cerebro.run()


def test_one_feed_is_refused():
    cerebro = cerebro_with(to_feeds(PAIR)[:1])
    cerebro.addstrategy(strategies.ZScoreStrategy)
    with pytest.raises(SettingError, match="two feeds"):
        cerebro.run()


def test_without_an_analyzer_ruin_is_a_warning():
    cerebro = cerebro_with([feed([100, 100, 300, 300]), feed([100] * 4)])
    cerebro.addstrategy(strategies.PolicyStrategy, policy=Scripted([(-1, 0)]), window=0)
    with pytest.warns(RuntimeWarning, match="2024-01-03: Equity reached zero"):
        cerebro.run()


def final_value(strategy, set_up=lambda broker: None, **params):
    cerebro = cerebro_with(to_feeds(PAIR), stdstats=False)
    set_up(cerebro.broker)
    cerebro.addstrategy(strategy, window=60, **params)
    assert not [event for event in cerebro.run()[0].events if event.kind == "outside_change"]
    return cerebro.broker.getvalue()


@pytest.mark.parametrize(
    ("set_up", "params"),
    [
        (lambda broker: broker.setcommission(0.002), {}),
        (lambda broker: broker.set_slippage_perc(0.0015, slip_out=True), {"cost_bps": 5}),
    ],
)
def test_adaptive_allows_for_costs_that_are_set_on_the_broker(set_up, params):
    expected = final_value(strategies.AdaptiveStrategy, cost_bps=20)
    assert expected != 10_000
    assert final_value(strategies.AdaptiveStrategy, set_up, **params) == pytest.approx(expected)


def test_a_policy_is_told_of_fees_by_the_share_and_of_interest():
    told = []

    class Told(Scripted):
        def start(self, setup):
            told.extend([setup.rules.cost_bps, setup.rules.borrow_bps])

    def set_up(broker):
        fixed = bt.CommInfoBase.COMM_FIXED
        broker.setcommission(0.01, commtype=fixed, stocklike=True, interest=0.03)

    final_value(strategies.PolicyStrategy, set_up, policy=Told([(0.5, -0.5)]))
    assert told == pytest.approx([1e4 * (0.01 / PAIR.close[60]).mean(), 300])


@pytest.mark.filterwarnings("ignore::cointel_bt.errors.DataWarning")
def test_feeds_that_never_meet_are_not_blamed_on_a_short_history():
    frame = pd.DataFrame({"close": 10.0}, pd.date_range("2024-01-01", periods=5, freq="h"))
    zones = ("America/New_York", "Asia/Kolkata")
    cerebro = cerebro_with(bt.feeds.PandasData(dataname=frame.tz_localize(zone)) for zone in zones)
    cerebro.addstrategy(strategies.BuyAndHoldStrategy, window=0)
    with pytest.raises(DataError, match="5 and 5 bars, but only 0 distinct timestamps"):
        cerebro.run()
