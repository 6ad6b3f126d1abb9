import base64
import json
import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cointel_bt import Cointelation, backtest
from cointel_bt.feeds import simulate_pair
from cointel_bt.report._plots.fit_history import fitted_history, fitted_level
from cointel_bt.report._plots.lines import line, thinned
from cointel_bt.research._backtest.result import result_of
from tests.research.handmade import comparison, reverting_pair, walks


def figures_in(page):
    return [json.loads(text) for text in re.findall(r'application/json">(.*?)</script>', page)]


def values(array):
    return np.frombuffer(base64.b64decode(array["bdata"]), array["dtype"])


def test_the_page_answers_in_order_and_draws_the_runs_own_equity():
    result = comparison()
    page = result.to_html()
    assert re.findall("<h2>(.*?)</h2>", page) == [
        *("Verdict", "Results", "Over time", "Where the profit came from"),
        *("Costs", "Round trips", "Does the pair revert?", "Assumptions"),
        "Notes on the data and the trading",
    ]
    assert result.fit.verdict.replace("<", "&lt;") in page
    for name, trace in zip(result.equity, figures_in(page)[0]["data"], strict=False):
        assert trace["name"] == name
        assert trace["x"] == result.equity.index.strftime("%Y-%m-%d").tolist()
        np.testing.assert_allclose(values(trace["y"]), result.equity[name], rtol=1e-6)


def test_plot_puts_equity_drawdown_and_spread_on_one_time_axis():
    traces = comparison().plot().data
    assert {trace.yaxis for trace in traces} == {"y", "y2", "y3"}
    assert {trace.xaxis for trace in traces} == {None}
    deepest = {trace.name: -trace.y.min() for trace in traces if trace.yaxis == "y2"}
    assert deepest == pytest.approx(comparison().statistics.max_drawdown.to_dict())


def test_extra_tables_are_shown_as_text(tmp_path):
    slippage = pd.DataFrame({"Symbol": ["<i>X"], "Basis points": [1.25], "Missing": [np.nan]})
    runs = {"hold": comparison()._record.runs["hold"]}
    result_of(runs, tables={"Slippage": slippage}).to_html(tmp_path / "page.html")
    table = (tmp_path / "page.html").read_text("utf-8").partition("<h3>Slippage</h3>")[2]
    assert re.findall("<td[^>]*>(.*?)</td>", table)[:3] == ["&lt;i&gt;X", "1.2500", "-"]


def test_a_run_of_one_bar_has_a_page():
    run = comparison()._record.runs["switching"]
    first = replace(run, bars=run.bars[:1], signals=run.signals[:1], orders=run.orders[:0])
    assert "Too few bars to judge" in result_of({"switching": first}).to_html()


def test_without_a_fitted_strategy_the_fits_shown_are_still_the_trailing_ones():
    shown, origin = fitted_history(
        backtest(reverting_pair(), "hold", window=200, engine="batch")._record
    )
    traded, _ = fitted_history(comparison()._record)
    assert "for display only" in origin
    pd.testing.assert_frame_equal(shown, traded, check_freq=False)


@pytest.mark.parametrize("x_leads", [1.0, 0.0])
def test_the_bands_hold_the_spread_95_percent_of_the_time(x_leads):
    model = Cointelation(mu=0.3, sigma=0.2, eta=0.2, kappa=40, rho=0.99, level=3)
    leader, follower = simulate_pair(model, 20_000).close.T
    ratio = leader / follower if x_leads else follower / leader
    fitted = fitted_level(pd.DataFrame([{**vars(model), "x_leads": x_leads}])).iloc[0]
    assert np.mean(ratio < fitted.level) == pytest.approx(0.5, abs=0.04)
    assert np.mean((fitted.below < ratio) & (ratio < fitted.above)) == pytest.approx(
        0.954, abs=0.02
    )


@given(st.integers(1, 5000), st.integers(10, 300), st.integers(0, 100))
def test_thinning_keeps_the_ends_and_the_extremes(bars, most, seed):
    series = np.random.default_rng(seed).normal(size=bars)
    rows = thinned(series, most)
    assert len(rows) <= most
    assert rows.max() == bars - 1
    assert {0, series.argmin(), series.argmax()} <= set(rows)


def test_steps_keep_their_length_and_their_gaps():
    series = pd.Series([1, 1, 1, np.nan, np.nan, 2, 2, 2], pd.date_range("2020-01-01", periods=8))
    trace = line(series, "a", "red", 100, steps=True)
    assert [int(date[-2:]) for date in trace.x] == [1, 3, 4, 5, 6, 8]


def test_40_000_hourly_bars_of_restless_strategies_make_a_page_under_10_mb():
    pair = walks(40_504, 0, step="h", volatility=0.002)
    run = comparison()._record.runs["switching"]
    index = pd.DatetimeIndex(pair.times[504:], name="date")
    random = np.random.default_rng(0)
    # Random rows of a real run: no line repeats a value, so none is stored more briefly.
    rows = random.integers(len(run.bars), size=len(index))
    bars = run.bars.iloc[rows].set_axis(index)
    bars[["target_x", "target_y"]] = random.random((len(index), 2))
    long = replace(run, pair=pair, bars=bars, signals=run.signals.iloc[rows].set_axis(index))
    page = result_of({f"strategy {number}": long for number in range(9)}).to_html()
    assert len(page.encode()) < 10_000_000
