"""The page of a study."""

from dataclasses import replace

from cointel_bt.report._blocks import Block, Callout, Chart, Facts, Folded, Table
from cointel_bt.report._pages.shell import render_page
from cointel_bt.report._plots.study import histograms, plot, stress_bars, win_rates
from cointel_bt.report._text import study as text
from cointel_bt.research._study.distributions import ranked
from cointel_bt.research._study.plan import CALM
from cointel_bt.research._study.result import StudyRecord

_ARTICLE = "The paper's figures are means over 500 paths. Nothing here is tuned towards them."
_RISK = (
    "Worst 5% is the mean return of the worst twentieth of paths. Turnover is value traded a "
    "year, over equity. Costs are a share of the starting cash."
)
_CUT = "The outer half percent of paths may lie off the chart. A line marks the mean."


def page(study: StudyRecord) -> str:
    """The whole page."""
    plan = study.plan
    headline, *sentences = study.verdict
    sections: dict[str, list[Block]] = {
        "Verdict": [Callout(headline, sentences), *_shown(text.article_table(study), _ARTICLE)],
        "Outcomes": [
            *_shown(text.returns_table(study), "s.e. is the standard error of the mean."),
            Chart(plot(study), "Histograms of return", _CUT),
            *_shown(text.risk_table(study), _RISK),
        ],
        "Head to head": _head_to_head(study),
        "Stress": _stress(study),
        "Assumptions": [Facts(text.assumptions(study)), *_shown(text.events_table(study))],
    }
    subtitle = f"{plan.paths:,} paths of {plan.bars:,} bars, {plan.parameters} parameters"
    return render_page("Monte Carlo study", sections, subtitle=subtitle)


def _shown(table: Table, note: str = "") -> list[Block]:
    """A table as a block of a page, or nothing if it has no rows."""
    return [replace(table, note=note)] if table.rows else []


def _head_to_head(study: StudyRecord) -> list[Block]:
    returns = study.returns(CALM)
    best, *others = ranked(returns)
    if not others:
        return []
    leads = {name: returns[best] - returns[name] for name in returns if name != best}
    note = "Both trade the same paths, so the luck that they share cancels."
    return [
        Chart(win_rates(returns), "Share of paths on which the row earned more than the column"),
        Chart(histograms(study, leads), f"Return of {best} less that of each other strategy", _CUT),
        Folded("Every paired difference", _shown(text.differences_table(study), note)),
    ]


def _stress(study: StudyRecord) -> list[Block]:
    if not study.plan.stresses:
        return []
    note = "The same paths, bent by each stress. Whiskers span two standard errors either way."
    tables = text.stress_tables(study)
    return [Chart(stress_bars(study), "Mean return in each scenario", note), *tables]
