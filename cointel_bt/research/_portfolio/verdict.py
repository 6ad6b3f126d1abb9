"""The verdict on a portfolio: that of a pair, led by what each strategy made or lost."""

from collections.abc import Mapping
from dataclasses import replace

import pandas as pd

from cointel_bt._formatting import listed, number, percent
from cointel_bt.engines._run import AnyRun
from cointel_bt.model._calendar import traded_bars_per_year
from cointel_bt.research._backtest.metrics import Baseline, Metrics
from cointel_bt.research._backtest.series import bars_per_year, returns_of
from cointel_bt.research._backtest.verdict import MOST_NAMED, Verdict, judge
from cointel_bt.research._statistics.performance import sharpe
from cointel_bt.research._statistics.significance import MIN_RETURNS
from cointel_bt.trading._rules import Rules

_RECENT_YEARS = 5


def judge_portfolio(
    metrics: Mapping[str, Metrics], baselines: Mapping[str, Baseline], returns: int, rules: Rules
) -> Verdict:
    """Judge metrics made from so many ``returns``."""
    best = sorted(metrics, key=lambda name: -metrics[name].sharpe)[:MOST_NAMED]
    outcomes = listed([f"{name} {_outcome(metrics[name], returns)}" for name in best])
    lead = "Of the best four, " if len(metrics) > MOST_NAMED else "Over the whole span, "
    verdict = judge(metrics, baselines, returns, rules, f"{lead}{outcomes}.", of_pair=False)
    if returns < MIN_RETURNS or any(one.total_return >= 0 for one in metrics.values()):
        return verdict
    who = "Every strategy" if len(metrics) > 1 else "This strategy"
    return replace(verdict, headline=f"No edge. {who} lost money")


def with_recent_years(verdict: Verdict, runs: Mapping[str, AnyRun]) -> Verdict:
    """An edge over a long span may be gone by now, so say what is left of the best one."""
    if not verdict.edges:
        return verdict
    run = runs[verdict.edges[0]]
    returns, dates = returns_of(run), run.bars.index
    if len(returns) < 2 * round(_RECENT_YEARS * bars_per_year(run)):
        return verdict
    lately = dates[dates >= dates[-1] - pd.DateOffset(years=_RECENT_YEARS)]
    per_year = traded_bars_per_year(run.rules.bars_per_year, lately)
    recent = number(float(sharpe(returns[-round(_RECENT_YEARS * per_year) :], per_year)))
    sentence = (
        f"In the last {_RECENT_YEARS} years alone, {run.name} had a Sharpe ratio of {recent}."
    )
    return verdict._with_sentence(sentence)


def _outcome(metrics: Metrics, returns: int) -> str:
    if not metrics.orders:
        return "never traded"
    if metrics.total_return < 0:
        return f"lost {percent(-metrics.total_return)}"
    if returns < MIN_RETURNS:
        return f"made {percent(metrics.total_return)}"
    growth, ratio = percent(metrics.annual_growth), number(metrics.sharpe)
    return f"made {growth} a year at a Sharpe ratio of {ratio}"
