"""Following new tickers, mergers, spin-offs and delistings into the book.

The venue says what happened, and the account's positions say when, and with how many shares. A
split shows in the prices, so ``adjustments`` follows that.
"""

import contextlib
import math
from collections.abc import Mapping
from datetime import date, timedelta

from cointel_bt.brokers._actions import CorporateAction, Holding
from cointel_bt.brokers._venue import Clock, RefusedError
from cointel_bt.paper._context import Context
from cointel_bt.paper._execution.repair import Repairer
from cointel_bt.paper._legs import DECIMALS, amount, some, to_datetime, with_leg
from cointel_bt.paper._state.book import FOR_GOOD, Received
from cointel_bt.paper._state.event_log import LOG

# Brokers deliver shares, and vendors adjust prices, within this many bars if they ever do.
_LATEST_BARS = 10
# Shares that no action has explained after this many bars are the user's.
_NEW_BARS = 2
_REMEMBERED = timedelta(days=90)
_NOTHING = 1e-8


class CorporateActions:
    """Use it only while no order is open, since a fill would look like an action."""

    def __init__(self, context: Context, repairer: Repairer) -> None:
        self._context, self._repairer = context, repairer
        self._venue, self._book, self._log = context.venue, context.book, context.log
        self._looked_in: tuple[date, bool] | None = None

    def follow_if_due(self, clock: Clock) -> None:
        """Look each day and when the market opens or closes. In between, only take deliveries."""
        book, period = self._book, (clock.now.date(), clock.is_open)
        if book.bars and period != self._looked_in:
            self.follow(self._venue.positions())
            self._looked_in = period
        elif any(received.due for received in book.received.values()):
            self._take_deliveries(self._venue.positions())

    def follow(self, positions: Mapping[str, float]) -> None:
        """Book the actions that the account's ``positions`` bear out."""
        book = self._book
        upgraded = book.other_holdings is None and book.shares.any()
        if book.other_holdings is None:
            self._note_other_holdings(positions)
        for action in self._reported():
            if not book.actions.get(action.id, (0, False))[1]:
                book.actions[action.id] = action.day.toordinal(), self._apply(action, positions)
        if upgraded:
            self._sort_earlier_holdings()
        self._book_payouts(positions)
        for symbol, received in book.received.items():
            self._update_price(symbol, received)
        self._take_deliveries(positions)
        self._note_other_holdings(positions)
        if unknown := [symbol for symbol in self._context.followed() if symbol not in book.ids]:
            book.ids |= self._venue.instrument_ids(unknown)
        self._context.save()

    def _reported(self) -> list[CorporateAction]:
        book = self._book
        last = to_datetime(book.last).date()
        oldest = (last - _REMEMBERED).toordinal()
        book.actions = {key: seen for key, seen in book.actions.items() if seen[0] >= oldest}
        awaited = [date.fromordinal(day) for day, booked in book.actions.values() if not booked]
        closes = dict(zip(book.symbols, book.close.tolist(), strict=True))
        known = [
            Holding(symbol, shares, closes.get(symbol) or math.nan, book.ids.get(symbol, ""))
            for symbol, shares in book.expected().items()
        ]
        try:
            return self._venue.corporate_actions(known, min([last, *awaited]))
        except RefusedError as error:
            LOG.warning("Corporate actions cannot be read, so one may freeze its symbol. %s", error)
            return []

    def _apply(self, action: CorporateAction, positions: Mapping[str, float]) -> bool:
        """False if the broker has yet to book it."""
        book, symbol = self._book, action.symbol
        if action.kind == "split":
            return True
        if not action.kept and positions.get(symbol):
            return False
        if symbol not in book.symbols:
            # The user's own, which matters only if it turns into shares that we trade.
            if action.new_symbol in book.symbols or action.new_symbol in book.received:
                self._expect(action, 0.0, book.expected().get(symbol, 0.0))
            return True
        leg = book.symbols.index(symbol)
        if action.kind == "rename" and action.new_symbol not in book.symbols:
            self._rename(leg, action.new_symbol)
        elif action.kept:
            self._spin_off(leg, action)
        else:
            self._pay_out(leg, action)
        return True

    def _rename(self, leg: int, new: str) -> None:
        book, old = self._book, self._book.symbols[leg]
        book.symbols = (*book.symbols[:leg], new, *book.symbols[leg + 1 :])
        book.aliases[new] = self._context.options.symbols[leg]
        book.ids.pop(old, None)
        # It may have stood down, or been frozen, only because the old ticker was gone.
        book.standing_down.pop(old, None)
        book.frozen.pop(old, None)
        held = f" Our {amount(book.shares[leg])} shares go with it." * bool(book.shares[leg])
        self._log.event("corporate_action", f"{old} now trades as {new}.{held}")

    def _spin_off(self, leg: int, action: CorporateAction) -> None:
        book, ours = self._book, self._book.shares.item(leg)
        received = self._expect(action, ours, book.external.item(leg))
        if paid := self._dividends_since(leg, action.day):
            book.cash -= paid * ours  # The prices were first, and passed for a dividend.
            received.price = received.price or paid / action.received
        else:
            book.spun_off[action.symbol] = book.bars + _LATEST_BARS, action.new_symbol
        book.rebalance_due = True
        news = f"{action.symbol} has spun off {action.new_symbol}."
        self._log.event("corporate_action", news + self._in_words(action, ours))

    def _dividends_since(self, leg: int, day: date) -> float:
        """What was booked for each share by re-adjustments from the eve of ``day`` on."""
        book, stored = self._book, self._context.journal.last_bars(_LATEST_BARS)
        before = [bar for bar in stored if to_datetime(bar.seconds).date() < day] or stored[:1]
        return float(book.close[leg] * max(book.scale[leg] / before[-1].scale[leg] - 1, 0.0))

    def _pay_out(self, leg: int, action: CorporateAction) -> None:
        """Close a leg that has ceased to exist, for cash, shares of another, or both."""
        book, symbol = self._book, action.symbol
        ours, close, cash = book.shares.item(leg), book.close.item(leg), action.cash
        in_shares = 0.0
        if action.received:
            received = self._expect(action, ours, book.external.item(leg))
            left = close if math.isnan(cash) else max(close - cash, 0.0)
            received.price = received.price or left / action.received
            in_shares = action.received * received.price
        if math.isnan(cash):
            cash = max(close - in_shares, 0.0)
        self._drop_from_trade(leg, ours * in_shares * (action.new_symbol in book.symbols))
        book.add_fill(symbol, -ours, -ours * (cash + in_shares))
        book.cash -= ours * in_shares
        book.external = with_leg(book.external, leg, 0.0)
        book.ids.pop(symbol, None)
        what = {"rename": f"now trades as {action.new_symbol}", "merger": "was taken over"}
        news = f"{symbol} {what.get(action.kind, 'no longer trades')}."
        book.stand_down(symbol, news)
        if action.id:  # Without a record, it may only be halted.
            book.standing_down[symbol] = FOR_GOOD, news
        if ours:
            news += f" Our {amount(ours)} are booked as closed at {cash + in_shares:,.6g}."
        if ours and math.isnan(action.cash) and not action.received:
            news += " If shares are given in exchange later, close those at the broker."
        kind = "delisted" if action.kind == "delisting" else "corporate_action"
        self._log.event(kind, news + self._in_words(action, ours))

    def _drop_from_trade(self, leg: int, replaced: float) -> None:
        """Order no more of a leg that is gone, and close what hedged it."""
        book = self._book
        if plan := book.plan:
            ends = (with_leg(shares, leg, 0.0) for shares in (plan.start, plan.end, plan.goal))
            plan.start, plan.end, plan.goal = ends
        if not (self._context.options.portfolio or book.closing):
            book.stopped = f"{book.symbols[leg]} no longer trades"
            self._log.event("leg_gone", f"Stopped: {book.stopped}. The other leg is closed.")
        wanted = book.shares if book.wanted is None else book.wanted
        if book.closing:
            book.wanted = book.flat
        elif wanted[leg] or book.wanted is not None:
            book.wanted = None if plan else self._repairer.without(leg, wanted, replaced)

    def _book_payouts(self, positions: Mapping[str, float]) -> None:
        """Without a record, a position that left along with its listing was paid out in cash."""
        book = self._book
        legs = zip(book.symbols, book.shares, strict=True)
        if not (gone := [symbol for symbol, held in legs if held and not positions.get(symbol)]):
            return
        for symbol, rules in self._venue.instruments(gone).items():
            leg = book.symbols.index(symbol)
            unlisted = isinstance(rules, RefusedError) or not rules.tradable or book.unpriced[leg]
            if unlisted and abs(book.shares[leg] + book.external[leg]) > _NOTHING:
                day = to_datetime(book.last).date()
                self._pay_out(leg, CorporateAction("", "delisting", symbol, day, cash=math.nan))

    def _expect(self, action: CorporateAction, ours: float, users: float) -> Received:
        """Note the shares that are due for so many of ours, and of the user's."""
        book = self._book
        received = book.received.setdefault(action.new_symbol, Received())
        received.due += ours * action.received
        received.due_to_user += users * action.received
        received.bar = book.bars
        self._update_price(action.new_symbol, received)
        return received

    def _update_price(self, symbol: str, received: Received) -> None:
        book = self._book
        if symbol in book.symbols and book.price_of(symbol):
            received.price = book.price_of(symbol)
        elif received.due or received.shares:
            with contextlib.suppress(RefusedError, IndexError):
                bars = self._venue.bars(symbol, self._context.options.interval, 1)
                received.price = float(bars["close"].iloc[-1])

    def _take_deliveries(self, positions: Mapping[str, float]) -> None:
        for symbol, received in list(self._book.received.items()):
            self._take_delivery(symbol, received, positions.get(symbol, 0.0))

    def _take_delivery(self, symbol: str, received: Received, held: float) -> None:
        """Book the shares once the account shows them, with cash in place of any fraction."""
        book = self._book
        expected = book.expected().get(symbol, 0.0)
        arrived, slack = round(held - expected, DECIMALS), 2 if expected % 1 else 1
        due, users = received.due, received.due_to_user
        overdue = book.bars > received.bar + _LATEST_BARS
        # Less than a share may yet be delivered, or may have been paid in cash. Nothing comes
        # where ours and the user's cancel out.
        settled = arrived or overdue or abs(due + users) < _NOTHING
        if (due or users) and abs(arrived - due - users) < slack and settled:
            ours = arrived if not users else due if arrived % 1 else float(math.trunc(due))
            self._deliver(symbol, received, ours, arrived - ours)
        elif overdue and (due or users):
            self._deliver(symbol, received, 0.0, 0.0)
            if due:
                self._log.event(
                    "corporate_action",
                    f"The {amount(due)} {symbol} that we were due have not arrived, and are booked "
                    "as paid in cash. If they come later, close them at the broker.",
                )
        if not (received.shares or received.due or received.due_to_user):
            del book.received[symbol]

    def _deliver(self, symbol: str, received: Received, ours: float, users: float) -> None:
        book = self._book
        book.cash += received.due * received.price
        received.due = received.due_to_user = 0.0
        if symbol not in book.symbols:
            others = book.other_holdings or {}
            book.other_holdings = others | {symbol: others.get(symbol, 0.0) + users}
            book.add_fill(symbol, ours, ours * received.price)
            return
        leg = book.symbols.index(symbol)
        book.close = with_leg(book.close, leg, book.close[leg] or received.price)
        book.external = with_leg(book.external, leg, round(book.external[leg] + users, DECIMALS))
        book.add_fill(symbol, ours, ours * received.price)
        # They stand in for what they came from, until the policy has seen them.
        more = with_leg(book.flat, leg, 0.0 if book.closing else ours)
        if book.closing and ours:
            book.wanted = book.flat
        elif book.wanted is not None:
            book.wanted = book.wanted + more
        if plan := book.plan:
            plan.start, plan.end, plan.goal = plan.start + more, plan.end + more, plan.goal + more

    def _in_words(self, action: CorporateAction, ours: float) -> str:
        if not (ours and action.received):
            return ""
        is_leg = action.new_symbol in self._book.symbols
        fate = "join our position" if is_leg else "are closed once the broker has booked them"
        shares = f"{amount(abs(ours) * action.received)} {action.new_symbol}"
        return f" We {'receive' if ours > 0 else 'become short'} {shares}, which {fate}."

    def _sort_earlier_holdings(self) -> None:
        """A state of format 1 or 2 does not say which other holdings were there before an action.

        Those that are just the shares due count as delivered. The user is told of the rest.
        """
        book = self._book
        due = {symbol: one.due + one.due_to_user for symbol, one in book.received.items()}
        came = {symbol: (round(n, DECIMALS), math.trunc(n)) for symbol, n in due.items()}
        book.other_holdings = {
            symbol: shares
            for symbol, shares in (book.other_holdings or {}).items()
            if round(shares, DECIMALS) not in came.get(symbol, ())
        }
        if named := [f"{amount(n)} {symbol}" for symbol, n in book.other_holdings.items()]:
            self._log.event(
                "corporate_action",
                f"The account also holds {some(named)}, which count as yours. If a new ticker, "
                "merger or spin-off brought any to this run before the upgrade, close those at "
                "the broker.",
            )

    def _note_other_holdings(self, positions: Mapping[str, float]) -> None:
        """What is in the account besides ours is the user's, as is a leg that is not followed."""
        book, before, legs = self._book, self._book.other_holdings, set(self._book.symbols)
        for leg in book.legs_of(legs - {*self._context.followed(), *book.received}):
            book.external = with_leg(book.external, leg, positions.get(book.symbols[leg], 0.0))
        others = {symbol: n for symbol, n in positions.items() if symbol not in legs}
        if before is not None:
            # Shares can arrive before the action that explains them is known.
            new = others.keys() - before.keys()
            book.new_holdings = {symbol: book.new_holdings.get(symbol, book.bars) for symbol in new}
            recent = [one for one, bar in book.new_holdings.items() if book.bars < bar + _NEW_BARS]
            others |= {symbol: before.get(symbol, 0.0) for symbol in (*recent, *book.received)}
        book.other_holdings = {symbol: n for symbol, n in others.items() if n}
