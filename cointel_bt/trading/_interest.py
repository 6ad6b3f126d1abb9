"""Interest rates, fixed or dated, and what they add up to between two bars."""

import contextlib
import numbers
from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np

from cointel_bt._checks import Floats
from cointel_bt.errors import SettingError
from cointel_bt.trading._account import InterestTerms, Tier

#: A yearly rate, or ``(date, rate)`` in order of date. Each rate stands until the next date.
Rate: TypeAlias = float | tuple[tuple[str, float], ...]


def as_rate(name: str, given: Any) -> Rate:
    """A checked rate in plain values, from a number, a Series, a dict by date, or pairs."""
    rate: Rate = ()
    with contextlib.suppress(TypeError, ValueError, AttributeError):
        if isinstance(given, numbers.Real) and not isinstance(given, bool):
            rate = float(given)
        else:
            pairs = given.items() if hasattr(given, "items") else given
            dated = {_date(date): float(value) for date, value in pairs}
            rate = tuple(sorted(one for one in dated.items() if not np.isnan(one[1])))
    if rate == ():
        raise SettingError(
            f"{name} is {repr(given)[:60]}. Give a yearly rate such as 0.04, "
            "or a Series or dict of rates by date."
        )
    for value in [value for _, value in rate] if isinstance(rate, tuple) else [rate]:
        if not -0.1 <= value < 1:
            raise SettingError(
                f"{name} has the rate {value:g}. Give a yearly fraction from -0.1 to below 1: "
                "0.04 is 4%."
            )
    return rate


def _date(value: Any) -> str:
    text = str(value)[:10]
    if text[4:5] != "-":
        raise ValueError(text)
    return str(np.datetime64(text, "D"))


def days_of(times: Any) -> np.ndarray:
    """Each time's date, as days since 1970."""
    return np.asarray(times).astype("datetime64[D]").astype(np.int64)


def cash_returns(rate: Rate, times: Any) -> Floats:
    """What cash earns from each of these times to the next."""
    days = days_of(times)
    return Accrual("interest", rate).between(days[:-1], days[1:])


class Accrual:
    """Simple interest by calendar day over 365, at the rate in force on the earlier bar's date."""

    def __init__(self, name: str, rate: Rate) -> None:
        self._name = name
        dated: Sequence[tuple[str, float]] = rate if isinstance(rate, tuple) else [("0001", rate)]
        self._days = np.array([date for date, _ in dated], "datetime64[D]").astype(np.int64)
        self._rates = np.array([value for _, value in dated])

    def between(self, first: Any, last: Any) -> Floats:
        """What one unit of money earns from one day to another. Both count days since 1970."""
        return self.yearly(first) / 365 * (last - first)

    def yearly(self, first: Any) -> Floats:
        """The rate in force on a day."""
        rows = self._days.searchsorted(first, side="right") - 1
        if np.count_nonzero(rows < 0):
            begins, needed = (np.datetime64(int(np.min(day)), "D") for day in (self._days, first))
            raise SettingError(
                f"The rates of {self._name} begin on {begins}, and trading on {needed}. "
                "Give rates from that date on, or a later --start."
            )
        return self._rates[rows]


class Interest:
    """What cash earns, and what borrowed cash costs."""

    def __init__(self, on_cash: Rate, on_loans: Rate | None) -> None:
        self._on_cash = Accrual("interest", on_cash)
        self._on_loans = self._on_cash if on_loans is None else Accrual("loan_interest", on_loans)

    def earned(self, cash: Floats, values: Floats, first: Any, last: Any) -> Floats:
        """The interest between two days. It is negative where it is paid.

        ``cash`` includes the proceeds of shorts. ``values`` are the positions', by asset first.
        """
        rates = self._on_loans.between(first, last), self._on_cash.between(first, last)
        return cash * np.where(cash < 0, *rates)


class AccountInterest:
    """The same by a broker's tiers. The proceeds of shorts are collateral, with tiers of their own.

    So they neither count as cash nor pay for longs.
    """

    def __init__(self, benchmark: Rate, terms: InterestTerms) -> None:
        self._benchmark, self._terms = Accrual("interest", benchmark), terms
        balances = terms.cash, terms.short_proceeds, terms.loans
        rows = [(kind, *row) for kind, tiers in enumerate(balances) for row in _bounds(tiers)]
        kinds, self._floors, self._widths, self._spreads = np.reshape(rows, (-1, 4)).T[:, :, None]
        self._kinds, self._is_loan = kinds[:, 0].astype(int), kinds == 2
        self._least_benchmark = np.where(self._is_loan, 0.0, -np.inf)
        self._ever_pays = bool(benchmark) or bool((self._spreads[~self._is_loan] > 0).any())

    def earned(self, cash: Floats, values: Floats, first: Any, last: Any) -> Floats:
        """As for :class:`Interest`."""
        proceeds = -np.add.reduce(np.minimum(values, 0.0))
        free = cash - proceeds
        if not self._ever_pays and free.min() >= 0:
            return np.zeros_like(cash)
        balances = np.array([free, proceeds, -free])[self._kinds]
        in_tier = np.minimum(np.maximum(balances - self._floors, 0.0), self._widths)
        benchmark = np.maximum(self._benchmark.yearly(first), self._least_benchmark)
        yearly = in_tier * np.maximum(benchmark + self._spreads, 0.0)
        share: Any = 1.0
        if full := self._terms.full_rate_equity:
            share = np.minimum(np.maximum(cash + np.add.reduce(values), 0.0) / full, 1.0)
        yearly = np.add.reduce(yearly * np.where(self._is_loan, -1.0, share))
        return yearly * ((last - first) / self._terms.days_a_year)


def _bounds(tiers: Sequence[Tier]) -> list[tuple[float, float, float]]:
    """Each tier's floor, width, and spread as a fraction."""
    tops = [*(tier.above for tier in tiers[1:]), np.inf]
    return [
        (tier.above, top - tier.above, tier.spread_bps / 1e4)
        for tier, top in zip(tiers, tops, strict=False)
    ]
