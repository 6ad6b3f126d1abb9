"""What a verdict adds when a result rests on doubtful prices, or on orders too small to pay."""

from collections.abc import Mapping
from dataclasses import replace

from cointel_bt._formatting import listed, money, percent
from cointel_bt._text import stamp
from cointel_bt.engines._run import AnyRun, Run
from cointel_bt.feeds._alignment.liquidity import THIN_VALUE
from cointel_bt.feeds._alignment.suspects import Fault
from cointel_bt.research._backtest.doubts import SUSPECT, THIN, Culprit, Doubts
from cointel_bt.research._backtest.metrics import Metrics, growth_bars_per_year
from cointel_bt.research._backtest.other_terms import (
    LEAST_FEE,
    MOST_FEE_SHARE,
    broker_charged,
    least_fees,
)
from cointel_bt.research._backtest.series import cash_growth, equity_of, gained, gross_profit
from cointel_bt.research._backtest.verdict import MOST_NAMED, Verdict
from cointel_bt.research._statistics.performance import annual_growth, total_return
from cointel_bt.research._statistics.significance import MIN_RETURNS

_FAULTS = {
    Fault.STALE: "a stale price",
    Fault.SPLIT: "perhaps an unadjusted split",
    Fault.REVERSING_PRINT: "a print that reverses",
    Fault.UNDONE_JUMP: "a jump that another cancels",
}
_MOST_CULPRITS = 3
#: Suspect prices that moved less than this share of the starting cash are not worth a sentence.
_MATERIAL = 0.05


def with_doubts(
    verdict: Verdict, runs: Mapping[str, AnyRun], metrics: Mapping[str, Metrics], doubts: Doubts
) -> Verdict:
    """Name the prices on which an edge fell, or which made most of a profit or a loss."""
    fallen = [name for name in verdict.profitable if metrics[name].rests_on]
    swayed = [
        name
        for name in sorted(metrics, key=lambda name: -metrics[name].total_return)
        if _mostly_suspect(metrics[name], runs[name].rules.cash)
    ]
    names = list(dict.fromkeys(fallen + swayed))
    if not names:
        return verdict
    name = names[0]
    doubt = metrics[name].rests_on or SUSPECT
    finding, sentence = rests_on(runs[name], doubts, doubt, name, fell=bool(fallen))
    if names[1:]:
        sentence += f" Doubtful prices also decide the result of {listed(names[1:])}."
    headline = verdict.headline
    if not verdict.edges:
        judged = len(runs[name].bars) > MIN_RETURNS
        headline = f"{'No edge' if judged else headline}. The result {finding}"
    elif set(verdict.edges) & set(swayed):
        headline += ", though most of the profit is from suspect prices"
    return replace(verdict, headline=headline, doubted=tuple(names))._with_sentence(sentence)


def _mostly_suspect(metrics: Metrics, cash: float) -> bool:
    part, whole = metrics.suspect_profit, metrics.gross_profit
    return part * whole > 0 and abs(part) > max(abs(whole) / 2, _MATERIAL * cash)


def rests_on(run: AnyRun, doubts: Doubts, doubt: str, name: str, *, fell: bool) -> tuple[str, str]:
    """That a result rests on doubtful prices: a clause for a headline, and the whole story.

    ``fell`` says that it would have been an edge but for them.
    """
    part, whole = doubts.profit(run, doubt), gross_profit(run)
    culprits = doubts.culprits(run, doubt, 1.0 if fell or part > 0 else -1.0, _MOST_CULPRITS)
    if doubt == SUSPECT:
        finding, prices, remedy = "suspect prices", "suspect prices", "Check those prices"
    else:
        finding, prices = (
            "thinly traded symbols",
            f"symbols that trade under {THIN_VALUE:,.0f} a day",
        )
        remedy = "Trade more liquid symbols" + ("" if isinstance(run, Run) else ", with --top")
    story = f"Before costs, {name} made {money(whole)}, and {money(part)} of that from {prices}."
    if fell:
        story += " Its edge does not stand without them, and the p-value given leaves them out."
    if culprits:
        first = culprits[0]
        finding += f", above all {first.symbol}" + f" on {stamp(first.time)}" * (doubt == SUSPECT)
        story += f" The worst: {'; '.join(_described(one, doubt) for one in culprits)}."
    return f"rests on {finding}", f"{story} {remedy}."


def _described(one: Culprit, doubt: str) -> str:
    opening = f"{one.symbol} ({money(one.profit, signed=True)})"
    if doubt == THIN:
        return f"{opening}, which traded {money(one.daily_value)} a day in {stamp(one.time)[:4]}"
    move = f"from {one.close_before:.6g} to {one.close:.6g} on {stamp(one.time)}"
    return f"{opening}, {move}, {_FAULTS[one.fault]}"


def with_least_fee(verdict: Verdict, runs: Mapping[str, AnyRun]) -> Verdict:
    """Say what a broker's least fee would leave, and in the headline if that is nothing."""
    sentence = least_fee_sentence({name: runs[name] for name in verdict.profitable})
    if not sentence:
        return verdict
    if verdict.edges and all(_least_fees_share(runs[name]) >= 1 for name in verdict.edges):
        headline = f"{verdict.headline}, but a broker's fees would take it all"
        verdict = replace(verdict, headline=headline)
    return verdict._with_sentence(sentence)


def least_fee_sentence(runs: Mapping[str, AnyRun]) -> str:
    """A flat rate hides what small orders cost, so say so where that is a third of a profit."""
    outcomes = [
        f"{name} would have {_after_least_fees(run)}"
        for name, run in runs.items()
        if _least_fees_share(run) > 1 / 3
    ]
    if not outcomes:
        return ""
    return (
        f"Had the same orders paid a broker's least fee of {LEAST_FEE} each (at most "
        f"{MOST_FEE_SHARE:.0%} of their value), {listed(outcomes[:MOST_NAMED])}. "
        "Give --account to trade at a real broker's prices."
    )


def _least_fees_share(run: AnyRun) -> float:
    """Of the profit over cash. Zero without one, or where a broker's fees were paid already."""
    if run.rules.account or broker_charged(run) or not gained(run):
        return 0.0
    profit = equity_of(run).iloc[-1] - run.rules.cash * cash_growth(run)[-1]
    return float(least_fees(run) / profit)


def _after_least_fees(run: AnyRun) -> str:
    equity = equity_of(run).to_numpy() - least_fees(run)
    if equity[-1] <= 0:
        return "lost everything"
    if len(equity) <= MIN_RETURNS:
        change, period = float(total_return(equity, run.rules.cash)), ""
    else:
        change = float(annual_growth(equity, run.rules.cash, growth_bars_per_year(run)))
        period = " a year"
    return f"{'lost' if change < 0 else 'made'} {percent(abs(change))}{period}"
