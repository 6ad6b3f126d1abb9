"""The data behind a page's list of pairs, which draws any pair's spread when it is clicked."""

import base64
import math
from typing import Any

import numpy as np
import pandas as pd

from cointel_bt._text import printable
from cointel_bt.report._blocks import PairBrowser
from cointel_bt.report._plots.lines import dates
from cointel_bt.research._portfolio.result import PortfolioRecord

# With these, the list adds at most 6 MB to a page.
_MOST_PRICES, _MOST_SPELLS, _MOST_DATES = 1_400_000, 60_000, 10_000
_BARS_BEFORE = 252
_LEVELS = 65_535


def pair_browser(record: PortfolioRecord) -> PairBrowser | None:
    """``None`` where no strategy named its pairs."""
    spells = record.pairs
    if spells.empty:
        return None
    note = "Click a pair to see its spread. The bars show when it was among the chosen."
    if len(spells) > _MOST_SPELLS:
        size = spells.groupby(["strategy", "x", "y"])["profit"].transform("sum").abs()
        spells = spells[size >= size.nlargest(_MOST_SPELLS).min()].head(_MOST_SPELLS)
        note += " Pairs with the least profit or loss are left out here; pairs.csv has all."

    universe = record.universe
    times, symbols = pd.DatetimeIndex(universe.times), pd.Index(universe.symbols)
    first, last = (times.get_indexer(spells[end]) for end in ("start", "end"))
    legs = np.array([symbols.get_indexer(spells[leg]) for leg in "xy"])
    used, legs = np.unique(legs, return_inverse=True)
    legs = legs.reshape(2, -1)
    begin, end = np.full(len(used), len(times)), np.zeros(len(used), int)
    np.minimum.at(begin, legs, np.maximum(first - _BARS_BEFORE, 0)[None].repeat(2, 0))
    np.maximum.at(end, legs, last[None].repeat(2, 0) + 1)
    step = math.ceil(max((end - begin).sum() / _MOST_PRICES, len(times) / _MOST_DATES))
    if step > 1:
        note += f" Spreads are drawn from one bar in {step}."

    rows = np.column_stack([*legs, first // step, last // step, spells["bars"]])
    data = {
        "dates": dates(times[::step]).tolist(),
        "firstTraded": (len(times) - len(record.times)) // step,
        "symbols": [printable(symbol) for symbol in symbols[used]],
        "prices": [
            _packed(universe.close[::step, column], start // step, math.ceil(stop / step))
            for column, start, stop in zip(used, begin, end, strict=True)
        ],
        "strategies": [
            {
                "name": printable(name),
                "spells": rows[at].tolist(),
                "profits": spells["profit"].iloc[at].round(2).tolist(),
            }
            for name in record.runs
            if len(at := np.flatnonzero(spells["strategy"] == name))
        ],
    }
    return PairBrowser(data, "Which pairs were held when", note)


def _packed(closes: np.ndarray, start: int, stop: int) -> list[Any]:
    """The first bar, the lowest log price, a level's size, and 16-bit levels with 0 for none."""
    logs = np.log(closes[start:stop])
    known = logs[~np.isnan(logs)]
    low, size = (known.min(), np.ptp(known) / (_LEVELS - 1) or 1.0) if len(known) else (0.0, 1.0)
    levels = np.nan_to_num(np.round((logs - low) / size) + 1).astype("<u2")
    return [int(start), float(low), float(size), base64.b64encode(levels.tobytes()).decode()]
