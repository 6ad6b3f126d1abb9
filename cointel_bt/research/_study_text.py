"""The words and tables of a study, the same in the terminal, a notebook and the page."""

import inspect
import math
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import asdict
from typing import TYPE_CHECKING

import numpy as np
from scipy.special import stdtrit

from cointel_bt._formatting import counted, listed, number, percent
from cointel_bt.policies._names import BUILT_IN, label_of
from cointel_bt.policies._policy import Policy
from cointel_bt.research._study import article as paper
from cointel_bt.research._study import distributions as figures
from cointel_bt.research._study.plan import CALM, TRAINING_BARS
from cointel_bt.research._table import Table
from cointel_bt.trading._rules import Rules

if TYPE_CHECKING:
    from cointel_bt.research._study.result import Study

_FALSE_ALARMS = 0.05
_HEIGHTS = " ▁▂▃▄▅▆▇█"
_TEXT_BINS = 48
_PAIRS_SHOWN = 10


def study_verdict(study: "Study") -> list[str]:
    """Which strategy earned most, whether that is more than luck, and whom each stress hurt."""
    plan, returns = study._plan, study._returns(CALM)
    best, *others = sorted(returns, key=lambda name: -returns[name].mean())
    mean = _with_error(returns[best].mean(), figures.standard_error(returns[best]))
    has = "has the highest mean return," if others else "has a mean return of"
    sentences = [f"Over {plan.paths:,} paths, {best} {has} {mean}."]
    if others:
        bar = _beyond_luck(plan.paths, math.comb(len(returns), 2))
        gaps = {name: figures.paired(returns[best], returns[name]) for name in others}
        close = [n for n, g in gaps.items() if g["mean_difference"] <= bar * g["standard_error"]]
        sentences.append(
            f"Its lead over {listed(close)} is within sampling error."
            if close
            else "Its lead is beyond sampling error."
        )
        sharpe = study.table.loc[CALM, "mean_sharpe"]
        if sharpe.max() > sharpe[best]:
            steadiest = f"{sharpe.idxmax()} has the highest mean Sharpe ratio"
            sentences.append(f"For its risk, {steadiest}, {number(sharpe.max())}.")
    return sentences + _stress_sentences(study)


def _stress_sentences(study: "Study") -> list[str]:
    plan, scenarios = study._plan, defaultdict(list)
    for scenario in plan.stresses:
        bar = _beyond_luck(plan.paths, len(plan.policies) * len(plan.stresses))
        hurt = [
            name
            for name, change in study._changes(scenario).items()
            if change["mean_difference"] < -bar * change["standard_error"]
        ]
        scenarios[listed(hurt) if hurt else ""].append(scenario)
    return [
        f"Stress by {listed(names)} lowers the mean return of {hurt}."
        if hurt
        else f"Any harm from stress by {listed(names)} is within sampling error."
        for hurt, names in scenarios.items()
    ]


def _beyond_luck(paths: int, comparisons: int) -> float:
    """The standard errors that a difference must pass, by Bonferroni's bound."""
    return float(stdtrit(paths - 1, 1 - _FALSE_ALARMS / 2 / comparisons))


def _with_error(mean: float, error: float, signed: bool = False) -> str:
    return f"{percent(mean, signed=signed)} ± {percent(error).removesuffix('%')}"


def study_tables(study: "Study") -> list[Table]:
    """Every table that has rows."""
    tables = [
        returns_table(study),
        paper_table(study),
        _histograms(study),
        risk_table(study),
        differences_table(study, brief=True),
        *stress_tables(study),
        events_table(study),
        Table("Assumptions", ["What", "Setting"], [list(fact) for fact in assumptions(study)], 2),
    ]
    return [table for table in tables if table.rows]


def returns_table(study: "Study") -> Table:
    """The distribution of each strategy's return."""
    plan = study._plan
    spread = ["deviation", "percentile_5", "median_return", "percentile_95", "profit_rate"]
    rows = [
        [name, _with_error(row.mean_return, row.standard_error), *map(percent, row[spread])]
        for name, row in study.table.loc[CALM].iterrows()
    ]
    header = ["Strategy", "Mean ± s.e.", "Deviation", "5%", "Median", "95%", "In profit"]
    years = plan.bars / plan.bars_per_year
    return Table(f"Return over {plan.bars:,} bars ({years:,.3g} years)", header, rows)


def risk_table(study: "Study") -> Table:
    """What each strategy risked and traded."""
    rows = [
        [
            name,
            number(row.mean_sharpe),
            percent(row.mean_max_drawdown),
            percent(row.expected_shortfall),
            percent(row.ruin_rate),
            number(row.mean_turnover, 1),
            percent(row.mean_costs / study._plan.rules.cash),
        ]
        for name, row in study.table.loc[CALM].iterrows()
    ]
    header = ["Strategy", "Sharpe", "Drawdown", "Worst 5%", "Ruined", "Turnover", "Costs"]
    return Table("Risk and trading, as means over the paths", header, rows)


