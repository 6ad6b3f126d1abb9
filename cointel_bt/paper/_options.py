"""What a run is asked to do, and the settings that a restart must repeat."""

import json
import math
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, fields, replace
from pathlib import Path
from typing import Any

from cointel_bt._checks import check_choice, check_count, check_number
from cointel_bt.brokers._ccxt.exchanges import DEFAULT_EXCHANGE
from cointel_bt.brokers._connect import BROKERS, connect
from cointel_bt.brokers._local import LocalVenue
from cointel_bt.brokers._venue import INTERVALS, Venue
from cointel_bt.errors import SettingError, StateError
from cointel_bt.feeds._pair import Pair
from cointel_bt.feeds._universe import Membership, Universe
from cointel_bt.paper._alerts import Alerts
from cointel_bt.paper._guards import Guards, Limits, live_defaults
from cointel_bt.paper._state.book import Book
from cointel_bt.paper._state.file import damaged
from cointel_bt.paper._state.formats import SETTING_KEYS
from cointel_bt.trading._account import PRESETS, Account
from cointel_bt.trading._rules import PortfolioRules, Rules

_POLL_SECONDS = {"1m": 15.0, "5m": 30.0, "15m": 60.0, "30m": 60.0, "1h": 60.0, "1d": 300.0}
_POLICY = "strategy."
#: The most symbols that a run takes, those that it has dropped included.
MAX_SYMBOLS = 2_000


@dataclass(frozen=True, kw_only=True)
class Options:
    """The arguments of ``LiveBroker``, which explains them.

    Attributes:
        symbols: One for each leg. Those of a portfolio are in the order of its state.
        top: How many of the most traded symbols are members.
        replay: The prices, if they were given as the source.
        removed: The ``symbols`` that the state has and the source no longer does.
    """

    symbols: tuple[str, ...]
    state: Path
    replay: Pair | Universe | None = None
    portfolio: bool = False
    members: Membership | None = None
    top: int | None = None
    removed: tuple[str, ...] = ()
    broker: str = "local"
    exchange: str | None = None
    interval: str = "1d"
    guards: Guards = field(default_factory=Guards)
    real_money: bool = False
    once: bool = False
    dry_run: bool = False
    resume: bool = False
    difference: str | None = None
    poll: float | None = None
    patience: float = 60.0
    alerts: Alerts = field(default_factory=Alerts)

    def __post_init__(self) -> None:
        check_choice("broker", self.broker, ("local", *BROKERS))
        check_choice("interval", self.interval, INTERVALS)
        check_number("patience", self.patience, above=0, at_most=3_600)
        if self.poll is not None:
            check_number("poll", self.poll, above=0, at_most=86_400)
        if self.top is not None:
            check_count("top", self.top, 2, MAX_SYMBOLS)
            if self.replay is not None:
                raise SettingError("top is for live symbols. Replay load_universe(..., top=N).")
        if self.difference is not None:
            check_choice("difference", self.difference, ("ours", "theirs"))
        ((symbol, times),) = Counter(self.symbols).most_common(1)
        if times > 1 and len(self.symbols) == 2:
            raise SettingError(f"Both legs are {symbol}. Give two different symbols.")
        if times > 1:
            raise SettingError(f"{symbol} is given {times} times. Give each symbol once.")
        if len(self.symbols) > MAX_SYMBOLS:
            raise SettingError(
                f"{len(self.symbols):,} symbols are more than the {MAX_SYMBOLS:,} that a paper run "
                "takes, counting those removed from it. Give fewer, with a new --state."
            )
        if self.replay is not None and not self.local:
            raise SettingError(
                f"A file is replayed through the local broker only. For {self.broker}, give "
                "its symbols as SOURCE."
            )
        if self.local and (self.real_money or self.exchange):
            raise SettingError(
                "The local broker has no real money and no exchange. Choose another --broker, "
                "or leave out --real-money and --exchange."
            )

    @property
    def local(self) -> bool:
        """Whether fills are simulated here."""
        return self.broker == "local"

    @property
    def all_legs(self) -> str:
        """For messages."""
        return "all positions" if self.portfolio else "both legs"

    @property
    def bar_seconds(self) -> float:
        """From a bar's timestamp to its end. A replayed bar ends at its timestamp."""
        return INTERVALS[self.interval].total_seconds() if self.replay is None else 0.0

    @property
    def poll_seconds(self) -> float:
        """Between looks for a new bar."""
        return self.poll or _POLL_SECONDS[self.interval]

    def require_cap(self) -> None:
        """Refuse to open positions with real money and no cap."""
        if self.real_money and self.guards.max_exposure in (None, math.inf):
            raise SettingError(
                "Real money needs a cap. Add --max-exposure AMOUNT: the most that all positions "
                "together may be worth."
            )

    def open_venue(self, rules: Rules) -> Venue:
        """Connect."""
        if self.local:
            return LocalVenue()
        if rules.fill == "close":
            raise SettingError(
                f"{self.broker} cannot fill at a close that has passed. Leave out --fill close."
            )
        if isinstance(rules, PortfolioRules) and rules.delisting_loss:
            raise SettingError(
                f"At {self.broker}, no loss is assumed on a delisting. Leave out --delisting-loss."
            )
        return connect(self.broker, real_money=self.real_money, exchange=self.exchange)


