"""The options that set the trading rules and the strategies' settings."""

import contextlib
import csv
from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Annotated, Any

import typer

from cointel_bt._text import suggest
from cointel_bt.errors import SettingError

if TYPE_CHECKING:
    from cointel_bt.model import Cointelation
    from cointel_bt.trading import PortfolioRules, Rules

STRATEGY_NAMES = (
    "mvc, control, switching, bands, bands-ls, adaptive, zscore, hold, or your own as FILE.py:Class"
)
Strategies = Annotated[
    str | None, typer.Option(help=f"Any of {STRATEGY_NAMES}.", metavar="A,B", show_default="all")
]
PORTFOLIO_NAMES = (
    "learned, peers, peers-basic, distance, a pair strategy such as control or adaptive to run on "
    "each pair, or your own as FILE.py:Class"
)
_MODEL_PARAMETERS = ("mu", "sigma", "eta", "kappa", "rho")


def _rule(text: str, default: str, metavar: str) -> Any:
    panel = "Trading rules"
    return typer.Option(help=text, show_default=default, metavar=metavar, rich_help_panel=panel)


def _setting(text: str, default: str | bool, metavar: str, *names: str) -> Any:
    panel = "Strategy settings"
    return typer.Option(
        *names, help=text, show_default=default, metavar=metavar, rich_help_panel=panel
    )


@dataclass(frozen=True)
class RuleOptions:
    """The fields of ``Rules``. ``None`` is an option that the user left out."""

    cash: Annotated[float | None, _rule("Starting equity.", "100000", "MONEY")] = None
    account: Annotated[
        str | None,
        _rule(
            "A broker's fees, lots and interest: ib-tiered, ib-fixed or alpaca.",
            "none",
            "NAME|FILE",
        ),
    ] = None
    cost_bps: Annotated[
        float | None, _rule("Cost of trading, in basis points of traded value.", "5", "BPS")
    ] = None
    borrow_bps: Annotated[
        float | None, _rule("Basis points a year on the short leg.", "50", "BPS")
    ] = None
    max_gross: Annotated[
        float | None, _rule("Largest gross target, times equity.", "1", "TIMES")
    ] = None
    fill: Annotated[
        str | None,
        _rule("At the next open or close, or the deciding close.", "next", "next|next-close|close"),
    ] = None
    lot: Annotated[
        float | None, _rule("Round shares down to lots of this size.", "none", "SHARES")
    ] = None
    window: Annotated[
        int | None, _rule("Bars to fit on, and to wait for first.", "504", "BARS")
    ] = None
    bars_per_year: Annotated[float | None, _rule("Bars in a year.", "inferred", "BARS")] = None
    hedge: Annotated[
        str | None,
        _rule("dollar, or a fitted ratio: volatility, beta or kalman.", "dollar", "NAME"),
    ] = None
    stop_loss: Annotated[
        float | None,
        _rule("Close a trade that loses this share of equity; 0.05 is 5%.", "none", "SHARE"),
    ] = None
    max_holding: Annotated[
        int | None, _rule("Close a trade after this many bars.", "none", "BARS")
    ] = None
    cooldown: Annotated[
        int | None, _rule("Bars to wait after an exit before entering again.", "0", "BARS")
    ] = None
    interest: Annotated[
        str | None,
        _rule("Yearly rate on cash (0.04 is 4%), or a CSV file of date,rate.", "0", "RATE|FILE"),
    ] = None
    loan_interest: Annotated[
        str | None, _rule("The same for borrowed cash.", "the rate on cash", "RATE|FILE")
    ] = None

    def given(self) -> dict[str, Any]:
        """The rules that the user set."""
        given = {name: value for name, value in asdict(self).items() if value is not None}
        for name in given.keys() & {"interest", "loan_interest"}:
            given[name] = read_rate(given[name], f"--{name.replace('_', '-')}")
        return given

    def rules(self) -> "Rules":
        """Those, over the defaults."""
        from cointel_bt.trading import Rules

        return Rules(**self.given())


def _holding(text: str, default: str, metavar: str) -> Any:
    return typer.Option(
        help=text, show_default=default, metavar=metavar, rich_help_panel="Portfolio"
    )


@dataclass(frozen=True)
class PortfolioOptions:
    """How a portfolio chooses its pairs, and the fields that ``PortfolioRules`` adds."""

    pairs: Annotated[
        int | None, _holding("The most pairs to take at each choice.", "all; 20 for distance", "N")
    ] = None
    selector: Annotated[
        str | None, _holding("Your own way of choosing pairs.", "the strategy's", "FILE.py:Class")
    ] = None
    max_weight: Annotated[
        float | None, _holding("Largest target in one symbol, times equity.", "none", "SHARE")
    ] = None
    max_net: Annotated[
        float | None, _holding("Largest longs less shorts, times equity.", "none", "SHARE")
    ] = None
    min_order: Annotated[
        float | None, _holding("Skip smaller orders, unless they close.", "0", "MONEY")
    ] = None
    delisting_loss: Annotated[
        float | None, _holding("Loss on a position whose prices stop; 0.3 is 30%.", "0", "SHARE")
    ] = None

    def given(self) -> dict[str, Any]:
        """All that the user set."""
        return {name: value for name, value in asdict(self).items() if value is not None}

    def settings(self) -> dict[str, Any]:
        """The part of that which is for the strategies."""
        return {name: one for name, one in self.given().items() if name in ("pairs", "selector")}

    def rules(self, shared: RuleOptions) -> "PortfolioRules":
        """The other part, with the rules that a pair has too."""
        from cointel_bt.trading import PortfolioRules

        limits = {name: one for name, one in self.given().items() if name not in self.settings()}
        return PortfolioRules(**shared.given(), **limits)


