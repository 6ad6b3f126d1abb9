"""What ``study`` returns."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any

import pandas as pd

from cointel_bt._checks import Floats
from cointel_bt.policies._policy import settings_of
from cointel_bt.research._outputs import MODEL_KEYS, RULE_KEYS, VERSIONS, storable, stored
from cointel_bt.research._study import article, distributions
from cointel_bt.research._study.plan import CALM, Case, Plan
from cointel_bt.research._study.verdict import study_verdict
from cointel_bt.research._views import Reported


@dataclass(frozen=True, eq=False, repr=False)
class StudyRecord:
    """All that is known of a study.

    Attributes:
        outcomes: As in ``Study``.
        events: For each scenario and strategy, the paths that met each kind of event.
        plan: What was simulated and traded.
        preset: Its name, if one was used.
    """

    outcomes: pd.DataFrame
    events: Mapping[Case, Mapping[str, int]]
    plan: Plan
    preset: str | None

    @cached_property
    def table(self) -> pd.DataFrame:
        """The distribution of outcomes, indexed by scenario and strategy."""
        rows = {case: distributions.distribution(rows) for case, rows in self._cases.items()}
        return pd.DataFrame.from_dict(rows, "index").rename_axis(["scenario", "strategy"])

    @property
    def verdict(self) -> list[str]:
        """The finding, in sentences."""
        returns = {scenario: self.returns(scenario) for scenario in self.scenarios}
        return study_verdict(self.plan, returns, self.table.loc[CALM, "mean_sharpe"])

    @property
    def scenarios(self) -> list[str]:
        """The calm one, and then each stress."""
        return [CALM, *self.plan.stresses]

    def returns(self, scenario: str) -> dict[str, Floats]:
        """Each strategy's return on each path."""
        return {
            name: self._cases[scenario, name]["total_return"].to_numpy()
            for name in self.plan.policies
        }

    @cached_property
    def _cases(self) -> dict[Case, pd.DataFrame]:
        return dict(iter(self.outcomes.groupby(["scenario", "strategy"], observed=True)))


@dataclass(frozen=True, eq=False, repr=False)
class Study(Reported):
    """The outcomes of strategies on the same simulated paths. Returns are fractions, over the path.

    ``plot()`` draws a histogram of each strategy's return.

    Attributes:
        outcomes: A row for each ``scenario``, ``strategy`` and ``path``: ``total_return``,
            ``sharpe``, ``max_drawdown``, ``turnover`` (a year), ``costs`` and ``ruined``. In the
            scenario ``calm`` the model is true.
    """

    _topic = "study"
    outcomes: pd.DataFrame
    _record: StudyRecord

    @property
    def table(self) -> pd.DataFrame:
        """The distribution of outcomes, indexed by scenario and strategy."""
        return self._record.table

    @cached_property
    def differences(self) -> pd.DataFrame:
        """Each two strategies' paired difference in return, and how often the first won."""
        rows = [
            {"scenario": scenario, **row}
            for scenario in self._record.scenarios
            for row in distributions.differences(self._record.returns(scenario))
        ]
        names = ["mean_difference", "standard_error", "win_rate", "tie_rate"]
        return pd.DataFrame(rows, columns=["scenario", "strategy", "against", *names])

    def to_dict(self) -> dict[str, Any]:
        """What ``cointel study --json`` prints."""
        plan = self._record.plan
        return {
            **self._scenario(CALM),
            "stress": {
                name: {"settings": asdict(stress), **self._scenario(name)}
                for name, stress in plan.stresses.items()
            },
            "verdict": " ".join(self._record.verdict),
            "preset": self._record.preset,
            "paths": plan.paths,
            "bars": plan.bars,
            "seed": plan.seed,
            "parameters": plan.parameters,
            "model": stored(plan.model, MODEL_KEYS),
            "rules": storable(stored(plan.rules, RULE_KEYS)),
            "settings": {
                name: storable(settings_of(policy)) for name, policy in plan.policies.items()
            },
            **VERSIONS,
        }

    def _csv_files(self) -> dict[str, list[pd.DataFrame]]:
        return {"outcomes.csv": [self.outcomes]}

    def _scenario(self, scenario: str) -> dict[str, Any]:
        returns = self._record.returns(scenario)
        edges = distributions.common_edges(returns)
        strategies = {
            name: {
                **self.table.loc[scenario, name].to_dict(),
                "events": dict(self._record.events[scenario, name]),
                "histogram": distributions.histogram(values, edges),
            }
            for name, values in returns.items()
        }
        if scenario != CALM:
            for name, change in distributions.changes(returns, self._record.returns(CALM)).items():
                strategies[name]["change"] = change["mean_difference"]
                strategies[name]["change_standard_error"] = change["standard_error"]
        elif self._record.preset:
            for name, found in strategies.items():
                found["paper_return"] = article.MEAN_RETURNS.get(name)
        return {"strategies": strategies, "differences": distributions.differences(returns)}
