"""Whether the gains of some runs can be told from luck, and stand without doubtful prices."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from cointel_bt._checks import Bools, Floats
from cointel_bt.engines._run import AnyRun
from cointel_bt.research._backtest.doubts import DOUBTS, Doubts
from cointel_bt.research._backtest.series import (
    closes_of,
    gained,
    gross_profit,
    over_equity,
    places_of_orders,
    returns_of,
    riskless,
    weights_of,
)
from cointel_bt.research._statistics import significance
from cointel_bt.research._statistics.significance import SIZE

#: Where doubtful prices made most of a profit, more of their kind have likely gone unnoticed.
#: The p-value without them is then multiplied by this.
_STRICTER = 5


@dataclass(frozen=True)
class Luck:
    """For each run, what resampling says of it.

    Attributes:
        sharpe_low, sharpe_high: The interval of the per-bar Sharpe ratio.
        pair_returns: What was tested, on all prices.
        market: The returns of the market, which that leaves out. All runs share them.
        p_value: 1 for a run that made no money. For an edge that does not stand without doubtful
            prices, it is that of the test without them.
        rests_on: The kind of doubt on which such an edge fell, or else empty.
    """

    sharpe_low: Floats
    sharpe_high: Floats
    pair_returns: Floats
    market: Floats
    p_value: Floats
    rests_on: list[str]


def bootstrap_runs(runs: Sequence[AnyRun], doubts: Doubts | None = None) -> Luck:
    """Test all the runs together. An edge is tested again without each kind of doubtful price."""
    returns = np.array([returns_of(run) for run in runs])
    from_pairs, market = _pair_returns(runs, returns)
    found = significance.resample(returns, from_pairs)
    p_value = np.where([gained(run) for run in runs], found.p_value, 1.0)
    doubts, rests_on = doubts or Doubts(runs[0]), [""] * len(runs)
    left_out = np.zeros((), bool)
    for doubt in DOUBTS:
        if p_value.min() > SIZE or not (marked := doubts.bars(doubt)).any():
            continue
        left_out = left_out | marked
        rest = returns - [_part(run, doubts, left_out) for run in runs]
        without, _ = _pair_returns(runs, rest, left_out)
        again = significance.resample(returns, without).p_value
        mostly = [doubts.profit(run, doubt) > gross_profit(run) / 2 for run in runs]
        again = np.where(mostly, np.minimum(_STRICTER * again, 1.0), again)
        for row in np.flatnonzero((p_value <= SIZE) & (again > SIZE)):
            p_value[row], rests_on[row] = again[row], doubt
    return Luck(found.sharpe_low, found.sharpe_high, from_pairs, market, p_value, rests_on)


def _part(run: AnyRun, doubts: Doubts, marked: Bools) -> Floats:
    """The part of each return that the marked bars made, after their trading costs."""
    rows, columns = places_of_orders(run)
    costs = np.bincount(rows, run.orders["cost"] * marked[rows, columns], len(run.bars))
    return over_equity(run, doubts.profits(run).sum(axis=1, where=marked) - costs)[1:]


def _pair_returns(
    runs: Sequence[AnyRun], returns: Floats, left_out: Bools | None = None
) -> tuple[Floats, Floats]:
    """The part of each run's ``returns`` that came from timing spreads, and the market's returns.

    On a bar that is ``left_out``, a symbol is neither held nor part of the market.
    """
    close, members = closes_of(runs[0])
    counted = None
    if left_out is not None:
        # A bar's move is earned by the weights and the members of the close before.
        counted = ~np.roll(left_out, -1, axis=0)
        members = counted if members is None else members & counted
    beyond, market = significance.market_moves(close, members)
    found = np.zeros_like(returns)
    for row, (run, own) in enumerate(zip(runs, returns, strict=True)):
        if np.count_nonzero(run.bars["traded"].to_numpy()) < 2:
            # A single trade cannot time the spread, however the weights drift afterwards.
            continue
        if "interest" in run.bars:
            # Interest received is no gain from the spread, while interest paid is a cost of it.
            # So is what an account pays less than the rate.
            at_the_rate = run.bars.filter(["interest", "interest_forgone"]).sum(axis=1)
            own = own + riskless(run) - np.maximum(over_equity(run, at_the_rate)[1:], 0.0)
        weights = weights_of(run) if counted is None else weights_of(run) * counted
        found[row] = significance.pair_returns(own, weights, beyond, market)
    return found, market
