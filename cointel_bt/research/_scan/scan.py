"""Test every pair of a universe, and control the false discovery rate."""

import math
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from cointel_bt._checks import Floats, Indices, check_number
from cointel_bt.errors import DataError, DataWarning, SettingError
from cointel_bt.feeds._alignment.span import Span
from cointel_bt.model._calendar import infer_bars_per_year
from cointel_bt.model._reversion import MIN_BARS, SIGNIFICANCE, STALE_SHARE, unchanged_share
from cointel_bt.research._scan.pairs import PairTests, examine_groups, examine_pairs
from cointel_bt.research._scan.result import Scan
from cointel_bt.research._scan.source import Closes, read_closes

MAX_SYMBOLS = 3_000
MAX_PAIR_BARS = 50_000_000_000
_SYMBOLS_NAMED = 10


def scan(
    source: Any,
    *,
    members: Any = None,
    groups: Any = None,
    top: int | None = None,
    start: Any = None,
    end: Any = None,
    fdr: float = 0.05,
    progress: Callable[[int, int], None] | None = None,
    **reading: Any,
) -> Scan:
    """Put every pair of symbols to the test of :func:`fit`, each on its own common bars.

    The ranking is a test, and a poor way to choose pairs to trade. :func:`portfolio` does that.

    Args:
        source: Anything that ``feeds.load_universe`` takes, with up to 3,000 symbols.
        members: As for :func:`portfolio`. A symbol's prices count only while it is a member.
        groups: Likewise. Only pairs within a group are tested; symbols with none are one more.
        top: Likewise: the members are the so many most traded symbols.
        start: The first date or time to use.
        end: The first date or time **not** to use, so that a backtest which starts there shares
            no bar with the choice of pairs.
        fdr: The share of false discoveries to accept among the selected pairs, on average.
        progress: Called now and then with the pairs done and the pairs in all.
        reading: The options of ``read_prices`` or, for Yahoo, ``interval``, ``offline`` and
            ``refresh``.

    Raises:
        DataError: There are fewer than two symbols, too few bars, or too many of either.

    Example:
        >>> from cointel_bt.feeds import simulate_universe
        >>> from cointel_bt.research import scan
        >>> len(scan(simulate_universe(symbols=6, bars=500, sectors=1)).pairs)
        15
    """
    check_number("fdr", fdr, above=0, below=1)
    span = scan_span(start, end)
    return scan_closes(
        read_closes(source, span, members, groups, top=top, **reading), span, fdr, progress
    )


def scan_closes(
    closes: Closes, span: Span, fdr: float, progress: Callable[[int, int], None] | None
) -> Scan:
    """The scan of closes that have been read."""
    symbols, times = closes.symbols, closes.times
    grouped = _grouped(closes)
    _check_size(closes, [len(rows) for rows in grouped], span)
    bars_per_year = infer_bars_per_year(times)
    _warn_of_stale(symbols, closes.values)
    if closes.groups is None:
        found = examine_pairs(closes.values, bars_per_year, progress)
    else:
        found = examine_groups(closes.values, grouped, bars_per_year, progress)
    return Scan(
        pairs=_ranked(found, symbols, fdr),
        symbols=symbols,
        times=times,
        bars_per_year=bars_per_year,
        fdr=float(fdr),
        within_groups=closes.groups is not None,
    )


def scan_span(start: Any, end: Any) -> Span:
    """From the start to just before the end."""
    first = Span.parse(start, end).start
    stop = Span.parse(end, None).start
    if stop is None:
        return Span(first)
    if first is not None and first >= stop:
        raise SettingError(
            f"The end, {end}, is left out of a scan, so no bar remains. Give an earlier start."
        )
    return Span(first, stop - np.timedelta64(1, "s"))


def _grouped(closes: Closes) -> list[Indices]:
    """The rows of each group that has a pair."""
    names = np.array(closes.groups or [""] * len(closes.symbols), object)
    groups = (np.flatnonzero(names == name) for name in dict.fromkeys(names))
    return [rows for rows in groups if len(rows) > 1]


def _check_size(closes: Closes, group_sizes: list[int], span: Span) -> None:
    symbols, bars = closes.values.shape
    if symbols < 2:
        raise DataError(
            "A scan needs two symbols or more. Give a file with a column for each and, with "
            "--members, dates on which two are members."
        )
    if not group_sizes:
        raise DataError("No two symbols share a group. Give wider groups, or leave out --groups.")
    if bars < MIN_BARS:
        raise DataError(
            f"There are {bars} bars{f' {span}'.rstrip()}, and the test needs {MIN_BARS}. "
            "Give a longer history, or widen --start and --end."
        )
    pairs = sum(math.comb(size, 2) for size in group_sizes)
    if pairs > math.comb(MAX_SYMBOLS, 2) or pairs * bars > MAX_PAIR_BARS:
        raise DataError(
            f"{symbols:,} symbols over {bars:,} bars are too many: the limit is {MAX_SYMBOLS:,} "
            f"symbols, and {MAX_PAIR_BARS:,} for pairs times bars. "
            "Give --top or --groups, or narrow --start and --end."
        )


def _warn_of_stale(symbols: tuple[str, ...], closes: Floats) -> None:
    shares = (unchanged_share(row[~np.isnan(row)]) for row in closes)
    stale = [name for name, share in zip(symbols, shares, strict=True) if share > STALE_SHARE]
    if stale:
        more = f" and {len(stale) - _SYMBOLS_NAMED:,} more" * (len(stale) > _SYMBOLS_NAMED)
        warnings.warn(
            "These symbols are unchanged on over a third of their bars, and stale prices can pass "
            f"for reversion: {', '.join(stale[:_SYMBOLS_NAMED])}{more}. "
            "Leave a close empty where there was no trade.",
            DataWarning,
            stacklevel=4,
        )


def q_values(p_values: Floats) -> Floats:
    """Benjamini and Hochberg's, over the p-values that are not NaN."""
    from scipy.stats import false_discovery_control

    tested = ~np.isnan(p_values)
    found = np.full(len(p_values), np.nan)
    found[tested] = false_discovery_control(p_values[tested])
    return found


def _ranked(found: PairTests, symbols: tuple[str, ...], fdr: float) -> pd.DataFrame:
    # NumPy sorts NaN last, which is where the untested pairs belong.
    order = np.argsort(found.p_value, kind="stable")
    found = PairTests._make(column[order] for column in found)
    names, tested = np.array(symbols, object), ~np.isnan(found.p_value)
    q_value = q_values(found.p_value)
    with np.errstate(divide="ignore"):
        half_life = math.log(2) / found.kappa
    short = [f"{bars} common bars, and the test needs {MIN_BARS}" for bars in range(MIN_BARS)]
    reasons = np.array([*short, "a leg, or the ratio of the legs, has no random movement"], object)
    return pd.DataFrame(
        {
            "x": names[found.x],
            "y": names[found.y],
            "p_value": found.p_value,
            "q_value": q_value,
            "selected": q_value <= fdr,
            "half_life": half_life,
            "half_life_bars": half_life * found.bars_per_year,
            "leader": pd.Series(names[np.where(found.x_leads, found.x, found.y)]).where(tested),
            "short_lived": (found.p_value < SIGNIFICANCE) & (found.lasting >= SIGNIFICANCE),
            "bars": found.bars,
            "reason": pd.Series(reasons[np.minimum(found.bars, MIN_BARS)]).mask(tested),
        }
    )
