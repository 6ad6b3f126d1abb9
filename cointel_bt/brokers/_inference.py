"""Working out corporate actions from how an account has changed, where no record tells of them.

Shares are put down to an action only if their sign and worth fit it, and no others' do. What is in
doubt is left unexplained, since it may be the user's own.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from datetime import date
from fractions import Fraction
from typing import Any

import pandas as pd

from cointel_bt.brokers._actions import ActionKind, CorporateAction, Holding
from cointel_bt.brokers._venue import Instrument, RefusedError, Venue

_DUST = 1e-8
# The shares that a merger pays are worth between these multiples of those that it took. The rest
# is cash. By its last day a takeover is in the price, so the whole is close to 1.
_LEAST_IN_SHARES, _MOST_IN_SHARES = 0.1, 1.15
# A dividend at the same time moves the history's factor this far off a split's own.
_SPLIT_TOLERANCE = 0.03
# A company that has been spun off has at most so many daily bars, from trading "when issued".
_NEW_LISTING_BARS = 15
# Its shares are worth what its parent's history was lowered by, within this factor.
_SPIN_OFF_TOLERANCE = 1.5
# Vendors round what they adjust, so a history must be lowered by more than this.
_LEAST_SPIN_OFF = 0.002


class Inference:
    """Each method gives the actions that it finds, and strikes off the differences they explain.

    Args:
        venue: Asked for its positions, and for bars only if they differ from ``known``.
        known: As for ``Venue.corporate_actions``.
        since: Likewise.
        today: The day that the actions are given.
        recorded: Actions that are known already.

    Attributes:
        differences: By symbol, the shares that the account has gained and nothing explains yet.
    """

    def __init__(
        self,
        venue: Venue,
        known: Sequence[Holding],
        since: date,
        today: date,
        recorded: Iterable[CorporateAction] = (),
    ) -> None:
        self._venue, self._since, self._today = venue, since, today
        self._held = {one.symbol: one for one in known if one.shares}
        self._positions = venue.positions()
        changes = {symbol: -one.shares for symbol, one in self._held.items()}
        for symbol, shares in self._positions.items():
            changes[symbol] = changes.get(symbol, 0.0) + shares
        self.differences = {symbol: n for symbol, n in changes.items() if abs(n) > _DUST}
        self._closes: dict[str, pd.Series] = {}
        for action in recorded:
            self.set_aside((action.symbol, action.new_symbol))

    def set_aside(self, symbols: Iterable[str]) -> None:
        """Put no change in these symbols down to an action."""
        for symbol in symbols:
            self.differences.pop(symbol, None)

    def vanished(self) -> list[Holding]:
        """The holdings that have left the account whole."""
        gone = (symbol for symbol in self.differences if symbol not in self._positions)
        return [self._held[symbol] for symbol in gone]

    def departed(self) -> list[Holding]:
        """Those that have vanished and no longer trade."""
        vanished = self.vanished()
        found = self._venue.instruments([holding.symbol for holding in vanished])
        listed = {
            name for name, one in found.items() if isinstance(one, Instrument) and one.tradable
        }
        return [holding for holding in vanished if holding.symbol not in listed]

    def rename(self, holding: Holding, name: str) -> CorporateAction:
        """The action for a listing that is known to have a new ticker."""
        ratio = self._split_ratio(replace(holding, symbol=name)) if holding.shares else None
        return self._action("rename", holding, new_symbol=name, received=ratio or 1.0)

    def delisting(self, holding: Holding) -> CorporateAction:
        """The action for a listing that has ended on terms that are not known."""
        return self._action("delisting", holding, cash=math.nan)

    def splits(self) -> list[CorporateAction]:
        """Positions that changed by as much as their history was re-adjusted."""
        changed = [self._held[symbol] for symbol in self.differences if symbol in self._held]
        self._fetch(holding.symbol for holding in changed)
        ratios = {holding: self._split_ratio(holding) for holding in changed}
        return [self._action("split", one, kept=ratio) for one, ratio in ratios.items() if ratio]

    def spin_offs(self) -> list[CorporateAction]:
        """Shares of a new listing, which came as the history of a holding was lowered."""
        arrived = [symbol for symbol in self.differences if symbol not in self._held]
        self._fetch(arrived)
        actions = []
        for symbol in arrived:
            is_new = symbol in self._closes and len(self._closes[symbol]) <= _NEW_LISTING_BARS
            if is_new and (parent := self._parent(symbol)):
                terms = {"new_symbol": symbol, "received": self.differences[symbol] / parent.shares}
                actions.append(self._action("spin_off", parent, kept=1.0, **terms))
        return actions

    def departures(self) -> list[CorporateAction]:
        """For each holding that has departed: a new ticker, a merger for shares, or a delisting."""
        return [self._departure(holding) for holding in self.departed()]

    def _departure(self, holding: Holding) -> CorporateAction:
        gains = {
            symbol: shares
            for symbol, shares in self.differences.items()
            if shares * holding.shares > 0
        }
        for symbol, listing in self._venue.instrument_ids(list(gains)).items():
            if listing == holding.id:
                return self.rename(holding, symbol)
        self._fetch(gains)
        worth = holding.shares * holding.close
        fitting = [
            symbol
            for symbol, shares in gains.items()
            if _LEAST_IN_SHARES <= shares * self._price(symbol) / worth <= _MOST_IN_SHARES
        ]
        if len(fitting) != 1:
            return self.delisting(holding)
        terms = {"new_symbol": fitting[0], "received": gains[fitting[0]] / holding.shares}
        return self._action("merger", holding, cash=math.nan, **terms)

    def _parent(self, symbol: str) -> Holding | None:
        shares = self.differences[symbol]
        alike = [one for one in self._held.values() if one.shares * shares > 0 and one.close > 0]
        self._fetch(one.symbol for one in alike if one.symbol not in self.differences)
        lowered = {
            one: 1 - self._factor(one) for one in alike if one.symbol not in self.differences
        }
        parents = [one for one, part in lowered.items() if part > _LEAST_SPIN_OFF]
        # Nobody can have bought shares that have yet to trade, so then they need not fit a worth.
        if not math.isnan(price := self._price(symbol)):
            least = abs(shares) * price / _SPIN_OFF_TOLERANCE
            most = (abs(shares) + 1) * price * _SPIN_OFF_TOLERANCE
            parents = [
                one
                for one in parents
                if least <= abs(one.shares) * one.close * lowered[one] <= most
            ]
        return max(parents, key=lowered.__getitem__, default=None)

    def _split_ratio(self, holding: Holding) -> float | None:
        """How many shares each has become, if the history and the position agree on that."""
        self._fetch([holding.symbol])
        ratio, shares = 1 / self._factor(holding), self._positions.get(holding.symbol, 0.0)
        if not abs(ratio - 1) > _SPLIT_TOLERANCE:
            return None
        simple = Fraction(max(ratio, 1 / ratio)).limit_denominator(4)
        for candidate in (float(simple if ratio > 1 else 1 / simple), shares / holding.shares):
            fits_history = math.isclose(candidate, ratio, rel_tol=_SPLIT_TOLERANCE)
            # A part of a share may have been paid in cash.
            if fits_history and abs(holding.shares * candidate - shares) < 1:
                return candidate
        return None

    def _action(self, kind: ActionKind, holding: Holding, **terms: Any) -> CorporateAction:
        other = terms.get("new_symbol", "")
        self.set_aside((holding.symbol, other))
        # Only a split can happen twice to one listing.
        name = f"{kind}:{holding.id or holding.symbol}:{self._since if kind == 'split' else other}"
        return CorporateAction(name, kind, holding.symbol, self._today, **terms)

    def _fetch(self, symbols: Iterable[str]) -> None:
        if missing := [symbol for symbol in symbols if symbol not in self._closes]:
            count = (self._today - self._since).days + 2 * _NEW_LISTING_BARS
            for symbol, bars in self._venue.many_bars(missing, "1d", count).items():
                if not isinstance(bars, RefusedError):
                    self._closes[symbol] = bars["close"]

    def _price(self, symbol: str, day: date | None = None) -> float:
        """The last close up to a day, as adjusted now. NaN if there is none."""
        closes = self._closes.get(symbol, pd.Series())
        if day and len(closes):
            closes = closes[: pd.Timestamp(day)]
        return float(closes.iloc[-1]) if len(closes) else math.nan

    def _factor(self, holding: Holding) -> float:
        """By how much its history has been re-adjusted. NaN if that is not known."""
        return self._price(holding.symbol, self._since) / (holding.close or math.nan)
