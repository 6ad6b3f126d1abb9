"""What ``study`` returns."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import pandas as pd

from cointel_bt import __version__
from cointel_bt._checks import Floats
from cointel_bt.policies._policy import settings_of
from cointel_bt.research._findings import FORMAT_VERSION, Findings
from cointel_bt.research._outputs import storable
from cointel_bt.research._study import article as paper
from cointel_bt.research._study import distributions as figures
from cointel_bt.research._study.plan import CALM, Case, Plan
from cointel_bt.research._study_text import study_tables, study_verdict
from cointel_bt.research._table import Table

if TYPE_CHECKING:
    from plotly.graph_objects import Figure


@dataclass(frozen=True, eq=False, repr=False)
class Study(Findings):
    """The outcomes of strategies on the same simulated paths. Returns are fractions, over the path.

    Attributes:
        outcomes: A row for each ``scenario``, ``strategy`` and ``path``: ``total_return``,
            ``sharpe``, ``max_drawdown``, ``turnover`` (a year), ``costs`` and ``ruined``. In the
            scenario ``calm`` the model is true.
    """

    outcomes: pd.DataFrame
    _events: Mapping[Case, Mapping[str, int]]
    _plan: Plan
    _preset: str | None

    @cached_property
    def table(self) -> pd.DataFrame:
        """The distribution of outcomes, indexed by scenario and strategy."""
        rows = {case: figures.distribution(rows) for case, rows in self._cases.items()}
        return pd.DataFrame.from_dict(rows, "index").rename_axis(["scenario", "strategy"])

    @cached_property
    def differences(self) -> pd.DataFrame:
        """Each two strategies' paired difference in return, and how often the first won."""
        rows = [
            {"scenario": scenario, **row}
            for scenario in self._scenarios
            for row in figures.differences(self._returns(scenario))
        ]
        names = ["mean_difference", "standard_error", "win_rate", "tie_rate"]
        return pd.DataFrame(rows, columns=["scenario", "strategy", "against", *names])

    def to_dict(self) -> dict[str, Any]:
        """What ``cointel study --json`` prints."""
        plan = self._plan
        return {
            **self._scenario(CALM),
            "stress": {
                name: {"settings": asdict(stress), **self._scenario(name)}
                for name, stress in plan.stresses.items()
            },
            "verdict": " ".join(self._verdict()),
            "preset": self._preset,
            "paths": plan.paths,
            "bars": plan.bars,
            "seed": plan.seed,
            "parameters": plan.parameters,
            "model": asdict(plan.model),
            "rules": storable(asdict(plan.rules)),
            "settings": {
                name: storable(settings_of(policy)) for name, policy in plan.policies.items()
            },
            "version": __version__,
            "format_version": FORMAT_VERSION,
        }

    def plot(self) -> "Figure":
        """Histograms of each strategy's return, as a plotly figure."""
        from cointel_bt.report._pages.study import study_figure

        return study_figure(self)

    def _verdict(self) -> list[str]:
        return study_verdict(self)

    def _tables(self) -> list[Table]:
        return study_tables(self)

    def _page(self) -> str:
        from cointel_bt.report._pages.study import study_page

        return study_page(self)

    def _files(self) -> dict[str, pd.DataFrame]:
        return {"outcomes.csv": self.outcomes}

    @property
    def _scenarios(self) -> list[str]:
        return [CALM, *self._plan.stresses]

    @cached_property
    def _cases(self) -> dict[Case, pd.DataFrame]:
        return dict(iter(self.outcomes.groupby(["scenario", "strategy"], observed=True)))

    def _returns(self, scenario: str) -> dict[str, Floats]:
        return {
            name: self._cases[scenario, name]["total_return"].to_numpy()
            for name in self._plan.policies
        }

    def _changes(self, scenario: str) -> dict[str, dict[str, float]]:
        """For each strategy, its return under a stress less that on the same path without."""
        calm = self._returns(CALM)
        return {name: figures.paired(r, calm[name]) for name, r in self._returns(scenario).items()}

    def _scenario(self, scenario: str) -> dict[str, Any]:
        returns = self._returns(scenario)
        edges = figures.common_edges(returns)
        strategies = {
            name: {
                **self.table.loc[scenario, name].to_dict(),
                "events": dict(self._events[scenario, name]),
                "histogram": figures.histogram(values, edges),
            }
            for name, values in returns.items()
        }
        if scenario != CALM:
            for name, change in self._changes(scenario).items():
                strategies[name]["change"] = change["mean_difference"]
                strategies[name]["change_standard_error"] = change["standard_error"]
        elif self._preset:
            for name, found in strategies.items():
                found["paper_return"] = paper.MEAN_RETURNS.get(name)
        return {"strategies": strategies, "differences": figures.differences(returns)}