@dataclass(frozen=True)
class PolicyOptions:
    """Settings for whichever of the chosen strategies take them."""

    gamma: Annotated[
        float | None,
        _setting("Appetite for risk: below 1, and lower is more cautious.", "-4", "NUMBER"),
    ] = None
    horizon: Annotated[
        str | None, _setting("Rolling years, an end date, or inf.", "1", "YEARS|DATE")
    ] = None
    tau: Annotated[float | None, _setting("Mean-variance risk tolerance.", "0.5", "NUMBER")] = None
    refit: Annotated[int | None, _setting("Bars between fits.", "21", "BARS")] = None
    leader: Annotated[
        str | None, _setting("The leg that the other follows; x is the first.", "auto", "auto|x|y")
    ] = None
    threshold: Annotated[
        float | None, _setting("Skip rebalancing below this share of equity.", "0", "SHARE")
    ] = None
    model: Annotated[
        str | None,
        _setting(
            "Known parameters: mu=0.05,sigma=0.2,eta=0.2,kappa=4,rho=0.7",
            "fitted",
            "NAME=VALUE,...",
        ),
    ] = None
    others: Annotated[
        list[str] | None,
        _setting(
            "A strategy's own setting, such as half_life=16 for peers or entry=1.5 for zscore. "
            "Repeatable. To list them: cointel strategies NAME",
            False,
            "NAME=VALUE",
            "--set",
        ),
    ] = None

    def settings(self) -> dict[str, Any]:
        """The settings that the user gave, for ``make_policies``."""
        given = {name: value for name, value in asdict(self).items() if value is not None}
        for text in given.pop("others", ()):
            name, value = split_assignment(text, "--set")
            given[name] = read_value(value)
        if "model" in given:
            given["model"] = read_model(str(given["model"]))
        return given


def split_assignment(text: str, option: str) -> tuple[str, str]:
    """The two sides of ``NAME=VALUE``."""
    name, equals, value = text.partition("=")
    if not (name.strip() and equals):
        raise SettingError(f"{option} has {text!r}. Write it as NAME=VALUE.")
    return setting_name(name.strip()), value.strip()


def setting_name(text: str) -> str:
    """``name`` or ``strategy.name``, where a hyphen in the name stands for an underscore."""
    strategy, dot, name = text.rpartition(".")
    return strategy + dot + name.replace("-", "_")


def comma_separated(text: str) -> list[str]:
    """The items of ``A,B,C``."""
    return [item.strip() for item in text.split(",") if item.strip()]


def read_value(text: str) -> Any:
    """A number or a truth value where the text spells one, and otherwise the text."""
    for read in (int, float):
        with contextlib.suppress(ValueError):
            return read(text)
    return {"true": True, "false": False}.get(text.lower(), text)


def read_rate(text: str, option: str) -> float | dict[str, float]:
    """A number, or the rates by date in a CSV file. A header and empty rates are passed over."""
    with contextlib.suppress(ValueError):
        return float(text)
    try:
        with open(text, encoding="utf-8-sig", newline="") as file:
            rows = [row for row in csv.reader(file) if row]
        dated = rows[1:] if rows and not rows[0][0][:1].isdigit() else rows
        return {date.strip(): float(rate) for date, rate in dated if rate.strip() not in ("", ".")}
    except OSError:
        problem = "which is neither a number nor a file that can be read"
    except (ValueError, csv.Error):
        problem = "whose rows are not each a date and a number"
    raise SettingError(
        f"{option} is {text!r}, {problem}. Give a yearly rate such as 0.04, or a CSV file with "
        "rows such as 2024-01-31,0.04."
    )


def read_model(text: str) -> "Cointelation":
    """The model written as ``mu=0.05,sigma=0.2,...``."""
    from cointel_bt.model import Cointelation

    given = dict(split_assignment(part, "--model") for part in text.split(","))
    known = (*_MODEL_PARAMETERS, "level")
    for name in given:
        if name not in known:
            raise SettingError(f"--model has no parameter {name!r}. {suggest(name, known)}")
    if missing := [name for name in _MODEL_PARAMETERS if name not in given]:
        raise SettingError(f"--model lacks {', '.join(missing)}. Add each as NAME=VALUE.")
    return Cointelation(**{name: read_value(value) for name, value in given.items()})
