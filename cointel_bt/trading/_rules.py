"""The trading rules that every engine applies."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from cointel_bt._checks import SMALLEST, Floats, PerLane, check_choice, check_count, check_number
from cointel_bt.errors import DataError, SettingError
from cointel_bt.model._hedge import HEDGES
from cointel_bt.trading._account import Account
from cointel_bt.trading._interest import AccountInterest, Interest, Rate, as_rate

FILLS = ("next", "next-close", "close")
MAX_WINDOW = 1_000_000
MAX_COST_BPS = 1_000
MAX_BORROW_BPS = 100_000
_MOST_BARS = 10**9
_MOST_GROSS = 1e100
#: The rules that stop a trade.
STOPS = ("stop_loss", "max_holding", "cooldown")
#: The rules that only a run with a policy can follow.
POLICY_RULES = (*STOPS, "hedge", "interest", "loan_interest")
#: A user's policy may have a setting of its own by one of these names, which then goes to it.
EVERYDAY_NAMES = (*POLICY_RULES, "account")


@dataclass(frozen=True, kw_only=True)
class Rules:
    """How targets become trades, and what they cost.

    Attributes:
        cash: Starting equity, in the currency of the prices.
        cost_bps: Commission, spread and slippage, in basis points of traded value. Under an
            account, the least that spread and impact can cost.
        borrow_bps: Basis points a year on the short leg's last closing value, by calendar day
            over 365.
        max_gross: Largest sum of the two absolute target weights. Both legs are scaled alike.
            ``math.inf`` lifts the cap.
        fill: ``"next"`` fills both legs on the next common bar, at its open, or at its close where
            there are no opens. ``"next-close"`` fills at that bar's close in any case. ``"close"``
            fills at the deciding close, as the paper assumes and no trader can.
        lot: Shares are rounded towards zero to a multiple of this. Zero allows any fraction.
            Under an account, it replaces the account's lots, and must be a multiple of them.
        margin: The share of equity that a fill may borrow when prices gap up after the decision.
            Past it, both legs are scaled alike and the result says so.
        window: Bars that pass before the first decision. Fits use this many trailing returns.
        bars_per_year: ``None`` infers it, once, from the timestamps up to the first decision.
        hedge: How much of y is held against x. ``"dollar"`` is as much. ``"volatility"``,
            ``"beta"`` and ``"kalman"`` fit a ratio to the window's returns, and it may be negative.
        stop_loss: Close a trade that has lost this share of the equity at its entry, before
            costs. 0.05 is 5%. Off by default.
        max_holding: Close a trade after this many bars. Off by default.
        cooldown: After a trade is closed, by whatever means, enter none for this many bars.
        interest: The yearly rate on cash (0.04 is 4%), or a Series or dict of rates by date.
            Sharpe ratios are in excess of it.
        loan_interest: The same for borrowed cash. ``None`` gives the rate on cash.
        account: A broker's fees, lots, leverage and interest, with spread and impact where volumes
            are known: ``"ib-tiered"``, ``"ib-fixed"``, ``"alpaca"``, a TOML file, or an
            ``Account``. ``None`` charges only ``cost_bps`` and ``borrow_bps``.

    Example:
        >>> from cointel_bt.trading import Rules
        >>> Rules(hedge="beta", stop_loss=0.05, cooldown=10, interest={"2020-01-01": 0.02}).interest
        (('2020-01-01', 0.02),)
    """

    cash: float = 100_000.0
    cost_bps: PerLane = 5.0
    borrow_bps: PerLane = 50.0
    max_gross: float = 1.0
    fill: str = "next"
    lot: float = 0.0
    margin: float = 0.05
    window: int = 504
    bars_per_year: float | None = None
    hedge: str = "dollar"
    stop_loss: float | None = None
    max_holding: int | None = None
    cooldown: int = 0
    interest: Rate = 0.0
    loan_interest: Rate | None = None
    account: Account | None = None

    def __post_init__(self) -> None:
        check_number("cash", self.cash, above=0, at_most=1e15)
        check_number("cost_bps", self.cost_bps, at_least=0, at_most=MAX_COST_BPS, many=True)
        check_number("borrow_bps", self.borrow_bps, at_least=0, at_most=MAX_BORROW_BPS, many=True)
        check_number("max_gross", self.max_gross, above=0, infinite=True)
        if _MOST_GROSS < self.max_gross < math.inf:
            raise SettingError(
                f"max_gross is {self.max_gross!r}, too large to compute with. Give inf for no cap."
            )
        check_choice("fill", self.fill, FILLS)
        check_number("lot", self.lot, at_least=0)
        if 0 < self.lot < SMALLEST:
            raise SettingError(
                f"lot is {self.lot!r}, too small to compute with. Give 0 to allow any fraction."
            )
        check_number("margin", self.margin, at_least=0)
        check_count("window", self.window, 0, MAX_WINDOW)
        if self.bars_per_year is not None:
            check_number("bars_per_year", self.bars_per_year, above=0)
        check_choice("hedge", self.hedge, HEDGES)
        if self.stop_loss is not None:
            check_number("stop_loss", self.stop_loss, above=0, below=1)
        if self.max_holding is not None:
            check_count("max_holding", self.max_holding, 1, _MOST_BARS)
        check_count("cooldown", self.cooldown, 0, _MOST_BARS)
        object.__setattr__(self, "interest", as_rate("interest", self.interest))
        if self.loan_interest is not None:
            object.__setattr__(self, "loan_interest", as_rate("loan_interest", self.loan_interest))
        if self.account is not None:
            object.__setattr__(self, "account", Account.load(self.account))
            self._check_allowed(self.account)

    def _check_allowed(self, account: Account) -> None:
        if self.max_gross > account.max_leverage:
            raise SettingError(
                f"max_gross is {self.max_gross:g}, and the account {account} allows a leverage of "
                f"{account.max_leverage:g}. Give a --max-gross of at most that."
            )
        for lot in filter(None, (account.lots.long, account.lots.short)):
            if not math.isclose(self.lot, lot * round(self.lot / lot)):
                raise SettingError(
                    f"lot is {self.lot:g}, and the account {account} trades lots of {lot:g}. "
                    "Give a multiple of that, or leave --lot out."
                )
        if self.loan_interest is not None:
            raise SettingError(
                f"The account {account} states what loans cost, over the --interest rate. "
                "Leave --loan-interest out, or change interest.loans in a copy of the account."
            )


@dataclass(frozen=True, kw_only=True)
class PortfolioRules(Rules):
    """The fields of :class:`Rules`, and the limits that only a portfolio needs.

    Limits bind the targets at the deciding close, in this order: ``max_weight``, ``max_gross``,
    ``max_net``. Prices may carry a position past a limit before the next trade.

    Attributes:
        max_weight: Largest absolute weight in one symbol, as a share of equity. Off by default.
        max_net: Largest gap between longs and shorts, as a share of equity. The heavier side is
            scaled down. Off by default.
        min_order: An order worth less than this, in money, is skipped unless it closes a position.
        delisting_loss: The share of its last value that a position loses, long or short, when it is
            closed after five bars without a price. 0.3 is 30%.

    Example:
        >>> from cointel_bt.trading import PortfolioRules
        >>> rules = PortfolioRules(max_weight=0.05, max_net=0.1, cost_bps=2)
    """

    max_weight: float = math.inf
    max_net: float = math.inf
    min_order: float = 0.0
    delisting_loss: float = 0.0

    def __post_init__(self) -> None:
        super().__post_init__()
        check_number("max_weight", self.max_weight, above=0, infinite=True)
        check_number("max_net", self.max_net, at_least=0, infinite=True)
        check_number("min_order", self.min_order, at_least=0)
        check_number("delisting_loss", self.delisting_loss, at_least=0, at_most=1)


def cost_rate(rules: Rules) -> PerLane:
    """The cost of trading as a fraction of traded value."""
    return np.asarray(rules.cost_bps) / 1e4


def fill_prices(rules: Rules, opened: Floats, close: Floats) -> Floats:
    """The prices on a bar at which the orders from the bar before are filled."""
    return close if rules.fill == "next-close" else opened


def interest_of(rules: Rules) -> Interest | AccountInterest | None:
    """``None`` where cash neither earns nor costs anything."""
    if rules.account is not None:
        return AccountInterest(rules.interest, rules.account.interest)
    charged = rules.interest or rules.loan_interest
    return Interest(rules.interest, rules.loan_interest) if charged else None


def changed(rules: Rules, names: Iterable[str]) -> list[str]:
    """Those of the named rules that are not at their defaults."""
    return [name for name in names if getattr(rules, name) != getattr(Rules, name)]


def require_pair_rules(rules: Rules) -> None:
    """Refuse limits that not every engine would apply to a pair."""
    if isinstance(rules, PortfolioRules):
        raise SettingError("PortfolioRules are for a portfolio. For a pair, give Rules.")


def require_history(found: int, rules: Rules, what: str = "common bars") -> None:
    """Refuse prices that end before one trade could be decided and filled."""
    needed = rules.window + 2
    if found < needed:
        raise DataError(
            f"Too little history: {found:,} {what} found, {needed:,} needed "
            f"({rules.window:,} to fit on and 2 to trade). "
            "Give a longer history, or a smaller --window (window= in Python)."
        )
