"""What the user has set on a Backtrader broker, and what follows for a strategy that uses it."""

import inspect
from collections.abc import Collection, Sequence
from operator import attrgetter
from typing import Any

import backtrader as bt

from cointel_bt._checks import check_choice, check_number
from cointel_bt.errors import SettingError

EXECUTIONS = ("joint", "native")
_BROKER_TERMS = attrgetter(
    "slip_perc", "slip_fixed", "slip_open", "slip_match", "coc", "filler", "shortcash"
)
_SCHEME_TERMS = attrgetter("commission", "mult", "margin", "leverage", "interest")
_COMMISSION_HOOKS = {"getcommission", "_getcommission", "confirmexec"}
_INTEREST_HOOKS = {"get_credit_interest", "_get_credit_interest"}
#: Methods that only set up, or that only a sizer calls. Setters are among them too.
_NO_HOOKS = ("__init__", "init", "start", "stop", "getsize", "add", "set")


def is_simulated(broker: Any) -> bool:
    """Whether it is Backtrader's own broker, whose cash and settings can be read and changed."""
    return isinstance(broker, bt.brokers.BackBroker)


def overridden(thing: Any, base: type) -> list[str]:
    """The methods of Backtrader's ``base`` that a user has replaced, in a subclass or in place."""
    return [
        name
        for name, method in inspect.getmembers(base, inspect.isfunction)
        if not name.startswith(_NO_HOOKS)
        and getattr(inspect.unwrap(getattr(thing, name)), "__func__", None) is not method
    ]


def own_hooks(broker: Any, schemes: Sequence[Any]) -> set[str]:
    """The methods that a user has replaced in Backtrader's own broker or in these schemes."""
    found = overridden(broker, bt.brokers.BackBroker)
    for scheme in {id(scheme): scheme for scheme in schemes}.values():
        found += overridden(scheme, bt.CommInfoBase)
    return set(found)


def unbooked_hooks(broker: Any, schemes: Sequence[Any]) -> list[str]:
    """Those of them that a joint fill would pass by, and whose effect no order has to show."""
    return sorted(own_hooks(broker, schemes) - _COMMISSION_HOOKS - _INTEREST_HOOKS)


def rules_set_on(broker: Any, feeds: Sequence[Any]) -> dict[str, Any]:
    """The rules that follow from the broker, and which replace our defaults."""
    schemes = [broker.getcommissioninfo(feed) for feed in feeds]
    if not is_simulated(broker):
        return {"cost_bps": 0.0, "borrow_bps": 0.0, "lot": 1.0}
    rules: dict[str, Any] = {}
    if charges_itself(broker, schemes):
        rules["cost_bps"] = 0.0
    if any(map(charges_interest, schemes)):
        rules["borrow_bps"] = 0.0
    if not all(scheme.stocklike for scheme in schemes):
        rules |= {"borrow_bps": 0.0, "lot": 1.0}
    if broker.p.coc:
        rules["fill"] = "close"
    return rules


def charges_itself(broker: Any, schemes: Sequence[Any]) -> bool:
    """Whether commission or slippage is set."""
    return slips(broker) or any(
        scheme is not broker.p.commission or scheme.getcommission(1, 1) for scheme in schemes
    )


def slips(broker: Any) -> bool:
    """Whether slippage is set, for market orders or not."""
    return is_simulated(broker) and bool(broker.p.slip_perc or broker.p.slip_fixed)


def charges_interest(scheme: Any) -> bool:
    """Whether a commission scheme has a rate on positions, or a formula of its own."""
    return bool(scheme.p.interest) or any(
        getattr(getattr(scheme, name), "__func__", None) is not getattr(bt.CommInfoBase, name)
        for name in _INTEREST_HOOKS
    )


def check_account_fits(broker: Any, schemes: Sequence[Any], account: object) -> None:
    """Refuse a broker beside which one of our accounts would charge twice, or wrongly."""
    if not is_simulated(broker):
        clash = f"is a {type(broker).__name__}, which reports its own fees"
    elif any(not one.stocklike or one.p.mult != 1 for one in schemes):
        clash = "trades futures"
    elif slips(broker):
        clash = "has slippage set"
    elif any(one.p.commission for one in schemes) or own_hooks(broker, schemes) & _COMMISSION_HOOKS:
        clash = "has a commission scheme"
    else:
        return
    raise SettingError(
        f"The account {account} charges commission, spread and impact on shares, and the broker "
        f"{clash}. Leave out account=, or use Backtrader's own broker without those terms."
    )