def paper_table(study: "Study") -> Table:
    """Our figures beside the paper's."""
    returns, rows = study._returns(CALM) if study._preset else {}, []
    for name, theirs in paper.MEAN_RETURNS.items():
        if name in returns:
            ours = _with_error(returns[name].mean(), figures.standard_error(returns[name]))
            rows.append([f"{name}, mean return", f"{theirs:.0%}", ours])
    for (first, second), theirs in paper.WIN_RATES.items():
        if first in returns and second in returns:
            rate = figures.paired(returns[first], returns[second])["win_rate"]
            ours = _with_error(rate, math.sqrt(rate * (1 - rate) / study._plan.paths))
            rows.append([f"{first}, paths ahead of {second}", f"{theirs:.0%}", ours])
    changed = rows and paper.departs(study._plan)
    title = "Beside the paper, " + (
        "though the setting has been changed"
        if changed
        else "which does not state its step, γ or τ"
    )
    return Table(title, ["Figure", "Paper", "Ours ± s.e."], rows)


def differences_table(study: "Study", *, brief: bool = False) -> Table:
    """Each two strategies, path by path. Of many, ``brief`` keeps only the leader's."""
    pairs, title = figures.differences(study._returns(CALM)), "Paired differences in return"
    if brief and len(pairs) > _PAIRS_SHOWN:
        pairs = [pair for pair in pairs if pair["strategy"] == pairs[0]["strategy"]]
        title += " (the report and the JSON have every pair)"
    rows = [
        [
            row["strategy"],
            row["against"],
            _with_error(row["mean_difference"], row["standard_error"], signed=True),
            percent(row["win_rate"]),
        ]
        for row in pairs
    ]
    header = ["Strategy", "Against", "Difference ± s.e.", "Paths won"]
    return Table(title, header, rows, left=2)


def stress_tables(study: "Study") -> list[Table]:
    """For each stress, what it did to each strategy on the same paths."""
    header = ["Strategy", "Calm", "Stressed", "Change ± s.e.", "Worst 5%", "In profit", "Ruined"]
    tables = []
    for scenario in study._plan.stresses:
        rows = []
        for name, change in study._changes(scenario).items():
            calm, row = study.table.loc[CALM, name], study.table.loc[scenario, name]
            means = map(percent, (calm.mean_return, row.mean_return))
            shift = _with_error(change["mean_difference"], change["standard_error"], signed=True)
            tail = map(percent, row[["expected_shortfall", "profit_rate", "ruin_rate"]])
            rows.append([name, *means, shift, *tail])
        tables.append(Table(f"Mean return under the stress {scenario}", header, rows))
    return tables


def events_table(study: "Study") -> Table:
    """The share of paths with a failed fit, a scaled order and the like."""
    kinds = sorted({(name, kind) for (_, name), met in study._events.items() for kind in met})
    rows = [
        [name, kind.replace("_", " ")]
        + [
            percent(study._events[scenario, name].get(kind, 0) / study._plan.paths)
            for scenario in study._scenarios
        ]
        for name, kind in kinds
    ]
    title = "Share of paths with at least one event"
    return Table(title, ["Strategy", "Event", *study._scenarios], rows, left=2)


def _histograms(study: "Study") -> Table:
    returns = study._returns(CALM)
    edges = figures.common_edges(returns, _TEXT_BINS)
    rows = []
    for name, values in returns.items():
        counts = np.histogram(values, edges)[0]
        heights = np.ceil(counts / max(counts.max(), 1) * (len(_HEIGHTS) - 1)).astype(int)
        rows.append([name, "".join(_HEIGHTS[height] for height in heights)])
    low, high = percent(edges[0]), percent(edges[-1])
    axis = low + high.rjust(_TEXT_BINS - len(low), ".")
    return Table("Histograms of return", ["Strategy", axis], rows, left=2)


def assumptions(study: "Study") -> list[tuple[str, str]]:
    """What was simulated, and by what rules it was traded."""
    plan = study._plan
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
    return f"{rules.cost_bps:g} bps a trade, {rules.borrow_bps:g} bps a year to borrow"


def orders_in_words(rules: Rules) -> str:
    """The fill rule and the cap."""
    fill = "at the deciding close" if rules.fill == "close" else "on the next bar"
    capped = math.isfinite(rules.max_gross)
    return f"filled {fill}, " + (f"gross at most {rules.max_gross:g}" if capped else "with no cap")


def spelled(settings: dict[str, object]) -> str:
    """``name=value, name=value``."""
    return ", ".join(
        f"{name}={value:g}" if isinstance(value, float) else f"{name}={value}"
        for name, value in settings.items()
    )
