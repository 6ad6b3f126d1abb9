"""What a year of a strategy would pay at a broker, by a backtest on that broker's own bars."""

from dataclasses import replace
from typing import Any

from cointel_bt.engines._batch import run_in_batch, run_portfolio_in_batch
from cointel_bt.engines._run import AnyRun
from cointel_bt.feeds._bars import FIELDS, Bars
from cointel_bt.feeds._pair import paired
from cointel_bt.feeds._universe import Universe
from cointel_bt.policies._policy import Policy
from cointel_bt.policies._portfolio.policy import PortfolioPolicy
from cointel_bt.trading._account import Account
from cointel_bt.trading._rules import Rules

#: The account presets of each broker. IB's API does not say which prices an account is on.
PRESETS_AT = {"alpaca": ("alpaca",), "ib": ("ib-tiered", "ib-fixed")}
#: Daily bars after the warm-up: those that are asked for, and the fewest that give an estimate.
A_YEAR, _FEWEST = 252, 63


def expected_fees(
    prices: Bars, policy: Policy | PortfolioPolicy, rules: Rules, preset: str
) -> dict[str, float] | None:
    """A year's ``orders``, ``commission``, and ``spread_and_impact``. None with too few bars."""
    if len(prices) <= rules.window + _FEWEST:
        return None
    rules = replace(rules, account=Account.load(preset))
    run: AnyRun
    if isinstance(policy, PortfolioPolicy):
        tables: dict[str, Any] = {name: getattr(prices, name) for name in FIELDS}
        universe = Universe(prices.symbols, prices.times, **tables)
        run = run_portfolio_in_batch(preset, universe, policy, rules, lambda _: None)
    else:
        run = run_in_batch(preset, paired(prices), policy, rules, lambda _: None)
    years, totals = (len(run.bars) - 1) / A_YEAR, run.bars.sum()
    return {
        "orders": len(run.orders) / years,
        "commission": totals["commission"] / years,
        "spread_and_impact": (totals["spread"] + totals["impact"]) / years,
    }
