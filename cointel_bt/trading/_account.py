"""A broker's terms for an account, and the TOML files that state them."""

import dataclasses
import datetime
import math
import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from cointel_bt._checks import check_choice, check_number
from cointel_bt._files import is_path, read_toml
from cointel_bt._text import suggest
from cointel_bt.errors import SettingError

FORMAT_VERSION = 1
PRESETS = ("ib-tiered", "ib-fixed", "alpaca")
_PRESET_FOLDER = Path(__file__).with_name("accounts")
_MOST_ENTRIES = 50
# No real rate is under a hundredth of a basis point, but a fraction given by mistake is.
_FEWEST_BPS = 0.01
# The same for a share of the volume, where fractions up to a quarter are common.
_FEWEST_PERCENT = 0.5


def _check_bps(name: str, value: float, **bounds: Any) -> None:
    try:
        check_number(name, value, **bounds)
        if 0 < abs(value) < _FEWEST_BPS:
            raise SettingError(f"{name} is {value!r}, which looks like a fraction.")
    except SettingError as error:
        raise SettingError(f"{error} The unit is basis points: 1% is 100.") from None


@dataclass(frozen=True)
class Fee:
    """A charge on each order: a commission, a third party's fee or a tax. Its maxima come last."""

    name: str = ""
    side: str = "both"
    per_share: float = 0.0
    bps: float = 0.0
    minimum: float = 0.0
    maximum: float = math.inf
    maximum_bps: float = math.inf

    def __post_init__(self) -> None:
        check_choice("side", self.side, ("both", "buy", "sell"))
        for name in ("per_share", "minimum"):
            check_number(name, getattr(self, name), at_least=0)
        check_number("maximum", self.maximum, at_least=self.minimum, infinite=True)
        _check_bps("bps", self.bps, at_least=0, at_most=1_000)
        # Below this, a cap on a commission is a percentage that was meant, such as 1 for 1%.
        _check_bps("maximum_bps", self.maximum_bps, at_least=max(self.bps, 2), infinite=True)


@dataclass(frozen=True)
class Tier:
    """The part of a balance from ``above`` to the next tier has the benchmark plus a spread."""

    above: float = 0.0
    spread_bps: float = 0.0

    def __post_init__(self) -> None:
        check_number("above", self.above, at_least=0)
        _check_bps("spread_bps", self.spread_bps, at_least=-10_000, at_most=10_000)


@dataclass(frozen=True)
class InterestTerms:
    """What balances earn and cost. Below its first tier, a balance earns or costs nothing."""

    cash: tuple[Tier, ...] = (Tier(),)
    short_proceeds: tuple[Tier, ...] = ()
    loans: tuple[Tier, ...] = (Tier(),)
    #: With less equity than this, what is earned is cut in proportion.
    full_rate_equity: float = 0.0
    days_a_year: float = 365.0

    def __post_init__(self) -> None:
        check_number("full_rate_equity", self.full_rate_equity, at_least=0)
        check_number("days_a_year", self.days_a_year, at_least=360, at_most=366)
        for name in ("cash", "short_proceeds", "loans"):
            starts = [tier.above for tier in getattr(self, name)]
            if starts != sorted(set(starts)):
                raise SettingError(f"{name} has tiers above {starts}. List them lowest first.")


@dataclass(frozen=True)
class Lots:
    """The multiples of shares that can be held. Zero allows any fraction."""

    long: float = 1.0
    short: float = 1.0

    def __post_init__(self) -> None:
        for name in ("long", "short"):
            if getattr(self, name) != 0:
                check_number(name, getattr(self, name), at_least=1e-9)


@dataclass(frozen=True)
class MarketTerms:
    """How spread and impact follow from a symbol's volatility and volume."""

    #: The whole spread of a symbol that moves 2% a day, and trades ``spread_at_value`` a day.
    spread_bps: float = 8.0
    spread_at_value: float = 40e6
    tick: float = 0.01
    #: The coefficient of the square-root law.
    impact: float = 1.0
    #: The most of a bar's average volume that an order takes.
    max_volume_percent: float = 5.0

    def __post_init__(self) -> None:
        _check_bps("spread_bps", self.spread_bps, at_least=0, at_most=1_000)
        check_number("spread_at_value", self.spread_at_value, above=0)
        check_number("tick", self.tick, at_least=0)
        check_number("impact", self.impact, at_least=0, at_most=100)
        check_number("max_volume_percent", self.max_volume_percent, above=0, at_most=100)
        if self.max_volume_percent < _FEWEST_PERCENT:
            raise SettingError(
                f"max_volume_percent is {self.max_volume_percent!r}, which looks like a fraction. "
                f"Give a percentage of at least {_FEWEST_PERCENT}: a twentieth is 5."
            )


