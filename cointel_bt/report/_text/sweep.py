"""The words and tables of a sweep, the same in the terminal, a notebook and the page."""

import math

from cointel_bt._formatting import counted, money, number, percent
from cointel_bt._text import stamp
from cointel_bt.report._blocks import Summary, Table
from cointel_bt.report._text.backtest import orders_made
from cointel_bt.report._text.layout import verdict_and_tables
from cointel_bt.report._text.study import orders_in_words
from cointel_bt.research._sweep.record import SweepRecord
from cointel_bt.research._sweep.sizes import size_name
from cointel_bt.trading._rules import PortfolioRules, Rules

_TRIALS_SHOWN = 10


def summary(sweep: SweepRecord) -> Summary:
    """The verdict and every table."""
    tables = [
        *([sizes_table(sweep)] if sweep.sizes else []),
        walk_table(sweep),
        hindsight_table(sweep),
        trials_table(sweep, _TRIALS_SHOWN),
        Table(["What", "Setting"], assumptions(sweep), 2, title="Assumptions"),
        Table(["Note"], [[note] for note in sweep.notes], title="Worth a look"),
    ]
    return verdict_and_tables(" ".join(sweep.verdict), tables)


def sizes_table(sweep: SweepRecord) -> Table:
    """What each size of each account earned and paid."""
    rows = [
        [
            sizes.name,
            size_name(row.cash),
            percent(row.excess_return, signed=True),
            *map(percent, (row.commission_a_year, row.spread_a_year, row.impact_a_year)),
            f"{row.orders_per_year:,.0f}",
        ]
        for sizes in sweep.sizes
        for row in sizes.rows.itertuples()
    ]
    header = ["Account", "Size", "Over cash", "Commission", "Spread", "Impact", "Orders"]
    return Table(header, rows, title="A year at each size")


def walk_table(sweep: SweepRecord) -> Table:
    """The account that followed the choices, in each scenario."""
    rows = [
        [
            sweep.scenario_name(row.Index),
            percent(row.total_return),
            number(row.sharpe),
            number(row.deflated_sharpe),
            percent(row.max_drawdown),
            money(row.costs),
            f"{row.changes:,}",
            money(row.change_costs),
        ]
        for row in sweep.table.itertuples()
    ]
    header = ["Scenario", "Return", "Sharpe", "Deflated", "Drawdown"]
    header += ["Paid", "Changes", "Paid for them"]
    return Table(header, rows, title="Walk-forward: each choice made from earlier bars only")


def hindsight_table(sweep: SweepRecord) -> Table:
    """The best single trial in each scenario."""
    rows = [
        [
            sweep.scenario_name(row.Index),
            sweep.trial_name(row.hindsight_trial),
            percent(row.hindsight_return),
            number(row.hindsight_sharpe),
            number(row.hindsight_deflated_sharpe),
        ]
        for row in sweep.table.itertuples()
    ]
    header = ["Scenario", "Trial", "Return", "Sharpe", "Deflated"]
    return Table(header, rows, left=2, title="Hindsight: the best trial over the same bars")


def trials_table(sweep: SweepRecord, most: int) -> Table:
    """The best trials at the highest cost, and how often each was the choice."""
    worst = sweep.highest_cost
    trials = sweep.rows(sweep.trials, worst).sort_values("sharpe", ascending=False, kind="stable")
    chosen = sweep.rows(sweep.choices, worst)["trial"].value_counts(normalize=True)
    rows = [
        [
            sweep.trial_name(row.trial),
            percent(row.total_return),
            number(row.sharpe),
            percent(row.max_drawdown),
            f"{chosen.get(row.trial, 0):.0%}",
        ]
        for row in trials.head(most).itertuples()
    ]
    which = f"The best {most} of {len(trials):,} trials" if len(trials) > most else "Each trial"
    title = f"{which} at {sweep.scenario_name(worst)}, in hindsight"
    return Table(["Trial", "Return", "Sharpe", "Drawdown", "Chosen"], rows, title=title)


def assumptions(sweep: SweepRecord) -> list[tuple[str, str]]:
    """What was traded, and how the choices were made."""
    walk, worst = sweep.walk, sweep.highest_cost
    prices, latest = walk.prices, sweep.rows(sweep.choices, worst).iloc[-1]
    row = sweep.table.iloc[worst]
    judged = "all bars so far" if walk.expanding else f"the last {walk.train:,} bars"
    span = f"{stamp(prices.times[walk.first])} to {stamp(prices.times[-1])}"
    fees = ", ".join(f"{fee:g}" for fee in sweep.table["borrow_bps"].unique())
    return [
        ("Traded", f"{traded(sweep)} by {', '.join(sweep.policies)}, {span}"),
        ("Choices", f"every {counted(walk.step, 'bar')}, by Sharpe ratio over {judged}"),
        ("Latest", f"{sweep.trial_name(latest.trial)}, chosen on {stamp(latest.date)}"),
        ("Orders", orders_made(row.orders_per_year, row.median_order)),
        ("Fills", orders_in_words(walk.scenarios[worst])),
        ("Borrowing", f"{fees} bps a year"),
        *_limits(walk.scenarios[worst]),
    ]


def traded(sweep: SweepRecord) -> str:
    """The pair's symbols, or the size of the universe."""
    symbols = sweep.walk.prices.symbols
    return f"{len(symbols):,} symbols" if sweep.walk.is_portfolio else " / ".join(symbols)


def _limits(rules: Rules) -> list[tuple[str, str]]:
    if not isinstance(rules, PortfolioRules):
        return []
    limits = {
        f"at most {rules.max_weight:g} in a symbol": rules.max_weight < math.inf,
        f"net at most {rules.max_net:g}": rules.max_net < math.inf,
        f"orders of at least {money(rules.min_order)}": rules.min_order > 0,
    }
    in_force = ", ".join(text for text, binds in limits.items() if binds)
    loss = f"closed at the last price, losing {rules.delisting_loss * 100:g}%"
    return [("Limits", in_force)] * bool(in_force) + [("Delistings", loss)]
