"""The report.html of a pair."""

from cointel_bt.report._blocks import Block, Chart, Folded
from cointel_bt.report._pages import sections
from cointel_bt.report._pages.costs import costs
from cointel_bt.report._pages.round_trips import round_trips
from cointel_bt.report._plots.backtest import timeline
from cointel_bt.report._plots.breakdown import profit_split
from cointel_bt.report._plots.fit import correlation_plot
from cointel_bt.report._text.fit import fit_tables
from cointel_bt.research._backtest.result import PairRecord


def page(record: PairRecord) -> str:
    """The whole page."""
    return sections.whole_page(
        record,
        {
            "Over time": [sections.how_to_read(record), *timeline(record)],
            "Where the profit came from": [
                *sections.sources_of_profit(record),
                profit_split(record),
            ],
            "Costs": costs(record),
            "Round trips": round_trips(record),
            "Does the pair revert?": _reversion(record),
        },
    )


def _reversion(record: PairRecord) -> list[Block]:
    fit, sentence = record.fitted
    if fit is None:
        return [sentence]
    calibration, tests, *others = fit_tables(fit)
    note = "If one leg follows the other, their returns agree more over longer horizons."
    return [
        f"{sentence} These tests use all the bars at once, with hindsight; no strategy saw them.",
        tests,
        calibration,
        Chart(correlation_plot(fit), "Correlation by horizon", note),
        Folded("Correlations, crosses and zones in figures", others),
    ]