@dataclass(frozen=True, kw_only=True, repr=False)
class Account:
    """A broker's terms. Give a preset's name or a TOML file as ``account=``, or use :meth:`load`.

    Attributes:
        name: For reports. By default, that of the file.
        source: Where the prices come from.
        date: When they were read there.
        max_leverage: The largest ``max_gross`` that the broker allows.
        commission: The broker's own charge on an order.
        fees: Those of third parties, and taxes.
        lots: For longs and for shorts.
        interest: On cash, on the proceeds of shorts and on loans, against the rate in the rules.
        market: Spread, impact, and the share of volume that an order may take.

    Example:
        >>> from cointel_bt.trading import Account, Rules
        >>> terms = Account.load("ib-fixed").to_dict()
        >>> terms["commission"]["minimum"] = 2.0
        >>> Rules(account=terms).account.commission.minimum
        2.0
    """

    name: str = "custom"
    source: str = ""
    date: str = ""
    max_leverage: float = 2.0
    commission: Fee = Fee()
    fees: tuple[Fee, ...] = ()
    lots: Lots = Lots()
    interest: InterestTerms = InterestTerms()
    market: MarketTerms = MarketTerms()

    def __post_init__(self) -> None:
        check_number("max_leverage", self.max_leverage, at_least=1, infinite=True)

    def __repr__(self) -> str:
        """What ``account=`` takes to give these same terms."""
        is_preset = self.name in PRESETS and self == Account.load(self.name)
        return repr(self.name if is_preset else self.to_dict())

    def __str__(self) -> str:
        return self.name

    @classmethod
    def load(cls, source: "str | os.PathLike[str] | Mapping[str, Any] | Account") -> "Account":
        """Read and check an account's terms.

        Args:
            source: ``"ib-tiered"``, ``"ib-fixed"``, ``"alpaca"``, the path of a TOML file, or a
                dict of the same form.
        """
        if isinstance(source, Account):
            return source
        if isinstance(source, Mapping):
            return _from_terms(source, "The account")
        if not is_path(source):
            raise SettingError(f"account is {source!r}. Give a preset's name or a TOML file.")
        is_preset = source in PRESETS
        path = _PRESET_FOLDER / f"{source}.toml" if is_preset else Path(source).expanduser()
        if not path.suffix and not os.path.isfile(path):
            raise SettingError(
                f"Unknown account {os.fspath(source)!r}. {suggest(os.fspath(source), PRESETS)} "
                f"Or copy one from {_PRESET_FOLDER}, and give your FILE.toml."
            )
        return _from_terms({"name": path.stem, **read_toml(path)}, f"The account in {path}")

    def to_dict(self) -> dict[str, Any]:
        """The terms as plain values, in the form of the file. A limit of infinity is ``"inf"``."""
        return {"version": FORMAT_VERSION, **_plain(dataclasses.asdict(self))}


#: The class of each key that holds a table, or a list of them.
_TABLES = {"commission": Fee, "lots": Lots, "interest": InterestTerms, "market": MarketTerms}
_LISTS = {"fees": Fee, "cash": Tier, "short_proceeds": Tier, "loans": Tier}


def _from_terms(terms: Mapping[str, Any], what: str) -> Account:
    terms = dict(terms)
    if (version := terms.pop("version", FORMAT_VERSION)) != FORMAT_VERSION:
        raise SettingError(
            f"{what} has version {version!r}, and this release reads {FORMAT_VERSION}. "
            "Upgrade cointel_bt."
        )
    try:
        return _build(Account, terms, "")
    except SettingError as error:
        raise SettingError(f"{what}: {error}") from None


def _build(kind: Any, table: Any, place: str) -> Any:
    """An instance of ``kind`` from a table, whose keys are named in errors after their place."""
    if not isinstance(table, Mapping):
        raise SettingError(f"{place[:-1]} is {table!r}. Give a table of keys, as the presets do.")
    defaults = {field.name: field.default for field in dataclasses.fields(kind)}
    values = {}
    for key, value in table.items():
        if key not in defaults:
            raise SettingError(
                f"there is no key {place + str(key)!r}. {suggest(str(key), defaults)}"
            )
        values[key] = _value(key, value, place + key, isinstance(defaults[key], str))
    try:
        return kind(**values)
    except SettingError as error:
        raise SettingError(f"in {place[:-1]}, {error}" if place else str(error)) from None


def _value(key: str, value: Any, name: str, is_text: bool) -> Any:
    if key in _TABLES:
        return _build(_TABLES[key], value, f"{name}.")
    if key in _LISTS:
        if not isinstance(value, list | tuple) or len(value) > _MOST_ENTRIES:
            raise SettingError(f"{name} must be a list of at most {_MOST_ENTRIES} tables.")
        return tuple(_build(_LISTS[key], one, f"{name}[{at}].") for at, one in enumerate(value, 1))
    if is_text:
        if not isinstance(value, str | datetime.date):
            raise SettingError(f"{name} is {value!r}. Give text, in quotes.")
        return str(value)
    if value != "inf" and (isinstance(value, bool) or not isinstance(value, int | float)):
        unit = "basis points: 1% is 100" if key.endswith("bps") else "no quotes or unit"
        raise SettingError(f"{name} is {value!r}. Give a plain number ({unit}).")
    return float(value) if value == "inf" or abs(value) < 1e300 else value


def _plain(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, tuple):
        return [_plain(item) for item in value]
    return "inf" if value == math.inf else value
