"""Backtrader indicators: the policies and the fit, for a strategy of the user's own."""

import functools
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import backtrader as bt
import numpy as np

from cointel_bt._checks import Bools
from cointel_bt.errors import SettingError
from cointel_bt.model._calibration import resting_ratio
from cointel_bt.policies._fitted import FittedPolicy
from cointel_bt.policies._names import make_policy
from cointel_bt.policies._pair_decider import PairDecider
from cointel_bt.policies._policy import Bar, Policy, Target
from cointel_bt.strategies._bars.source import FeedBars
from cointel_bt.strategies._params import lists_params, rule_params
from cointel_bt.trading._events import Event
from cointel_bt.trading._loop import TradingLoop
from cointel_bt.trading._rules import Rules


class _PairIndicator(bt.Indicator):
    """Runs a policy on two feeds, in an account of its own that no broker sees."""

    _mindatas = 2
    # Backtrader's vectorised mode pairs two feeds' bars by position, and not by date.
    _nextforce = True

    def _follow(self, policy: Policy, rules: Rules) -> None:
        if len(self.datas) < 2 or not all(
            isinstance(one, bt.AbstractDataBase) for one in self.datas[:2]
        ):
            raise SettingError(
                f"{type(self).__name__} needs two feeds. Give it the feeds themselves, such as "
                "self.data0 and self.data1, and not their lines."
            )
        self.events: list[Event] = []
        self._bars = FeedBars(self.datas[:2], pair=True)
        self._loop = TradingLoop(PairDecider(policy), rules, self._on_event)
        self._latest: Mapping[str, Any] = {}
        self.addminperiod(rules.window + 1)

    def _on_event(self, event: Event, lanes: Bools) -> None:
        self.events.append(event)

    def _values(self) -> Mapping[str, Any]:
        """After a decision, the value of each line by name. It may hold more."""
        return self._loop.signals

    def next(self) -> None:
        """Backtrader calls this on each bar, to fill in the lines."""
        bar = self._bars.take()
        if bar is not None and self._loop.step(*bar):
            self._latest = self._values()
        for name in self.lines.getlinealiases():
            getattr(self.lines, name)[0] = np.asarray(self._latest.get(name, math.nan)).item()

    prenext = next


class TargetWeights(_PairIndicator):
    """The weights that a policy wants in two feeds, as shares of equity, after the cap.

    The lines ``x`` and ``y`` change only on a bar that both feeds have, and are NaN until the
    window is full. A policy that looks at its holdings sees an account that follows these weights.

    Args:
        policy: A name or a ``Policy``. By default ``"control"``.
        **settings: The fields of ``Rules`` other than cash, and a named policy's settings.

    Attributes:
        events: Failed fits, stops and the like.

    Example:
        >>> import backtrader as bt
        >>> from cointel_bt.strategies import TargetWeights
        >>> class Mine(bt.Strategy):
        ...     def __init__(self):
        ...         self.weights = TargetWeights(self.data0, self.data1, policy="zscore", entry=1.5)
        ...
        ...     def next(self):
        ...         if self.weights.x[0] > 0 and not self.position:
        ...             self.sell(self.data1)
        ...             self.buy(self.data0)
    """

    lines = ("x", "y")
    params = (("policy", "control"),)
    plotinfo: Any = {"plothlines": [0.0]}  # noqa: RUF012

    def __init__(self, **settings: Any) -> None:
        given = {name: settings.pop(name) for name in rule_params(Rules) if name in settings}
        self._label, policy = make_policy(self.p.policy, settings)
        self._follow(policy, Rules(**given))

    def _plotlabel(self) -> list[str]:
        return [self._label]

    def _values(self) -> Mapping[str, Any]:
        return dict(zip("xy", self._loop.ledger.target, strict=True))


@dataclass(kw_only=True, eq=False)
class _Watcher(FittedPolicy):
    """Fits as the strategies do, records the fit, and holds nothing."""

    def _prepare(self, bar: Bar) -> None:
        fits = self._fits
        level, width = resting_ratio(fits.models, fits.x_leads)
        level = np.log(np.where(fits.reverts, level, np.nan))
        kappa = np.where(fits.reverts, fits.models.kappa, np.nan)
        half_life = math.log(2) / kappa * self._setup.bars_per_year
        bar.record(level=level, upper=level + width, lower=level - width, half_life=half_life)

    def _weights(self, bar: Bar, z: np.ndarray) -> Target:  # type: ignore[override]
        bar.record(spread=np.log(bar.x / bar.y))
        return None


class _FitIndicator(_PairIndicator):
    params = (
        *((name, getattr(Rules, name)) for name in ("window", "hedge", "bars_per_year")),
        *((name, getattr(FittedPolicy, name)) for name in ("refit", "leader")),
    )

    def __init__(self) -> None:
        p = self.p
        rules = Rules(window=p.window, hedge=p.hedge, bars_per_year=p.bars_per_year)
        self._follow(_Watcher(refit=p.refit, leader=p.leader), rules)
        self._loop.signals["hedge"] = 1.0

    def _plotlabel(self) -> list[Any]:
        return [self.p.window, self.p.hedge]


class FittedSpread(_FitIndicator):
    """The ``spread`` ln(x/y), its fitted ``level``, and two deviations ``upper`` and ``lower``.

    Each fit uses closed bars only. The last three lines are NaN while it shows no reversion.

    Args:
        window: Returns in each fit. By default 504.
        refit: Bars between fits. By default 21.
        hedge: As in ``Rules``. With a fitted one, the spread is that of the hedged legs. By default
            ``"dollar"``.
        leader: ``"x"``, ``"y"``, or by default ``"auto"``.
        bars_per_year: By default inferred.

    Example:
        >>> import backtrader as bt
        >>> from cointel_bt.strategies import FittedSpread
        >>> class Mine(bt.Strategy):
        ...     def __init__(self):
        ...         fit = FittedSpread(self.data0, self.data1, window=252)
        ...         self.is_cheap = fit.spread < fit.lower
    """

    lines = ("spread", "level", "upper", "lower")
    plotlines: Any = {"upper": {"ls": "--"}, "lower": {"ls": "--", "_samecolor": True}}  # noqa: RUF012


@functools.partial(lists_params, sources=(FittedSpread,))
class HalfLife(_FitIndicator):
    """The line ``half_life``: bars for a gap to halve, NaN while the fit shows no reversion.

    It takes the arguments of :class:`FittedSpread`. Short windows make it look shorter than it is.

    Example:
        >>> import backtrader as bt
        >>> from cointel_bt.strategies import HalfLife
        >>> class Mine(bt.Strategy):
        ...     def __init__(self):
        ...         self.is_quick = HalfLife(self.data0, self.data1) < 30
    """

    lines = ("half_life",)


@functools.partial(lists_params, sources=(FittedSpread,))
class HedgeRatio(_FitIndicator):
    """The line ``hedge``: the money to sell of y for each unit of money in x. It may be negative.

    Its other arguments are those of :class:`FittedSpread`.

    Args:
        hedge: ``"volatility"``, ``"beta"`` or ``"kalman"``, as in ``Rules``. By default ``"beta"``.

    Example:
        >>> import backtrader as bt
        >>> from cointel_bt.strategies import HedgeRatio
        >>> class Mine(bt.Strategy):
        ...     def __init__(self):
        ...         ratio = HedgeRatio(self.data0, self.data1, hedge="kalman")
        ...         self.shares_of_y = ratio * self.data0.close / self.data1.close
    """

    lines = ("hedge",)
    params = (("hedge", "beta"),)
