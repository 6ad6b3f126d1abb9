"""What a run's own trades would have cost on other terms."""

import numpy as np

from cointel_bt._checks import Floats
from cointel_bt.engines._run import AnyRun
from cointel_bt.research._backtest.series import (
    bars_per_year,
    equity_of,
    order_values,
    over_equity,
    returns_of,
    riskless,
    weights_of,
)
from cointel_bt.research._statistics import performance
from cointel_bt.trading._account import InterestTerms
from cointel_bt.trading._interest import AccountInterest

#: The least that Interactive Brokers charges for an order, unless that is over this share of it.
LEAST_FEE, MOST_FEE_SHARE = 0.35, 0.01
#: A broker's tiers make one point of interest cost more than another, so this many are averaged.
INTEREST_POINTS = 4


def broker_charged(run: AnyRun) -> bool:
    """Whether more was paid than the rules ask, as under a commission set in a user's Cerebro."""
    rules, paid = run.rules, run.bars[["traded", "trading_costs", "borrow_fees"]].sum()
    dearer = paid["trading_costs"] > 1.001 * paid["traded"] * rules.cost_bps / 1e4
    return bool((dearer and not rules.account) or (paid["borrow_fees"] and not rules.borrow_bps))


def least_fees(run: AnyRun) -> float:
    """What a broker's least fee on every order comes to."""
    return float(np.minimum(LEAST_FEE, MOST_FEE_SHARE * np.abs(order_values(run))).sum())


def cost_of_a_point(run: AnyRun) -> float:
    """How much further behind cash each point of interest puts the run, as a yearly return.

    Without an account, cash is taken to earn the whole rate, and the proceeds of shorts nothing.
    """
    terms = run.rules.account.interest if run.rules.account else InterestTerms()
    equity = run.bars["equity"].to_numpy()
    solvent = equity > 0
    weights, equity = weights_of(run)[solvent], equity[solvent]
    values = np.array([weights.clip(min=0).sum(axis=1), weights.clip(max=0).sum(axis=1)]) * equity
    rate = INTEREST_POINTS / 100
    at_zero, at_rate = (
        AccountInterest(one, terms).earned(equity - values.sum(axis=0), values, 0, 365)
        for one in (0.0, rate)
    )
    return float((rate - (at_rate - at_zero) / equity).mean()) / INTEREST_POINTS


def sharpe_at_costs(run: AnyRun, cost_bps: Floats) -> Floats:
    """The Sharpe ratio of the same trades, had they been charged each of these costs."""
    free = returns_of(run) + over_equity(run, run.bars["trading_costs"])[1:]
    charged = free - cost_bps[:, None] / 1e4 * over_equity(run, run.bars["traded"])[1:]
    return performance.sharpe(charged, bars_per_year(run))


def break_even_bps(run: AnyRun) -> float:
    """The trading cost at which the same weights would do no better than cash."""
    net = performance.bar_returns(np.append(run.rules.cash, equity_of(run)))
    on_cash = 1 + np.append(0.0, riskless(run))
    free = (1 + net + over_equity(run, run.bars["trading_costs"])) / on_cash
    traded = over_equity(run, run.bars["traded"]) / on_cash
    if run.ruined or not traded.any() or free.min() <= 0 or np.log(free).sum() <= 0:
        return 0.0

    from scipy.optimize import brentq  # Slow to import.

    def log_growth(rate: float) -> float:
        return float(np.log(free - rate * traded).sum())

    # Just short of the cost at which a single trade would take all the equity.
    most = (1 - 1e-9) / (traded / free).max()
    return 1e4 * (most if log_growth(most) > 0 else float(brentq(log_growth, 0, most)))
