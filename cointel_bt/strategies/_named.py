"""A Backtrader strategy for each of our policies. Its params are the policy's settings."""

from cointel_bt import policies
from cointel_bt.strategies._base import PolicyStrategy
from cointel_bt.strategies._params import lists_params, params_of


@lists_params
class MeanVarianceStrategy(PolicyStrategy):
    """``mvc``: fully invested and long only, trading return against variance over the next bar.

    It runs the policy ``MeanVariance`` in a ``PolicyStrategy``. Its params are the settings of
    those two, and the fields of ``Rules`` other than cash. Costs set on the broker replace the
    default ones.

    Example:
        >>> import backtrader as bt
        >>> from cointel_bt.strategies import MeanVarianceStrategy
        >>> cerebro = bt.Cerebro()  # Add two feeds to it, and run it.
        >>> _ = cerebro.addstrategy(MeanVarianceStrategy, tau=0.2)
    """

    policy_class = policies.MeanVariance
    params = params_of(policy_class)


@lists_params
class StochasticControlStrategy(PolicyStrategy):
    """``control``: long one leg and short the other, by power utility and the pre-trained DGM.

    It runs the policy ``StochasticControl`` in a ``PolicyStrategy``. Its params are the settings of
    those two, and the fields of ``Rules`` other than cash. Costs set on the broker replace the
    default ones.

    Example:
        >>> import backtrader as bt
        >>> from cointel_bt import Cointelation
        >>> from cointel_bt.feeds import synthetic_pair
        >>> from cointel_bt.strategies import StochasticControlStrategy
        >>> model = Cointelation(mu=0.05, sigma=0.2, eta=0.18, kappa=10.0, rho=0.7)
        >>> cerebro = bt.Cerebro()
        >>> for feed in synthetic_pair(model, bars=600):
        ...     _ = cerebro.adddata(feed)
        >>> _ = cerebro.addstrategy(StochasticControlStrategy, gamma=-2, cost_bps=2)
        >>> (strategy,) = cerebro.run()
        >>> x, y = (strategy.getposition(feed).size for feed in strategy.datas)
        >>> x * y < 0  # One leg is long and the other short.
        True
    """

    policy_class = policies.StochasticControl
    params = params_of(policy_class)


@lists_params
class DynamicSwitchingStrategy(PolicyStrategy):
    """``switching``: whichever of control and mean-variance has been worth more so far.

    It runs the policy ``DynamicSwitching`` in a ``PolicyStrategy``. Its params are the settings of
    those two, and the fields of ``Rules`` other than cash. Costs set on the broker replace the
    default ones.

    Example:
        >>> import backtrader as bt
        >>> from cointel_bt.strategies import DynamicSwitchingStrategy
        >>> cerebro = bt.Cerebro()  # Add two feeds to it, and run it.
        >>> _ = cerebro.addstrategy(DynamicSwitchingStrategy, threshold=0.05)
    """

    policy_class = policies.DynamicSwitching
    params = params_of(policy_class)


@lists_params
class BandMLStrategy(PolicyStrategy):
    """``bands``, or if ``neutral``, ``bands-ls``: what did best in each band of the spread.

    It runs the policy ``BandML`` in a ``PolicyStrategy``. Its params are the settings of those two,
    and the fields of ``Rules`` other than cash. Costs set on the broker replace the default ones.

    Example:
        >>> import backtrader as bt
        >>> from cointel_bt.strategies import BandMLStrategy
        >>> cerebro = bt.Cerebro()  # Add two feeds to it, and run it.
        >>> _ = cerebro.addstrategy(BandMLStrategy, bands=4, neutral=True)
    """

    policy_class = policies.BandML
    params = params_of(policy_class)


@lists_params
class AdaptiveStrategy(PolicyStrategy):
    """``adaptive``: control that allows for costs and for doubt about the fit.

    It runs the policy ``Adaptive`` in a ``PolicyStrategy``. Its params are the settings of those
    two, and the fields of ``Rules`` other than cash. Costs set on the broker replace the default
    ones.

    Example:
        >>> import backtrader as bt
        >>> from cointel_bt.strategies import AdaptiveStrategy
        >>> cerebro = bt.Cerebro()  # Add two feeds to it, and run it.
        >>> _ = cerebro.addstrategy(AdaptiveStrategy, cost_bps=10)
    """

    policy_class = policies.Adaptive
    params = params_of(policy_class)


@lists_params
class ZScoreStrategy(PolicyStrategy):
    """``zscore``: the classic pairs rule, a bet against a large z-score of the ratio.

    It runs the policy ``ZScore`` in a ``PolicyStrategy``. Its params are the settings of those two,
    and the fields of ``Rules`` other than cash. Costs set on the broker replace the default ones.

    Example:
        >>> import backtrader as bt
        >>> from cointel_bt.strategies import ZScoreStrategy
        >>> cerebro = bt.Cerebro()  # Add two feeds to it, and run it.
        >>> _ = cerebro.addstrategy(ZScoreStrategy, lookback=126, entry=1.5)
    """

    policy_class = policies.ZScore
    params = params_of(policy_class)


@lists_params
class BuyAndHoldStrategy(PolicyStrategy):
    """``hold``: half in each leg, once, as a baseline.

    It runs the policy ``BuyAndHold`` in a ``PolicyStrategy``. Its params are the settings of those
    two, and the fields of ``Rules`` other than cash. Costs set on the broker replace the default
    ones.

    Example:
        >>> import backtrader as bt
        >>> from cointel_bt.strategies import BuyAndHoldStrategy
        >>> cerebro = bt.Cerebro()  # Add two feeds to it, and run it.
        >>> _ = cerebro.addstrategy(BuyAndHoldStrategy, window=0)
    """

    policy_class = policies.BuyAndHold
