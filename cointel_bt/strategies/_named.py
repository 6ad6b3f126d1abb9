"""A Backtrader strategy for each of our policies. Its params are the policy's settings."""

from cointel_bt import policies
from cointel_bt.strategies._base import PolicyStrategy
from cointel_bt.strategies._params import params_of


class MeanVarianceStrategy(PolicyStrategy):
    """``mvc``: long-only mean-variance."""

    policy_class = policies.MeanVariance
    params = params_of(policy_class)


class StochasticControlStrategy(PolicyStrategy):
    """``control``: power utility, by the pre-trained DGM."""

    policy_class = policies.StochasticControl
    params = params_of(policy_class)


class DynamicSwitchingStrategy(PolicyStrategy):
    """``switching``: whichever of control and mean-variance leads."""

    policy_class = policies.DynamicSwitching
    params = params_of(policy_class)


class BandMLStrategy(PolicyStrategy):
    """``bands``, or with ``neutral=True``, ``bands-ls``: band-wise learning."""

    policy_class = policies.BandML
    params = params_of(policy_class)


class AdaptiveStrategy(PolicyStrategy):
    """``adaptive``: control that allows for costs and for doubt about the fit."""

    policy_class = policies.Adaptive
    params = params_of(policy_class)


class ZScoreStrategy(PolicyStrategy):
    """``zscore``: the classic pairs rule, as a baseline."""

    policy_class = policies.ZScore
    params = params_of(policy_class)


class BuyAndHoldStrategy(PolicyStrategy):
    """``hold``: half in each leg, once, as a baseline."""

    policy_class = policies.BuyAndHold
