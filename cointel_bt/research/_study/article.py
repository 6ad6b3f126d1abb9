"""The experiment of the article's table, and what the article reports of it."""

import math
from collections.abc import Collection
from dataclasses import replace
from typing import Any

from cointel_bt._text import stamp
from cointel_bt.model._parameters import Cointelation
from cointel_bt.research._policy_settings import with_settings
from cointel_bt.research._study.plan import Plan
from cointel_bt.trading._rules import Rules

MODEL = Cointelation(mu=0.05, sigma=0.17, eta=0.16, kappa=0.1, rho=-0.6)
RULES = Rules(
    cost_bps=0.0, borrow_bps=0.0, max_gross=math.inf, fill="close", window=0, bars_per_year=252.0
)
STRATEGIES = ("mvc", "control", "switching", "bands", "bands-ls")
PATHS = 500
BARS = 1_000

# As the article prints them. They are shown beside ours, and used for nothing else.
MEAN_RETURNS = {"mvc": 0.35, "control": 0.61, "switching": 0.83}
WIN_RATES = {("bands", "switching"): 0.55}


def with_its_settings(plan: Plan, named: Collection[str], given: Collection[str]) -> Plan:
    """The plan with the experiment's settings in the ``named`` policies, save those ``given``."""
    policies = dict(plan.policies)
    for label in named:
        settings = {
            name: value
            for name, value in _settings(plan).items()
            if name not in given and f"{label}.{name}" not in given
        }
        policies[label] = with_settings(policies[label], settings)
    return replace(plan, policies=policies)


def departs(plan: Plan) -> bool:
    """Whether anything that bears on the expected returns differs from the experiment."""
    setting = plan.model, replace(plan.rules, cash=RULES.cash), plan.bars, plan.parameters
    return setting != (MODEL, RULES, BARS, "true") or any(
        getattr(policy, name, value) != value
        for label, policy in plan.policies.items()
        if label in MEAN_RETURNS
        for name, value in {**_settings(plan), "threshold": 0, "model": MODEL}.items()
    )


def _settings(plan: Plan) -> dict[str, Any]:
    # The article states neither gamma nor tau.
    return {"gamma": 0.5, "tau": 0.5, "horizon": stamp(plan.times[-1])}
