"""The table of a scan."""

from typing import Any

import pandas as pd

from cointel_bt._checks import check_count
from cointel_bt._formatting import chance, length
from cointel_bt._text import stamp
from cointel_bt.report._blocks import Paragraph, Summary, Table
from cointel_bt.report._text.layout import verdict_and_tables
from cointel_bt.research._scan.result import TOP, Scan

_NO_WAY_TO_CHOOSE = (
    "This ranking is a test, and a poor way to choose pairs to trade: among many pairs, most of "
    "the best p-values are luck. `portfolio` chooses pairs walk-forward, by correlation, and "
    "trades them in one account."
)


def summary(scan: Scan, *, top: int = TOP) -> Summary:
    """The verdict and the ``top`` pairs."""
    check_count("top", top, 1)
    rows = [_cells(pair) for pair in scan.pairs.head(top).itertuples()]
    title = (
        f"The first {len(rows):,} of {len(scan.pairs):,}{' within groups' * scan.within_groups}, "
        f"from {len(scan.symbols):,} symbols and {len(scan.times):,} bars, "
        f"{stamp(scan.times[0])} to {stamp(scan.times[-1])}"
    )
    header = ["X", "Y", "Leader", "Reverts", "p-value", "q-value", "Half-life (bars)", "Bars"]
    ranking = verdict_and_tables(scan.verdict, [Table(header, rows, 4, title)], wrapped=False)
    return [*ranking, Paragraph(), Paragraph(_NO_WAY_TO_CHOOSE)]


def _cells(pair: Any) -> list[str]:
    if pd.notna(pair.reason):
        leader, finding = "-", f"not tested: {pair.reason}"
    else:
        leader = pair.leader
        finding = "no" if not pair.selected else "within a bar" if pair.short_lived else "yes"
    numbers = [chance(pair.p_value), chance(pair.q_value), length(pair.half_life_bars)]
    return [pair.x, pair.y, leader, finding, *numbers, f"{pair.bars:,}"]
