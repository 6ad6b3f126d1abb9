"""The words and tables of a study, the same in the terminal, a notebook and the page."""

import inspect
import math
from collections.abc import Iterable
from dataclasses import asdict

import numpy as np

from cointel_bt._formatting import counted, number, percent, spelled, with_error
from cointel_bt.policies._names import BUILT_IN, label_of
from cointel_bt.policies._policy import Policy
from cointel_bt.report._blocks import Summary, Table
from cointel_bt.report._text.backtest import fill_price
from cointel_bt.report._text.layout import verdict_and_tables
from cointel_bt.research._study import article, distributions
from cointel_bt.research._study.plan import CALM, TRAINING_BARS
from cointel_bt.research._study.result import StudyRecord
from cointel_bt.trading._rules import Rules

_HEIGHTS = " ▁▂▃▄▅▆▇█"
_TEXT_BINS = 48
_PAIRS_SHOWN = 10


def summary(study: StudyRecord) -> Summary:
    """The verdict and every table."""
    tables = [
        returns_table(study),
        article_table(study),
        _histograms(study),
        risk_table(study),
        differences_table(study, brief=True),
        *stress_tables(study),
        events_table(study),
        Table(["What", "Setting"], assumptions(study), 2, "Assumptions"),
    ]
    return verdict_and_tables(" ".join(study.verdict), tables)


def returns_table(study: StudyRecord) -> Table:
    """The distribution of each strategy's return."""
    plan = study.plan
    spread = ["deviation", "percentile_5", "median_return", "percentile_95", "profit_rate"]
    rows = [
        [name, with_error(row.mean_return, row.standard_error), *map(percent, row[spread])]
        for name, row in study.table.loc[CALM].iterrows()
    ]
    header = ["Strategy", "Mean ± s.e.", "Deviation", "5%", "Median", "95%", "In profit"]
    years = plan.bars / plan.bars_per_year
    return Table(header, rows, title=f"Return over {plan.bars:,} bars ({years:,.3g} years)")


def risk_table(study: StudyRecord) -> Table:
    """What each strategy risked and traded."""
    rows = [
        [
            name,
            number(row.mean_sharpe),
            percent(row.mean_max_drawdown),
            percent(row.expected_shortfall),
            percent(row.ruin_rate),
            number(row.mean_turnover, 1),
            percent(row.mean_costs / study.plan.rules.cash),
        ]
        for name, row in study.table.loc[CALM].iterrows()
    ]
    header = ["Strategy", "Sharpe", "Drawdown", "Worst 5%", "Ruined", "Turnover", "Costs"]
    return Table(header, rows, title="Risk and trading, as means over the paths")


def article_table(study: StudyRecord) -> Table:
    """Our metrics beside the article's."""
    returns, rows = study.returns(CALM) if study.preset else {}, []
    for name, theirs in article.MEAN_RETURNS.items():
        if name in returns:
            ours = with_error(returns[name].mean(), distributions.standard_error(returns[name]))
            rows.append([f"{name}, mean return", f"{theirs:.0%}", ours])
    for (first, second), theirs in article.WIN_RATES.items():
        if first in returns and second in returns:
            rate = distributions.paired(returns[first], returns[second])["win_rate"]
            ours = with_error(rate, math.sqrt(rate * (1 - rate) / study.plan.paths))
            rows.append([f"{first}, paths ahead of {second}", f"{theirs:.0%}", ours])
    changed = rows and article.departs(study.plan)
    title = "Beside the paper, " + (
        "though the setting has been changed"
        if changed
        else "which does not state its step, γ or τ"
    )
    return Table(["Figure", "Paper", "Ours ± s.e."], rows, title=title)


def differences_table(study: StudyRecord, *, brief: bool = False) -> Table:
    """Each two strategies, path by path. Of many, ``brief`` keeps only the leader's."""
    pairs, title = distributions.differences(study.returns(CALM)), "Paired differences in return"
    if brief and len(pairs) > _PAIRS_SHOWN:
        pairs = [pair for pair in pairs if pair["strategy"] == pairs[0]["strategy"]]
        title += " (the report and the JSON have every pair)"
    rows = [
        [
            row["strategy"],
            row["against"],
            with_error(row["mean_difference"], row["standard_error"], signed=True),
            percent(row["win_rate"]),
        ]
        for row in pairs
    ]
    header = ["Strategy", "Against", "Difference ± s.e.", "Paths won"]
    return Table(header, rows, left=2, title=title)


