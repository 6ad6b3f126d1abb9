"""Paper trading gets hedges, stops and interest from the core, also across restarts."""

import backtrader as bt
import pandas as pd
import pytest

from cointel_bt.errors import SettingError
from cointel_bt.paper import LiveBroker
from cointel_bt.paper._commands.review import review
from cointel_bt.policies._names import make_policy
from cointel_bt.trading import Rules
from tests.paper.support import first, trade
from tests.support import gappy_pair, run

RULES = {
    **{"window": 60, "hedge": "kalman", "stop_loss": 0.01, "max_holding": 12, "cooldown": 3},
    **{"interest": {"1999-01-01": 0.03, "2000-06-01": 0.05}, "loan_interest": 0.08},
}


@pytest.mark.parametrize(("strategy", "fill"), [("zscore", "next"), ("switching", "close")])
def test_a_replay_with_a_hedge_stops_and_interest_is_the_backtest(tmp_path, strategy, fill):
    pair, state, rules = gappy_pair(150, seed=3), tmp_path / "pair.db", {**RULES, "fill": fill}
    backtest = run(pair, strategy, **rules)
    stop = next(one for one in backtest.events if one.kind in ("stop_loss", "max_holding"))
    stopped = pair.times.searchsorted(stop.time)
    # It restarts on the bar of a stop, and again during the wait.
    for bars in (stopped + 1, stopped + 3, 150):
        trade(first(pair, bars), state, make_policy(strategy, {})[1], rules=Rules(**rules))
    found = review(state)
    for paper in (found.run, found.backtest):
        pd.testing.assert_frame_equal(paper.bars, backtest.bars, rtol=1e-9, check_dtype=False)
    assert found.run.events == backtest.events and backtest.bars.interest.sum() > 0


def test_a_plain_strategy_is_refused_the_rules_that_need_a_policy(tmp_path):
    cerebro = bt.Cerebro(stdstats=False)
    cerebro.broker = LiveBroker(
        gappy_pair(9), tmp_path / "pair.db", rules=Rules(window=0, stop_loss=0.1)
    )
    for feed in cerebro.broker.feeds():
        cerebro.adddata(feed)
    cerebro.addstrategy(bt.Strategy)
    with pytest.raises(SettingError, match="can take stop_loss"):
        cerebro.run()
