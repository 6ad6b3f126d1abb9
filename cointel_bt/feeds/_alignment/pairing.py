"""Picking two histories and joining them on their common bars."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from cointel_bt._checks import Times
from cointel_bt._text import stamp, suggest
from cointel_bt.errors import DataError
from cointel_bt.feeds._alignment.calendar import lay_out, traded, union
from cointel_bt.feeds._alignment.handmade import as_if_read, needs_aligning, well_formed
from cointel_bt.feeds._alignment.periods import PERIODS, stamped_alike
from cointel_bt.feeds._alignment.quality import quality_warnings
from cointel_bt.feeds._alignment.span import Span
from cointel_bt.feeds._bars import take
from cointel_bt.feeds._files.hints import option
from cointel_bt.feeds._files.history import History, bar_size, is_intraday
from cointel_bt.feeds._files.reader import UNNAMED, Reading
from cointel_bt.feeds._pair import Dropped, Pair, paired


def pick_legs(readings: Sequence[Reading], symbols: Sequence[str] | None) -> list[History]:
    """The two histories that the user means, x first."""
    pool = [history for reading in readings for history in reading.histories]
    names = " and ".join(reading.name for reading in readings)
    known = [history.symbol for history in pool]
    if len(pool) == 1:
        raise DataError(
            f"{names} holds one symbol, {known[0]}, and a pair needs two. "
            "Give a second file, or one with both legs."
        )
    if symbols is None:
        if len(pool) > 2:
            listed = ", ".join(known[:12]) + ", ..." * (len(known) > 12)
            raise DataError(
                f"There are {len(pool):,} symbols in {names} ({listed}). "
                f"Pick two with {option('symbols', 'X Y')}, or trade them all as a portfolio: "
                "cointel portfolio, or --portfolio for sweep and paper run."
            )
        return _distinct(pool, readings)
    # Each symbol is looked for in its own file first.
    found = [
        _find(symbol, reading.histories) or _find(symbol, pool)
        for symbol, reading in zip(symbols, (readings[0], readings[-1]), strict=True)
    ]
    is_one_each = len(readings) == len(pool) == 2
    if is_one_each and all(one in (None, own) for one, own in zip(found, pool, strict=True)):
        return [history.renamed(symbol) for history, symbol in zip(pool, symbols, strict=True)]
    for symbol, history in zip(symbols, found, strict=True):
        if history is None:
            raise DataError(f"There is no symbol {symbol!r} in {names}. {suggest(symbol, known)}")
    if found[0] is found[1]:
        raise DataError(f"{symbols[0]} and {symbols[1]} are the same symbol. Give two.")
    return [history for history in found if history]


def _find(symbol: str, pool: list[History]) -> History | None:
    exact = [history for history in pool if history.symbol == symbol]
    alike = [history for history in pool if history.symbol.casefold() == symbol.casefold()]
    headed = [history for history in pool if history.columns[0] == symbol]
    return next(iter(exact + alike + headed * (len(headed) == 1)), None)


def _distinct(legs: list[History], readings: Sequence[Reading]) -> list[History]:
    """Two files may call their symbol the same. Then their paths tell them apart."""
    paths = [Path(reading.name).absolute() for reading in (readings[0], readings[-1])]
    if paths[0] == paths[1] and len(readings) == 2 and readings[0].form != "DataFrame":
        raise DataError(f"Both legs are {readings[0].name}. Give two different files.")
    own = [
        fill if leg.symbol == UNNAMED else leg.symbol for leg, fill in zip(legs, "XY", strict=True)
    ]
    choices = (own, [path.stem for path in paths], [path.parent.name for path in paths], "XY")
    names = next(names for names in choices if names[0] != names[1])
    return [leg.renamed(name) for leg, name in zip(legs, names, strict=True)]


def join(legs: Sequence[History], span: Span, source: str, notes: Sequence[str]) -> Pair:
    """Both legs within the span, on the bars where both have a price."""
    for leg in legs:
        _check_not_empty(leg.symbol, leg.times[leg.usable], span)
    quoted = [span.cut(leg) for leg in legs]
    check_bar_sizes(*quoted)
    priced = [leg.times[leg.usable] for leg in quoted]
    x, y = (span.cut(traded(leg)) for leg in legs)
    if (size := bar_size(priced[0])) in PERIODS and min(map(len, priced)) > 3:
        x, y = stamped_alike([x, y], size)
    bars = lay_out([x, y], union([x.times, y.times]))
    concerns = [*notes, *quality_warnings(x), *quality_warnings(y), *_clock_concerns(x, y)]
    pair = paired(bars, source, concerns)
    if not len(pair):
        first, second = (f"{stamp(times[0])} to {stamp(times[-1])}" for times in priced)
        raise DataError(
            f"{x.symbol} ({first}) and {y.symbol} ({second}) have no bar in common. "
            "Give prices for the same dates, stamped at the same times."
        )
    neither = bars.times[np.isnan(bars.close).all(axis=1)]
    blank = (*pair.dropped, Dropped(f"{x.symbol} and {y.symbol}", "no close", neither))
    return replace(pair, dropped=_explained(blank, [x, y]))


def checked_pair(pair: Pair) -> Pair:
    """A pair that may have been made by hand, as loading its prices would have given it."""
    pair = well_formed(pair)
    if not needs_aligning(pair):
        return pair
    legs = as_if_read(pair)
    for leg in legs:
        if not (leg.close > 0).any():
            raise DataError(f"The Pair has no close of {leg.symbol} above zero. Give its prices.")
    aligned = join(legs, Span(), pair.source, pair.notes)
    notes = tuple(dict.fromkeys(aligned.notes))
    return replace(aligned, dropped=(*pair.dropped, *aligned.dropped), notes=notes)


def cut_pair(pair: Pair, span: Span, symbols: Sequence[str] | None) -> Pair:
    """A pair that is already loaded, within the span and with its legs in the order given."""
    if symbols is not None and tuple(symbols) != pair.symbols:
        x, y = pair.symbols
        if tuple(symbols) != (y, x):
            raise DataError(f"The pair holds {x} and {y}. Give those as symbols, or none.")
        pair = take(pair, columns=[1, 0])
    if span == Span():
        return pair
    _check_not_empty(" and ".join(pair.symbols), pair.times, span)
    return replace(take(pair, span.rows(pair.times)), dropped=span.within(pair.dropped))


def _check_not_empty(symbol: str, times: Times, span: Span) -> None:
    if len(times) and not len(times[span.rows(times)]):
        raise DataError(
            f"There are no bars of {symbol} {span}: the prices run from {stamp(times[0])} to "
            f"{stamp(times[-1])}. Change --start or --end."
        )


def check_bar_sizes(x: History, y: History) -> None:
    """Refuse legs whose bars are of different sizes."""
    times = [leg.times[leg.usable] for leg in (x, y)]
    # Two or three bars with a gap among them do not show a size.
    if min(map(len, times)) < 4 and is_intraday(times[0]) == is_intraday(times[1]):
        return
    require_one_size((x.symbol, y.symbol), *map(bar_size, times))


def require_one_size(symbols: Sequence[str], first: str | None, second: str | None) -> None:
    """The same, from the sizes in words. ``None`` is a size that is not known."""
    if first and second and first != second:
        raise DataError(
            f"The legs have different bar sizes: {first} for {symbols[0]} and {second} for "
            f"{symbols[1]}. Export both at the same size, or resample the finer one."
        )


def _clock_concerns(x: History, y: History) -> list[str]:
    concerns = []
    if (x.zone is None) != (y.zone is None):
        naive, zoned = (x, y) if x.zone is None else (y, x)
        concerns.append(
            f"The times of {zoned.symbol} have a zone and those of {naive.symbol} do not, so they "
            f"were taken as UTC. If they are not, give {option('timezone', 'ZONE')}."
        )
    return concerns


def _explained(dropped: Sequence[Dropped], legs: Sequence[History]) -> tuple[Dropped, ...]:
    """Add the rows that were rejected for a reason, and do not list them as blank too."""
    rejected = [one for leg in legs for one in leg.rejected]
    symbols = [leg.symbol for leg in legs]
    found = []
    for one in dropped:
        own = [it.times for it in rejected if one.symbol == it.symbol or one.symbol not in symbols]
        is_blank = one.reason == "no close" and bool(own)
        found.append(replace(one, times=np.setdiff1d(one.times, union(own))) if is_blank else one)
    return tuple(one for one in (*found, *rejected) if len(one.times))
