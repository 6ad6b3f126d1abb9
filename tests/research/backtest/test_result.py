import json
import pickle
from dataclasses import dataclass
from pathlib import Path

import backtrader as bt
import empyrical
import numpy as np
import pandas as pd
import pytest

from cointel_bt import backtest, compare
from cointel_bt.engines import run_batch
from cointel_bt.engines._choice import run_pair
from cointel_bt.errors import DataError, OutputError, SettingError
from cointel_bt.feeds._backtrader import to_feeds
from cointel_bt.policies import ZScore
from cointel_bt.research import PairAnalyzer, _outputs
from cointel_bt.research._backtest.result import result_of
from cointel_bt.research._backtest.series import yearly_returns
from cointel_bt.strategies import ZScoreStrategy
from cointel_bt.trading import Rules
from tests.research.handmade import (
    Fixed,
    comparison,
    hostile_comparison,
    pair_of,
    reverting_pair,
    walks,
)

RUINOUS = pair_of([[100, 100], [100, 100], [400, 100], [300, 100], [300, 100]])


def test_metrics_of_a_ledger_worked_by_hand():
    # Decided at 100 and 50: 4 shares of A, and 8 short of B. They fill one bar later, for 0.88.
    class Once(Fixed):
        def decide(self, bar):
            return (0.4, -0.4) if bar.index == 0 else None

    pair = pair_of([[100, 50], [110, 55], [100, 55], [130, 50]])
    rules = Rules(cash=1000, cost_bps=10, borrow_bps=365, window=0, bars_per_year=3)
    metrics = backtest(pair, Once(), rules=rules).statistics.iloc[0]
    expected = {
        "profit_x": 80,
        "profit_y": 40,
        "trading_costs": 0.88,
        "borrow_fees": 0.088,
        "costs": 0.968,
        "total_return": 0.119032,
        "annual_growth": 0.119032,
        "max_drawdown": 0.040924,
        "drawdown_bars": 2,
        "turnover": 0.88,
        "orders": 2,
        "exposure": (880 / 999.12 + 840 / 959.076 + 920 / 1119.032) / 4,
    }
    assert metrics[list(expected)].to_dict() == pytest.approx(expected)


def test_metrics_agree_with_empyrical_on_the_equity_shown():
    result = comparison()
    for name, metrics in result.statistics.iterrows():
        returns = result.equity[name].pct_change().dropna()
        assert metrics.sharpe == pytest.approx(empyrical.sharpe_ratio(returns))
        assert metrics.max_drawdown == pytest.approx(-empyrical.max_drawdown(returns))
        assert metrics.sharpe_low < metrics.sharpe < metrics.sharpe_high
        years = empyrical.aggregate_returns(returns, "yearly")
        np.testing.assert_allclose(yearly_returns(result._record.runs[name]), years, atol=1e-12)


def test_the_parts_of_profit_add_up():
    table = comparison().statistics
    parts = table.profit_x + table.profit_y - table.trading_costs - table.borrow_fees
    np.testing.assert_allclose(parts, table.total_return * 100_000)
    paid = comparison().orders.groupby("strategy").cost.sum()
    np.testing.assert_allclose(paid[table.index], table.trading_costs)


@pytest.mark.parametrize("fill", ["next", "close"])
def test_turnover_is_the_batch_engines(fill):
    pair, rules = reverting_pair(), Rules(window=200, fill=fill)
    lanes = run_batch(ZScore(), pair.times, pair.close[None], rules)
    found = backtest(pair, "zscore", rules=rules, engine="batch").statistics.turnover["zscore"]
    assert found == pytest.approx(lanes.turnover[0])


@pytest.mark.parametrize("name", ["control", "zscore"])
def test_at_the_break_even_cost_the_profit_is_gone(name):
    metrics = comparison().statistics.loc[name]
    again = backtest(
        reverting_pair(), name, engine="batch", window=200, cost_bps=metrics.break_even_bps
    )
    assert abs(again.equity[name].iloc[-1] / 100_000 - 1) < 0.02 * metrics.total_return


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize(
    ("pair", "policy", "window"),
    [
        (walks(100, 0), Fixed(), 0),
        (RUINOUS, Fixed(-0.5, 0.5), 0),
        (walks(32, 0, step="s"), "switching", 30),
        (walks(3, 0), Fixed(1, 0), 0),
        (pair_of([[5, 5]] * 120), "control", 30),
    ],
    ids=["idle", "ruined", "two seconds", "three bars", "flat prices"],
)
def test_odd_runs_give_finite_metrics_and_a_report(pair, policy, window, tmp_path):
    result = backtest(pair, policy, window=window, engine="batch")
    assert np.isfinite(result.statistics.to_numpy(float)).all()
    page = result.save(tmp_path).read_text("utf-8")
    assert result.verdict.headline in page
    assert "nan" not in result.summary()


def test_a_strategy_that_never_trades_scores_zero():
    result = backtest(walks(100, 0), Fixed(), window=0, engine="batch")
    columns = ["total_return", "sharpe", "max_drawdown", "turnover", "costs", "break_even_bps"]
    assert (result.statistics[columns] == 0).all(axis=None)
    assert result.orders.empty
    assert "never traded" in str(result.verdict)


def test_sources_of_every_kind_give_the_same_result(tmp_path):
    frame = walks(90, 4).to_frame()
    frame.to_csv(tmp_path / "pair.csv")
    sources = [frame, tmp_path / "pair.csv", (frame["A"], frame["B"])]
    first, *others = (backtest(one, "hold", window=10).equity for one in sources)
    picked = backtest(frame.assign(C=1.0), "hold", window=10, symbols=("A", "B")).equity
    for other in (*others, picked):
        pd.testing.assert_frame_equal(other, first)


