"""What ``sweep`` returns."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from cointel_bt import __version__
from cointel_bt._checks import Floats
from cointel_bt._formatting import counted
from cointel_bt._text import stamp
from cointel_bt.engines._run import Run
from cointel_bt.policies._policy import Policy, settings_of
from cointel_bt.research._backtest.metrics import luck_of
from cointel_bt.research._findings import FORMAT_VERSION, Findings
from cointel_bt.research._outputs import storable
from cointel_bt.research._statistics import performance as statistics
from cointel_bt.research._sweep.grid import COSTS, Grid, Trial
from cointel_bt.research._sweep.walk_forward import RUINED, Leaders, Shadows, Walk
from cointel_bt.research._sweep_text import sweep_tables, sweep_verdict
from cointel_bt.research._table import Table

if TYPE_CHECKING:
    from plotly.graph_objects import Figure


@dataclass(frozen=True, eq=False, repr=False)
class Sweep(Findings):
    """A grid, walked forward. Each table starts with the ``cost_bps`` and ``borrow_bps``.

    Attributes:
        table: A row a scenario, for the account that followed the choices. ``changes`` counts the
            changes of trial, and ``change_costs`` is the part of ``costs`` paid in their trades.
            ``p_value`` tests its gain from the spread, as in ``compare``.
            ``hindsight_*`` describe the best single trial, which nobody could have known.
        trials: Each trial's settings, and its figures over the same bars.
        choices: The ``trial`` taken on each ``date``, and its ``training_sharpe``.
        bars: The account's targets, shares, costs and equity on each ``date``.
        notes: Dropped bars, skipped combinations, failed fits and the like.
    """

    table: pd.DataFrame
    trials: pd.DataFrame
    choices: pd.DataFrame
    bars: pd.DataFrame
    notes: tuple[str, ...]
    _walk: Walk
    _grid: Grid
    _policies: Mapping[str, Policy]
    _trials: Sequence[Trial]
    _hindsight: Sequence[Floats]

    def to_dict(self) -> dict[str, Any]:
        """What ``cointel sweep --json`` prints."""
        walk, rules = self._walk, asdict(self._walk.scenarios[0])
        scenarios = [
            {
                **row,
                "choices": self._rows(self.choices, index)[_CHOICE].to_dict("records"),
                "results": self._rows(self.trials, index)[_RESULT].to_dict("records"),
            }
            for index, row in enumerate(self.table.to_dict("records"))
        ]
        return {
            "verdict": " ".join(self._verdict()),
            "trial_count": len(self._trials),
            "scenarios": scenarios,
            "trials": [
                {"trial": one.number, "strategy": one.strategy, "settings": storable(one.settings)}
                for one in self._trials
            ],
            "train": walk.train,
            "step": walk.step,
            "expanding": walk.expanding,
            "data": {
                "symbols": list(walk.pair.symbols),
                "source": walk.pair.source,
                "first_traded_date": stamp(walk.pair.times[walk.first]),
                "last_date": stamp(walk.pair.times[-1]),
                "traded_bars": len(walk.pair) - walk.first,
            },
            "rules": self._unswept({name: rules[name] for name in rules if name not in COSTS}),
            "settings": {name: self._unswept(settings_of(p)) for name, p in self._policies.items()},
            "notes": list(self.notes),
            "version": __version__,
            "format_version": FORMAT_VERSION,
        }

    def plot(self) -> "Figure":
        """The account's equity in each scenario, beside hindsight's, as a plotly figure."""
        from cointel_bt.report._pages.sweep import equity_figure

        return equity_figure(self)

    def _verdict(self) -> list[str]:
        return sweep_verdict(self)

    def _tables(self) -> list[Table]:
        return sweep_tables(self)

    def _page(self) -> str:
        from cointel_bt.report._pages.sweep import sweep_page

        return sweep_page(self)

    def _files(self) -> dict[str, pd.DataFrame]:
        return {"trials.csv": self.trials, "choices.csv": self.choices, "bars.csv": self.bars}

    def _rows(self, table: pd.DataFrame, scenario: int) -> pd.DataFrame:
        length = len(table) // len(self.table)
        return table.iloc[scenario * length : (scenario + 1) * length]

    def _unswept(self, settings: Mapping[str, Any]) -> Any:
        return storable({name: one for name, one in settings.items() if name not in self._grid})


_CHOICE = ["date", "trial", "training_sharpe"]
_RESULT = ["trial", "total_return", "sharpe", "max_drawdown"]
_BAR = ["price_x", "price_y", "target_x", "target_y", "shares_x", "shares_y", "costs", "equity"]


def sweep_of(
    walk: Walk,
    grid: Grid,
    policies: Mapping[str, Policy],
    trials: Sequence[Trial],
    shadows: Shadows,
    notes: Sequence[str],
) -> Sweep:
    """Follow the leaders in each scenario, and tabulate."""
    runs = [walk.follow(*both) for both in zip(shadows.leaders, walk.scenarios, strict=True)]
    named = pd.DataFrame(
        [{"trial": one.number, "strategy": one.strategy, **one.settings} for one in trials]
    )
    table = [
        pd.DataFrame([_scored(walk, leaders, run, len(trials))])
        for leaders, run in zip(shadows.leaders, runs, strict=True)
    ]
    tried = [
        named.assign(**{name: values[index] for name, values in shadows.figures.items()})
        for index in range(len(runs))
    ]
    choices = [_choices(walk, leaders, named) for leaders in shadows.leaders]
    bars = [run.bars[_BAR].reset_index() for run in runs]
    return Sweep(
        _stacked(walk, table),
        _stacked(walk, tried),
        _stacked(walk, choices),
        _stacked(walk, bars),
        (*walk.pair.warnings, *notes, *_event_notes(shadows, runs, len(trials))),
        walk,
        grid,
        policies,
        trials,
        [leaders.hindsight.growth for leaders in shadows.leaders],
    )


def _scored(walk: Walk, leaders: Leaders, run: Run, trials: int) -> dict[str, Any]:
    equity, cash, per_year = run.bars["equity"].to_numpy(), run.rules.cash, walk.bars_per_year
    returns, best = statistics.bar_returns(equity, cash), leaders.hindsight
    changes = walk.changes(leaders)[1:]
    fills = changes * walk.step + (run.rules.fill == "next")
    return {
        "total_return": float(statistics.total_return(equity, cash)),
        "sharpe": float(statistics.sharpe(returns, per_year)),
        "deflated_sharpe": float(statistics.deflated_sharpe(returns, trials)),
        "p_value": float(luck_of([run]).p_value[0]),
        "max_drawdown": float(statistics.max_drawdown(equity, cash)),
        "costs": float(run.bars["costs"].sum()),
        "changes": len(changes),
        "change_costs": float(run.bars["trading_costs"].iloc[fills].sum()),
        "ruined": run.ruined,
        "hindsight_trial": best.trial,
        "hindsight_return": float(best.growth[-1] - 1),
        "hindsight_sharpe": best.sharpe,
        "hindsight_deflated_sharpe": float(
            statistics.deflated_sharpe(statistics.bar_returns(best.growth), trials)
        ),
    }


def _choices(walk: Walk, leaders: Leaders, named: pd.DataFrame) -> pd.DataFrame:
    chosen = named.iloc[leaders.trials].reset_index(drop=True)
    chosen.insert(0, "date", walk.pair.times[walk.window + walk.choices])
    return chosen.assign(training_sharpe=np.where(leaders.scores > RUINED, leaders.scores, np.nan))


def _stacked(walk: Walk, tables: Sequence[pd.DataFrame]) -> pd.DataFrame:
    costs = [tuple(float(getattr(rules, name)) for name in COSTS) for rules in walk.scenarios]
    return pd.concat(tables, keys=costs, names=COSTS).reset_index(COSTS).reset_index(drop=True)


def _event_notes(shadows: Shadows, runs: Sequence[Run], trials: int) -> list[str]:
    notes = [
        f"{count:,} of {counted(trials, 'trial')} met this at least once: {kind.replace('_', ' ')}."
        for kind, count in sorted(shadows.events.items())
    ]
    for run in runs:
        for kind in dict.fromkeys(event.kind for event in run.events):
            first, *later = (event for event in run.events if event.kind == kind)
            again = f" So too on {counted(len(later), 'later bar')}." if later else ""
            notes.append(f"The account at {run.rules.cost_bps:g} bps, {first}{again}")
    return notes
