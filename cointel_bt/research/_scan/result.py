"""What ``scan`` returns."""

import json
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import pandas as pd

from cointel_bt._checks import Times
from cointel_bt._text import stamp, to_json
from cointel_bt.research._views import Summarised, load_view

TOP = 20
_ROWS_AT_ONCE = 50_000


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Scan(Summarised):
    """Every pair of a universe, tested for reversion.

    Attributes:
        pairs: A row a pair, smallest p-value first and untested pairs last. The columns are ``x``,
            ``y``, ``p_value``, ``q_value``, ``selected`` (q-value at most ``fdr``), ``half_life``
            in years, ``half_life_bars``, ``leader``, ``short_lived`` (as in a fit), the common
            ``bars``, and the ``reason`` why a pair was not tested.
        symbols: The universe.
        times: The bars used.
        bars_per_year: As inferred from ``times``.
        fdr: The false discovery rate accepted.
        within_groups: Whether only the pairs within a group were tested.
    """

    _topic = "scan"
    pairs: pd.DataFrame
    symbols: tuple[str, ...]
    times: Times
    bars_per_year: float
    fdr: float
    within_groups: bool = False

    @property
    def selected(self) -> pd.DataFrame:
        """The rows of ``pairs`` that pass."""
        return self.pairs[self.pairs["selected"]]

    @property
    def verdict(self) -> str:
        """The conclusion, in plain words."""
        tested, found = int(self.pairs["p_value"].count()), len(self.selected)
        skipped = len(self.pairs) - tested
        if not tested:
            return f"No pair could be tested. The first: {self.pairs['reason'].iloc[0]}."
        text = (
            f"{f'{found:,}' if found else 'None'} of {tested:,} pair{'s' * (tested > 1)} "
            f"revert{'s' * (found < 2)}, at a false discovery rate of {self.fdr * 100:g}%."
        )
        if not found and tested > 1:
            text += " The best p-values are no better than luck gives among so many."
        if skipped:
            text += f" {skipped:,} more could not be tested, and come last with the reason."
        return text

    def to_dict(self) -> dict[str, Any]:
        """What ``cointel scan --json`` prints."""
        return {**self._heading(), "pairs": _records(self.pairs)}

    @property
    def _record(self) -> "Scan":
        """All that the report reads is public already."""
        return self

    def _json_lines(self) -> Iterator[str]:
        """``to_dict`` as JSON, a pair a line, without holding millions of them as text."""
        yield to_json(self._heading()).removesuffix("\n}") + ',\n  "pairs": ['
        for start in range(0, len(self.pairs), _ROWS_AT_ONCE):
            stop = start + _ROWS_AT_ONCE
            lines = map(json.dumps, _records(self.pairs.iloc[start:stop]))
            yield "    " + ",\n    ".join(lines) + "," * (stop < len(self.pairs))
        yield "  ]\n}"

    def _heading(self) -> dict[str, Any]:
        return {
            "verdict": self.verdict,
            "symbols": list(self.symbols),
            "bars": len(self.times),
            "first_date": stamp(self.times[0]),
            "last_date": stamp(self.times[-1]),
            "bars_per_year": self.bars_per_year,
            "fdr": self.fdr,
        }

    def summary(self, *, top: int = TOP) -> str:
        """The verdict and the ``top`` pairs, as text.

        Args:
            top: How many pairs to list.
        """
        return load_view("_text", "layout").as_text(self._summary(top=top))

    def __repr__(self) -> str:
        return f"<Scan: {self.verdict}>"


def _records(pairs: pd.DataFrame) -> list[dict[str, Any]]:
    """Plain rows, with None for what is missing or infinite."""
    names = list(pairs)
    columns = [
        column.astype(object).where(column.notna() & (column != math.inf), None).tolist()
        for _, column in pairs.items()
    ]
    return [dict(zip(names, row, strict=True)) for row in zip(*columns, strict=True)]