def sends_orders(execution: str | None, broker: Any, feeds: Sequence[Any]) -> bool:
    """Whether to send native orders: if asked to, or if the legs cannot be booked together."""
    if execution is not None:
        check_choice("execution", execution, EXECUTIONS)
    obstacle = _obstacle(broker, [broker.getcommissioninfo(feed) for feed in feeds])
    if obstacle and execution == "joint":
        raise SettingError(
            f"The broker {obstacle}, so the broker has to fill the orders. "
            "Leave out execution='joint'."
        )
    return bool(obstacle) or execution == "native"


def _obstacle(broker: Any, schemes: Sequence[Any]) -> str:
    if not is_simulated(broker):
        return f"is a {type(broker).__name__}"
    if hooks := unbooked_hooks(broker, schemes):
        return f"or its commission scheme has its own {hooks[0]}"
    found = {
        "trades futures": any(not one.stocklike or one.p.mult != 1 for one in schemes),
        "has leverage set": any(one.get_leverage() != 1 for one in schemes),
        "has shortcash=False": not broker.p.shortcash,
        "has a volume filler": broker.p.filler,
        "has slip_match=False": slips(broker) and not broker.p.slip_match,
    }
    return next((obstacle for obstacle, present in found.items() if present), "")


def account_share(own: float | None, everyone: Sequence[float | None]) -> float:
    """A strategy's share of the account. Those that state none split what is left equally."""
    stated = [share for share in everyone if share is not None]
    for share in stated:
        check_number("account_share", share, above=0, at_most=1)
    left, silent = 1 - sum(stated), len(everyone) - len(stated)
    if left < (1e-9 if silent else -1e-9):
        rest = f", which leaves nothing for the other {silent}" * bool(silent)
        raise SettingError(
            f"The strategies' account_share adds up to {sum(stated):g}{rest}. "
            "Give shares that add up to at most 1."
        )
    return left / silent if own is None else float(own)


class TermsWatch:
    """Notices when the broker's terms change during a run. ``stated`` names the rules given."""

    def __init__(self, broker: Any, feeds: Sequence[Any], stated: Collection[str]) -> None:
        self._broker, self._feeds, self._stated = broker, feeds, stated
        self._simulated = is_simulated(broker)
        self._schemes, self._figures = dict(broker.comminfo), self._read_figures()
        self._fixed = self._read_fixed()

    def changed(self) -> bool:
        """Whether any has since the last call. A change that a run cannot follow is refused."""
        figures = self._read_figures()
        if figures == self._figures and self._broker.comminfo == self._schemes:
            return False
        self._schemes, self._figures = dict(self._broker.comminfo), figures
        fixed = self._read_fixed()
        for what in (what for what in fixed if fixed[what] != self._fixed[what]):
            raise SettingError(
                f"The broker's terms changed during the run: {what}. "
                "Set that before the run, or in start()."
            )
        return True

    def _read_figures(self) -> list[Any]:
        """Enough to show any change, and quick enough for every bar."""
        figures = [_SCHEME_TERMS(scheme.p) for scheme in self._broker.comminfo.values()]
        if self._simulated:
            figures.append(_BROKER_TERMS(self._broker.p))
        return figures

    def _read_fixed(self) -> dict[str, Any]:
        """The terms on which the rules, the books and the way of filling were settled."""
        broker = self._broker
        schemes = [broker.getcommissioninfo(feed) for feed in self._feeds]
        fixed: dict[str, Any] = {
            "the multiplier or margin": [
                (one.stocklike, one.p.mult, one.p.margin) for one in schemes
            ],
            "the leverage": [one.get_leverage() for one in schemes],
        }
        if not self._simulated:
            return fixed
        return fixed | {
            "whether it charges interest": list(map(charges_interest, schemes)),
            "cheat-on-close": bool(broker.p.coc),
            "whether it has a volume filler": bool(broker.p.filler),
            "shortcash or slip_match": (broker.p.shortcash, broker.p.slip_match),
            "whether its commission or slippage replaces the default cost_bps": (
                "cost_bps" in self._stated or charges_itself(broker, schemes)
            ),
        }
