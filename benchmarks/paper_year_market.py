"""The market of `paper_year.py`: it moves a fake broker through the days, and makes trouble."""

import collections
import heapq
import itertools
import math
from datetime import date, datetime, time, timedelta

import numpy as np

from tests.brokers.fakes.market import NEW_YORK

#: The last symbols of the prices are listed at the broker, and are no members of the portfolio.
STRANGERS = 3
#: Of the user's own, in some members and a stranger. No action here leaves a fraction of so many.
USERS_SHARES = 400.0
ACTIONS = (
    *("rename", "cash_merger", "share_merger", "mixed_merger", "small_spin_off", "large_spin_off"),
    *("split", "reverse_split", "delisting", "close_only", "halt"),
)
TROUBLES = ("outage", "outage_in_a_trade", "lost_replies", "kill", "kill_in_a_trade")
_HOLIDAYS = {date(2024, 3, 29), date(2024, 5, 27), date(2024, 7, 4), date(2024, 12, 25)}
_EARLY_CLOSES = {date(2024, 7, 3), date(2024, 12, 24)}
_DIVIDEND, _QUARTER = 0.005, 63
# No action comes in the last days, so that nothing is still owed or halted at the end.
_QUIET_DAYS = 8


class Market:
    """Plays `prices` at the fake: `window` + 1 bars as history, and the rest day by day.

    Each action and trouble comes `rounds` times. An action strikes a symbol that the run holds,
    longs and shorts in turn, unless it is one of those that strike the user's shares too.

    Attributes:
        members: The portfolio's symbols, by their first tickers.
        users: The user's own shares, kept apart from the fake's books, and `users_cash` from them.
        happened: A count of each action and trouble.
        kill: Set it to what kills the runner.
        days: Those of trading.
    """

    def __init__(self, fake, prices, window, rounds, seed):
        self.fake, self.happened, self.kill = fake, collections.Counter(), None
        self._prices, self._row, self._random = prices, window, np.random.default_rng(seed)
        self._events, self._numbers, self._struck = [], itertools.count(), set()
        # For each ticker, its column of the prices, and what actions have multiplied those by.
        self._columns = {symbol: column for column, symbol in enumerate(prices.symbols)}
        self._factors = dict.fromkeys(prices.symbols, 1.0)
        self._outages = 0
        self.members, self._strangers = prices.symbols[:-STRANGERS], prices.symbols[-STRANGERS:]
        self.users = dict.fromkeys((*self.members[:3], self._strangers[0]), USERS_SHARES)
        self.users_cash = 0.0
        fake.symbols, fake.holidays, fake.early_closes = prices.symbols, _HOLIDAYS, _EARLY_CLOSES
        fake.load(prices.close[: window + 1], prices.open[: window + 1])
        fake.positions.update(self.users)
        dates = (fake.now.date() + timedelta(n) for n in itertools.count())
        self.days = list(itertools.islice(filter(fake.session, dates), len(prices) - window - 1))
        fake.now = self.moment(self.days[0], 8)
        self._plan(rounds)

    @staticmethod
    def moment(day, hours):
        return datetime.combine(day, time(), NEW_YORK) + timedelta(hours=hours)

    def at(self, moment, event, *arguments):
        heapq.heappush(self._events, (moment, next(self._numbers), event, arguments))

    def wait(self, seconds):
        """Move the broker's clock on, with all that happens meanwhile."""
        fake = self.fake
        end = fake.now + timedelta(seconds=seconds)
        while self._events and self._events[0][0] <= end:
            moment, _, event, arguments = heapq.heappop(self._events)
            with fake.lock:
                fake.now = moment.astimezone(end.tzinfo)
                event(*arguments)
        fake.now = end

    def runs_shares(self):
        """What the account holds beyond the user's own."""
        held = collections.Counter(self.fake.positions)
        held.subtract(self.users)
        return {symbol: round(shares, 6) for symbol, shares in held.items() if abs(shares) > 1e-6}

    def worth(self, shares):
        return sum(count * self.fake.prices[symbol] for symbol, count in shares.items())

    def _plan(self, rounds):
        fake, days, choose = self.fake, self.days, self._random.choice
        for number, day in enumerate(days):
            opens, closes = fake.session(day)
            self.at(self.moment(day, 3), self._pay_dividends, number)
            self.at(opens, self._open)
            self.at(closes - timedelta(seconds=1), self._close)
        for kind, turn in itertools.product(ACTIONS, range(rounds)):
            self.at(self.moment(choose(days[2:-_QUIET_DAYS]), 4), self._act, kind, turn)
        for kind in TROUBLES * rounds * 2:
            self.at(self.moment(choose(days[:-1]), 9), self._make_trouble, kind)
        self.at(self.moment(days[len(days) // 2], 8), self._go_down, 30)
        if fake.broker == "ib":
            for day in (days[0] + timedelta(n) for n in range((days[-1] - days[0]).days)):
                # After Saturday's, it waits for a person to log in on Sunday.
                self.at(self.moment(day, 23.25), self._log_off, 12 if day.weekday() == 5 else 1)

    # Prices

    def _quotes(self, table):
        return [
            math.nan
            if symbol in self.fake.inactive
            else round(table[self._row, self._columns[symbol]] * self._factors[symbol], 4)
            for symbol in self.fake.symbols
        ]

    def _open(self):
        self._row += 1
        quotes = zip(self.fake.symbols, self._quotes(self._prices.open), strict=True)
        self.fake.prices.update((symbol, price) for symbol, price in quotes if price > 0)
        self.fake.open_market()

    def _close(self):
        fake, prices = self.fake, self._prices
        for symbol in fake.symbols:
            column = self._columns[symbol]
            quoted = prices.close if prices.unadjusted is None else prices.unadjusted
            traded = prices.volume[self._row, column] * quoted[self._row, column]
            fake.volumes[symbol] = round(traded / fake.prices[symbol])
        fake.add_bar(self._quotes(prices.close), self._quotes(prices.open), stay_closed=True)
        fake.expire()

    def _pay_dividends(self, day):
        for symbol in filter(self.fake.is_active, self.fake.symbols):
            if self._columns[symbol] % _QUARTER == day % _QUARTER:
                cash = _DIVIDEND * self.fake.prices[symbol]
                self.fake.pay_dividend(symbol, cash)
                self._factors[symbol] *= 1 - _DIVIDEND
                self.users_cash += cash * self.users.get(symbol, 0.0)
                self.happened["dividend"] += 1

    # Corporate actions

    def _act(self, kind, turn):
        free = [name for name in self.members if name not in self._struck]
        held, side = self.runs_shares(), (-1) ** self.happened.total()
        shared = [name for name in free if name in self.users]
        if not (turn == 0 and kind in ("rename", "split", "small_spin_off") and shared):
            shared = [name for name in free if name not in self.users]
        # The largest position on one side, so that a mistake shows.
        symbol = max(shared, key=lambda name: side * held.get(name, 0) * self.fake.prices[name])
        self._struck.add(symbol)
        self.happened[kind] += 1
        getattr(self, f"_{kind}")(symbol, turn)

    def _rename(self, symbol, _):
        new = self._new_ticker(symbol, self._factors[symbol])
        self.fake.rename(symbol, new)
        if symbol in self.users:
            self.users[new] = self.users.pop(symbol)

    def _cash_merger(self, symbol, _):
        self.fake.merge(symbol, cash=round(self.fake.prices[symbol], 2))

    def _share_merger(self, symbol, turn, in_cash=0.0):
        fake = self.fake
        members = [name for name in self.members if name not in self._struck]
        buyer = str(self._random.choice(self._strangers if turn == 1 else members))
        self._struck.add(buyer)
        price = fake.prices[symbol]
        ratio = round((1 - in_cash) * price / fake.prices[buyer], 4)
        self._booked_late(turn == 2, fake.merge, symbol, round(in_cash * price, 2), buyer, ratio)

    def _mixed_merger(self, symbol, turn):
        self._share_merger(symbol, turn, in_cash=0.4)

    def _small_spin_off(self, symbol, turn, part=0.06):
        fake, ratio = self.fake, 0.25
        new = self._new_ticker(symbol, self._factors[symbol] * part / ratio)
        self._factors[symbol] *= 1 - part
        # IB has no record, so it cannot tell whose shares those are that come days late.
        late = turn == 1 and fake.broker == "alpaca"
        self._booked_late(
            late, fake.spin_off, symbol, new, ratio, fake.prices[symbol] * part / ratio
        )
        if symbol in self.users:
            self.users[new] = ratio * self.users[symbol]

    def _large_spin_off(self, symbol, turn):
        self._small_spin_off(symbol, turn, part=0.35)

    def _split(self, symbol, turn, ratios=(1.5, 4, 10)):
        ratio = ratios[turn % len(ratios)]
        self.fake.split(symbol, ratio)
        self._factors[symbol] /= ratio
        if symbol in self.users:
            self.users[symbol] *= ratio

    def _reverse_split(self, symbol, turn):
        self._split(symbol, turn, ratios=(1 / 4, 1 / 8, 1 / 3))

    def _delisting(self, symbol, turn):
        """It stops trading, and leaves the account some days later: the second time for nothing."""
        self.fake.inactive.add(symbol)
        self._later(4, lambda: self.fake.delist(symbol, worthless=turn == 1))

    def _close_only(self, symbol, _):
        self.fake.close_only.add(symbol)

    def _halt(self, symbol, turn):
        self.fake.inactive.add(symbol)
        self._later(9 if turn == 1 else 3, self.fake.inactive.discard, symbol)

    def _new_ticker(self, symbol, factor):
        new = f"{symbol}X{len(self._columns)}"
        self._columns[new], self._factors[new] = self._columns[symbol], factor
        return new

    def _booked_late(self, late, action, *terms):
        self.fake.books_late = late
        action(*terms)
        self.fake.books_late = False
        if late:
            self._later(2, self.fake.book_actions)

    def _later(self, days, event, *arguments):
        self.at(self.fake.now + timedelta(days), event, *arguments)

    # Troubles

    def _make_trouble(self, kind):
        fake, random = self.fake, self._random
        self.happened[kind] += 1
        if kind == "outage":
            self._go_down(random.uniform(0.6, 4))
        elif kind == "lost_replies":
            for fault, on in itertools.product(("disconnect", "server_error"), ("order", "read")):
                fake.fail(fault, on=on, accepted=random.random() < 0.5, after=random.integers(8))
        elif kind == "kill":
            fake.after("read", random.integers(1, 60), lambda: self.kill())
        elif kind == "kill_in_a_trade":
            fake.after("order", random.integers(1, 6), lambda: self.kill())
        else:
            fake.after("order", random.integers(1, 6), lambda: self._go_down(0.5))

    def _go_down(self, hours):
        self._outages += 1
        self.fake.down = True
        self._later(hours / 24, self._come_up)

    def _come_up(self):
        self._outages -= 1
        self.fake.down = self._outages > 0

    def _log_off(self, hours):
        self.happened["log_off"] += 1
        self.fake.log_off()
        self._go_down(hours)
