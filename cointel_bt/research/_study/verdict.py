"""The verdict on a study, in plain sentences."""

import math
from collections import defaultdict
from collections.abc import Mapping

import pandas as pd
from scipy.special import stdtrit

from cointel_bt._checks import Floats
from cointel_bt._formatting import listed, number, with_error
from cointel_bt.research._statistics.significance import SIZE
from cointel_bt.research._study.distributions import changes, paired, ranked, standard_error
from cointel_bt.research._study.plan import CALM, Plan

#: Each path's return, by scenario and strategy.
Returns = Mapping[str, Mapping[str, Floats]]


def study_verdict(plan: Plan, by_scenario: Returns, sharpe: pd.Series) -> list[str]:
    """Which strategy earned most, whether that is significant, and whom each stress hurt."""
    returns = by_scenario[CALM]
    best, *others = ranked(returns)
    mean = with_error(returns[best].mean(), standard_error(returns[best]))
    has = "has the highest mean return," if others else "has a mean return of"
    sentences = [f"Over {plan.paths:,} paths, {best} {has} {mean}."]
    if others:
        bar = _critical_value(plan.paths, math.comb(len(returns), 2))
        gaps = {name: paired(returns[best], returns[name]) for name in others}
        close = [n for n, g in gaps.items() if g["mean_difference"] <= bar * g["standard_error"]]
        sentences.append(
            f"Its lead over {listed(close)} is within sampling error."
            if close
            else "Its lead is beyond sampling error."
        )
        if sharpe.max() > sharpe[best]:
            steadiest = f"{sharpe.idxmax()} has the highest mean Sharpe ratio"
            sentences.append(f"For its risk, {steadiest}, {number(sharpe.max())}.")
    return sentences + _stress_sentences(plan, by_scenario)


def _stress_sentences(plan: Plan, returns: Returns) -> list[str]:
    scenarios = defaultdict(list)
    for scenario in plan.stresses:
        bar = _critical_value(plan.paths, len(plan.policies) * len(plan.stresses))
        hurt = [
            name
            for name, change in changes(returns[scenario], returns[CALM]).items()
            if change["mean_difference"] < -bar * change["standard_error"]
        ]
        scenarios[listed(hurt) if hurt else ""].append(scenario)
    return [
        f"Stress by {listed(names)} lowers the mean return of {hurt}."
        if hurt
        else f"Any harm from stress by {listed(names)} is within sampling error."
        for hurt, names in scenarios.items()
    ]


def _critical_value(paths: int, comparisons: int) -> float:
    """The standard errors that a difference must pass, by Bonferroni's bound."""
    return float(stdtrit(paths - 1, 1 - SIZE / 2 / comparisons))