def stress_tables(study: StudyRecord) -> list[Table]:
    """For each stress, what it did to each strategy on the same paths."""
    header = ["Strategy", "Calm", "Stressed", "Change ± s.e.", "Worst 5%", "In profit", "Ruined"]
    tables = []
    for scenario in study.plan.stresses:
        rows = []
        changes = distributions.changes(study.returns(scenario), study.returns(CALM))
        for name, change in changes.items():
            calm, row = study.table.loc[CALM, name], study.table.loc[scenario, name]
            means = map(percent, (calm.mean_return, row.mean_return))
            shift = with_error(change["mean_difference"], change["standard_error"], signed=True)
            tail = map(percent, row[["expected_shortfall", "profit_rate", "ruin_rate"]])
            rows.append([name, *means, shift, *tail])
        tables.append(Table(header, rows, title=f"Mean return under the stress {scenario}"))
    return tables


def events_table(study: StudyRecord) -> Table:
    """The share of paths with a failed fit, a scaled order and the like."""
    kinds = sorted({(name, kind) for (_, name), met in study.events.items() for kind in met})
    rows = [
        [name, kind.replace("_", " ")]
        + [
            percent(study.events[scenario, name].get(kind, 0) / study.plan.paths)
            for scenario in study.scenarios
        ]
        for name, kind in kinds
    ]
    title = "Share of paths with at least one event"
    return Table(["Strategy", "Event", *study.scenarios], rows, left=2, title=title)


def _histograms(study: StudyRecord) -> Table:
    returns = study.returns(CALM)
    edges = distributions.common_edges(returns, _TEXT_BINS)
    rows = []
    for name, values in returns.items():
        counts = np.histogram(values, edges)[0]
        heights = np.ceil(counts / max(counts.max(), 1) * (len(_HEIGHTS) - 1)).astype(int)
        rows.append([name, "".join(_HEIGHTS[height] for height in heights)])
    low, high = percent(edges[0]), percent(edges[-1])
    axis = low + high.rjust(_TEXT_BINS - len(low), ".")
    return Table(["Strategy", axis], rows, left=2, title="Histograms of return")


def assumptions(study: StudyRecord) -> list[tuple[str, str]]:
    """What was simulated, and by what rules it was traded."""
    plan = study.plan
    told = f"estimated on the last {plan.rules.window:,} bars"
    facts = [
        ("Model", spelled(asdict(plan.model))),
        ("Parameters", "true" if plan.parameters == "true" else told),
        ("Paths", f"{plan.paths:,} from seed {plan.seed}, {plan.bars_per_year:g} bars a year"),
        ("Warm-up", counted(plan.rules.window, "bar")),
        ("Costs", _costs_in_words(plan.rules)),
        ("Orders", orders_in_words(plan.rules)),
    ]
    if changed := _changed_settings(plan.policies.values()):
        facts.append(("Settings", changed))
    if any(map(plan.trains_apart, plan.policies.values())):
        facts.append(("Bands", f"learn from {TRAINING_BARS:,} bars of a separate path for each"))
    return facts + [(name, spelled(asdict(stress))) for name, stress in plan.stresses.items()]


def _changed_settings(policies: Iterable[Policy]) -> str:
    """The plain settings that are not at their defaults, each once."""
    changed = [
        spelled({name: value})
        for policy in policies
        for name, parameter in inspect.signature(type(policy)).parameters.items()
        if isinstance(value := getattr(policy, name, None), str | int | float)
        and value != parameter.default
        and name not in BUILT_IN.get(label_of(policy), (None, {}))[1]
    ]
    return ", ".join(dict.fromkeys(changed))


def _costs_in_words(rules: Rules) -> str:
    account = f"account {rules.account}: its fees, " if rules.account else ""
    return f"{account}{rules.cost_bps:g} bps a trade, {rules.borrow_bps:g} bps a year to borrow"


def orders_in_words(rules: Rules) -> str:
    """The fill rule and the cap."""
    fill = "on the next bar" if rules.fill == "next" else f"at {fill_price(rules, False)}"
    capped = math.isfinite(rules.max_gross)
    return f"filled {fill}, " + (f"gross at most {rules.max_gross:g}" if capped else "with no cap")
