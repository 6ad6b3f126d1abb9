"""The page of a sweep."""

from dataclasses import replace

from cointel_bt._formatting import counted
from cointel_bt.report._blocks import Block, Callout, Chart, Facts
from cointel_bt.report._pages.shell import render_page
from cointel_bt.report._plots.sweep import choices_plot, equity_plot, sizes_plot
from cointel_bt.report._text import sweep as text
from cointel_bt.research._sweep.record import SweepRecord

_MOST_TRIALS = 50
_WALK = (
    "Deflated is the confidence that the Sharpe ratio beats the luckiest of so many trials without "
    "skill. Paid is all trading costs and borrow fees. A change of trial trades to its holdings."
)
_SIZES = (
    "The least fee for an order weighs on a small account, and impact on a large one. Either may "
    "also show as fewer orders. Cash earns the --interest rate. Costs are shares of equity."
)
_HINDSIGHT = "Nobody could have known these in advance. They show how much of a backtest is choice."


def page(sweep: SweepRecord) -> str:
    """The whole page."""
    headline, *sentences = sweep.verdict
    worst = sweep.highest_cost
    sections: dict[str, list[Block]] = {
        "Verdict": [Callout(headline, sentences, "good" if sweep.has_edge else "caution")],
        **_by_size(sweep),
        "Walk-forward": [
            replace(text.walk_table(sweep), note=_WALK),
            Chart(equity_plot(sweep), "Equity"),
            Chart(choices_plot(sweep, worst), f"The choices at {sweep.scenario_name(worst)}"),
        ],
        "Hindsight": [
            replace(text.hindsight_table(sweep), note=_HINDSIGHT),
            text.trials_table(sweep, _MOST_TRIALS),
        ],
        "Assumptions": [Facts(text.assumptions(sweep)), *sweep.notes],
    }
    subtitle = f"{counted(len(sweep.combinations), 'trial')} of {', '.join(sweep.policies)}"
    return render_page(f"Sweep of {text.traded(sweep)}", sections, subtitle=subtitle)


def _by_size(sweep: SweepRecord) -> dict[str, list[Block]]:
    if not sweep.sizes:
        return {}
    chart = Chart(sizes_plot(sweep), "Net return a year over cash, by the account's size")
    return {"Size": [chart, replace(text.sizes_table(sweep), note=_SIZES)]}