def test_the_recorded_call_repeats_the_run(tmp_path):
    import cointel_bt

    walks(90, 4).to_frame().to_csv(tmp_path / "pair.csv")
    result = compare(tmp_path / "pair.csv", ["zscore"], window=10, entry=1.0, end="2020-03-01")
    again = eval(result.to_dict()["command"], {"cointel_bt": cointel_bt})
    assert result.equity.index[-1] == pd.Timestamp("2020-03-01")
    pd.testing.assert_frame_equal(again.bars, result.bars)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"gama": 0}, "Did you mean 'gamma'"),
        ({"rules": {"cash": 1}}, "Give a cointel_bt.trading.Rules"),
        ({"engine": "bach"}, "Did you mean 'batch'"),
        ({"cost_bps": -1}, "cost_bps is -1"),
    ],
)
def test_mistaken_settings_are_named(arguments, message):
    with pytest.raises(SettingError, match=message):
        compare(reverting_pair(), **arguments)


def test_events_keep_their_dates():
    result = backtest(pair_of([[5, 5]] * 60), window=30, engine="batch")
    dates = ["2020-01-31", "2020-02-21"]
    assert result.events.date.dt.strftime("%Y-%m-%d").tolist() == dates
    (event,) = result.to_dict()["events"]
    assert (event["kind"], event["count"], event["dates"]) == ("failed_fit", 2, dates)
    assert "2 times from 2020-01-31 to 2020-02-21" in result.summary()


def test_summary_fits_80_columns_and_names_every_strategy():
    lines = comparison().summary().splitlines()
    assert max(map(len, lines)) <= 80
    assert set(comparison().statistics.index) <= {line.split(" ")[0] for line in lines}


def test_notebook_view_and_csv_keep_text_as_text(tmp_path):
    result = hostile_comparison()
    assert "<script" not in result._repr_html_()
    assert "&lt;script&gt;" in result._repr_html_()
    result.save(tmp_path)
    assert "'=1+1" in set(pd.read_csv(tmp_path / "bars.csv").strategy)


def test_summary_keeps_every_key_of_format_1():
    def keys(value, path=()):
        if not isinstance(value, dict):
            return {path}
        return {key for name, item in value.items() for key in keys(item, (*path, name))}

    stored = json.loads((Path(__file__).parent / "summary-v1.json").read_text("utf-8"))
    today = backtest(walks(40, 0), "hold", window=10, engine="batch").to_dict()
    assert keys(stored) <= keys(today)
    assert today["format_version"] == stored["format_version"]


def test_a_failed_save_leaves_the_earlier_files(tmp_path, monkeypatch):
    def disk_full(*_):
        raise OSError(28, "No space left on device")

    for name in _outputs.FILES:
        (tmp_path / name).write_text("old")
    monkeypatch.setattr(_outputs, "write_csv", disk_full)
    with pytest.raises(OutputError, match="No space left"):
        backtest(walks(40, 0), "hold", window=10).save(tmp_path)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"] * 3


def test_runs_over_different_bars_are_refused():
    runs = {
        str(window): run_pair(walks(40, 0), {"a": Fixed()}, Rules(window=window), "batch")["a"]
        for window in (5, 6)
    }
    with pytest.raises(DataError, match="different bars"):
        result_of(runs)


def own_cerebro():
    cerebro = bt.Cerebro()
    for feed in to_feeds(walks(200, 2)):
        cerebro.adddata(feed)
    cerebro.addanalyzer(PairAnalyzer, _name="pair")
    return cerebro


def test_the_analyzer_gives_the_result_of_backtest():
    cerebro = own_cerebro()
    cerebro.addstrategy(ZScoreStrategy, window=50)
    analyzer = cerebro.run()[0].analyzers.pair
    expected = backtest(walks(200, 2), "zscore", window=50, cash=10_000)
    assert len(expected.orders)
    pd.testing.assert_frame_equal(analyzer.result.statistics, expected.statistics)
    assert analyzer.result.verdict == expected.verdict
    final = analyzer.get_analysis()["strategies"]["zscore"]["final_equity"]
    assert final == pytest.approx(cerebro.broker.getvalue())


def test_the_analyzer_owns_up_to_the_brokers_commission():
    cerebro = own_cerebro()
    cerebro.broker.setcommission(commission=0.002)
    cerebro.addstrategy(ZScoreStrategy, window=50)
    result = cerebro.run()[0].analyzers.pair.result
    summary = " ".join(result.summary().split())
    hold = backtest(walks(200, 2), "hold", window=50, cost_bps=20).statistics.sharpe["hold"]
    assert result.to_dict()["baselines"]["hold"]["sharpe"] == pytest.approx(hold)
    assert "plus the broker's charges" in summary
    assert "After costs" in summary


def test_the_analyzer_survives_the_pickling_of_optstrategy():
    cerebro = own_cerebro()
    cerebro.optstrategy(ZScoreStrategy, window=[50], entry=[1.0, 1.5])
    for entry, (returned,) in zip((1.0, 1.5), cerebro.run(maxcpus=2), strict=True):
        expected = backtest(walks(200, 2), "zscore", window=50, cash=10_000, entry=entry)
        result = pickle.loads(pickle.dumps(returned.analyzers.pair.result))
        pd.testing.assert_frame_equal(result.bars, expected.bars)


def test_a_field_added_to_a_class_does_not_change_the_summary():
    @dataclass(frozen=True)
    class Later(Rules):
        added: float = 1.0

    found = backtest(walks(40, 0), "hold", rules=Later(window=10), engine="batch").to_dict()
    stored = json.loads((Path(__file__).parent / "summary-v1.json").read_text("utf-8"))
    assert list(found["rules"])[: len(stored["rules"])] == list(stored["rules"])
    assert "added" not in found["rules"]