@dataclass(frozen=True)
class Settings:
    """What makes one run the same as another."""

    symbols: tuple[str, ...]
    broker: str
    exchange: str | None
    interval: str | None
    strategy: str
    rules: Rules
    policy: Mapping[str, Any]
    portfolio: bool = False
    removed: tuple[str, ...] = ()
    groups: Mapping[str, str] = field(default_factory=dict)
    top: int | None = None

    @classmethod
    def of(
        cls,
        options: Options,
        rules: Rules,
        strategy: str,
        policy: Mapping[str, Any],
        groups: Mapping[str, str],
    ) -> "Settings":
        """``interval`` is None for a replay."""
        interval = options.interval if options.replay is None else None
        exchange = (options.exchange or DEFAULT_EXCHANGE) if options.broker == "ccxt" else None
        where = options.symbols, options.broker, exchange, interval
        groups = {symbol: groups[symbol] for symbol in options.symbols if symbol in groups}
        return cls(*where, strategy, rules, policy, options.portfolio, (), groups, options.top)

    @classmethod
    def read(cls, stored: Mapping[str, Any], path: Path) -> "Settings":
        """From what :meth:`stored` gave."""
        try:
            symbols, removed = (tuple(map(str, stored[key])) for key in ("symbols", "removed"))
            portfolio, groups = bool(stored["portfolio"]), dict(stored["groups"])
            top = stored["top"] and int(stored["top"])
            stored, kind = _with_newer_rules(stored), _rules_class(stored)
            rules = kind(**{rule.name: stored[rule.name] for rule in fields(kind)})
            interval = None if stored["source"] == "a file" else str(stored["interval"])
            check_choice("interval", interval or "1d", INTERVALS)
            exchange = stored["exchange"] and str(stored["exchange"])
            broker, strategy = str(stored["broker"]), str(stored["strategy"])
        except (KeyError, TypeError, ValueError):
            raise damaged(path, "its settings make no sense") from None
        policy = {
            name.removeprefix(_POLICY): value
            for name, value in stored.items()
            if name.startswith(_POLICY)
        }
        where = symbols, broker, exchange, interval
        return cls(*where, strategy, rules, policy, portfolio, removed, groups, top)

    def limits(self, book: Book) -> Limits:
        """The guards in force: the user's, over the defaults."""
        limits = Limits()
        if self.interval is not None:
            seconds = INTERVALS[self.interval].total_seconds()
            limits = live_defaults(self.rules, seconds, knows_hours=self.broker != "local")
        chosen = {name: book.guards[name] for name in vars(limits) if name in book.guards}
        return replace(limits, **chosen)

    def stored(self) -> dict[str, Any]:
        """As plain values by name."""
        flat = {
            "symbols": self.symbols,
            "source": "a file" if self.interval is None else "live prices",
            "interval": self.interval,
            "broker": self.broker,
            "exchange": self.exchange,
            "strategy": self.strategy,
            **asdict(self.rules),
            "account": self.rules.account and self.rules.account.to_dict(),
            "portfolio": self.portfolio,
            "removed": self.removed,
            "groups": dict(self.groups),
            "top": self.top,
            **{_POLICY + name: value for name, value in self.policy.items()},
        }
        return json.loads(json.dumps(flat, default=_plain, skipkeys=True))

    def renamed(self, aliases: Mapping[str, str]) -> "Settings":
        """With each leg under its first ticker, by which the state knows it."""
        return replace(
            self,
            symbols=tuple(dict.fromkeys(aliases.get(symbol, symbol) for symbol in self.symbols)),
            groups={aliases.get(symbol, symbol): group for symbol, group in self.groups.items()},
        )

    def continuing(self, stored: Mapping[str, Any], path: Path) -> "Settings":
        """These settings for a run that has ``stored`` ones. Any that may not change are refused.

        A portfolio keeps the legs that it has, in their order, and new symbols follow them.
        """
        before = Settings.read(stored, path)
        if before.portfolio != self.portfolio:
            kind, remedy = ("portfolio", "Add") if before.portfolio else ("pair", "Leave out")
            raise StateError(f"{path} holds a {kind}. {remedy} --portfolio, or give a new --state.")
        terms, given_terms = before.rules.account, self.rules.account
        if terms != given_terms and terms and given_terms and _is_preset(given_terms, terms.name):
            # A later release may bring a preset up to date. A run keeps the terms that it began on.
            return replace(self, rules=replace(self.rules, account=terms)).continuing(stored, path)
        if not self.portfolio:
            self._require_same(stored, path)
            return self
        given = set(self.symbols)
        if given.isdisjoint(before.symbols):
            raise StateError(
                f"{path} trades none of these symbols, so all that it holds would be closed. "
                "Give its symbols, with any changes, or a new --state."
            )
        kept = replace(self, symbols=before.symbols, removed=before.removed, groups=before.groups)
        kept._require_same(stored, path)
        for symbol in given.intersection(before.symbols):
            if (then := before.groups.get(symbol)) != (now := self.groups.get(symbol)):
                raise StateError(
                    f"{path} was started with other groups: that of {symbol} was {_as_text(then)} "
                    f"and is now {_as_text(now)}. Repeat its --groups, or give a new --state."
                )
        return replace(
            self,
            symbols=tuple(dict.fromkeys(before.symbols + self.symbols)),
            removed=tuple(symbol for symbol in before.symbols if symbol not in given),
            groups={**before.groups, **self.groups},
        )

    def _require_same(self, stored: Mapping[str, Any], path: Path) -> None:
        then, now = _with_newer_rules(stored), self.stored()
        # A strategy's setting that only one side has belongs to another strategy or release.
        changes = [
            _change(name.removeprefix(_POLICY), then[name], value)
            for name, value in now.items()
            if name in then and value != then[name] and _as_text(value) != _as_text(then[name])
        ]
        if changes:
            raise StateError(
                f"{path} was started with other settings: {'; '.join(changes)}. "
                "Repeat the settings it was started with, or give a new --state."
            )


def normalize_symbols(symbols: Sequence[str], broker: str) -> tuple[str, ...]:
    """Yahoo takes any case, so ``ko`` and ``KO`` must be one leg."""
    return tuple(symbol.upper() if broker == "local" else symbol for symbol in symbols)


def _rules_class(stored: Mapping[str, Any]) -> type[Rules]:
    return PortfolioRules if stored["portfolio"] else Rules


def _with_newer_rules(stored: Mapping[str, Any]) -> dict[str, Any]:
    """A rule that is newer than the state had its default there."""
    defaults = asdict(_rules_class(stored)())
    return {name: value for name, value in defaults.items() if name not in SETTING_KEYS} | {
        **stored
    }


def _is_preset(terms: Account, name: str) -> bool:
    return name in PRESETS and terms == Account.load(name)


def _change(name: str, then: Any, now: Any) -> str:
    if name == "account":
        then, now = (terms and terms["name"] for terms in (then, now))
        now = f"{now} with other terms" if now == then else now
    return f"{name} was {_as_text(then)} and is now {_as_text(now)}"


def _plain(value: Any) -> Any:
    if hasattr(value, "tolist"):
        return value.tolist()
    if isinstance(value, set | frozenset):
        return sorted(map(str, value))
    return re.sub(r" at 0x\w+", "", str(value))


def _as_text(value: Any) -> str:
    if isinstance(value, list):
        return " ".join(map(_as_text, value))
    return "unset" if value is None else str(value).removesuffix(".0")
