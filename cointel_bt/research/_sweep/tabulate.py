"""From the shadows' leaders to the tables of a ``Sweep``."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from cointel_bt._formatting import counted
from cointel_bt.engines._run import AnyRun
from cointel_bt.policies._names import AnyPolicy
from cointel_bt.research._backtest.luck import bootstrap_runs
from cointel_bt.research._outputs import BAR_COLUMNS
from cointel_bt.research._statistics import performance
from cointel_bt.research._sweep.grid import COSTS, Grid, Trial
from cointel_bt.research._sweep.record import SweepRecord
from cointel_bt.research._sweep.result import Sweep
from cointel_bt.research._sweep.walk_forward import RUINED, Findings, Leaders, Walk

_PORTFOLIO_COLUMNS = ["gross", "net", "positions", "traded", "costs", "equity"]


def sweep_of(
    walk: Walk,
    grid: Grid,
    policies: Mapping[str, AnyPolicy],
    trials: Sequence[Trial],
    found: Findings,
    notes: Sequence[str],
) -> Sweep:
    """Follow the leaders in each scenario, and tabulate."""
    table, bars, notes = [], [], [*walk.prices.warnings, *notes, *_shadow_notes(found, len(trials))]
    columns = _PORTFOLIO_COLUMNS if walk.is_portfolio else BAR_COLUMNS
    # One run at a time, since a portfolio's holds a weight for every bar and symbol.
    for leaders, rules in zip(found.leaders, walk.scenarios, strict=True):
        run = walk.follow(leaders, rules)
        table.append(pd.DataFrame([_measured(walk, leaders, run, len(trials))]))
        bars.append(run.bars[columns].reset_index())
        notes += _account_notes(run)
    named = pd.DataFrame(
        [{"trial": one.number, "strategy": one.strategy, **one.settings} for one in trials]
    )
    tried = [
        named.assign(**{name: values[index] for name, values in found.metrics.items()})
        for index in range(len(table))
    ]
    choices = [_choices(walk, leaders, named) for leaders in found.leaders]
    record = SweepRecord(
        _stacked(walk, table),
        _stacked(walk, tried),
        _stacked(walk, choices),
        _stacked(walk, bars),
        tuple(notes),
        walk,
        grid,
        policies,
        trials,
        [leaders.hindsight.growth for leaders in found.leaders],
    )
    return Sweep(record.table, record.trials, record.choices, record.bars, record.notes, record)


def _measured(walk: Walk, leaders: Leaders, run: AnyRun, trials: int) -> dict[str, Any]:
    equity, cash, per_year = run.bars["equity"].to_numpy(), run.rules.cash, walk.bars_per_year
    best, riskless = leaders.hindsight, walk.riskless[walk.train :]
    returns = performance.bar_returns(equity, cash) - riskless
    changes = walk.changes(leaders)[1:]
    fills = changes * walk.step + (run.rules.fill != "close")
    return {
        "total_return": float(performance.total_return(equity, cash)),
        "sharpe": float(performance.sharpe(returns, per_year)),
        "deflated_sharpe": float(performance.deflated_sharpe(returns, trials)),
        "p_value": float(bootstrap_runs([run]).p_value[0]),
        "max_drawdown": float(performance.max_drawdown(equity, cash)),
        "costs": float(run.bars["costs"].sum()),
        "changes": len(changes),
        "change_costs": float(run.bars["trading_costs"].iloc[fills].sum()),
        "ruined": run.ruined,
        "hindsight_trial": best.trial,
        "hindsight_return": float(best.growth[-1] - 1),
        "hindsight_sharpe": best.sharpe,
        "hindsight_deflated_sharpe": float(
            performance.deflated_sharpe(performance.bar_returns(best.growth) - riskless, trials)
        ),
    }


def _choices(walk: Walk, leaders: Leaders, named: pd.DataFrame) -> pd.DataFrame:
    chosen = named.iloc[leaders.trials].reset_index(drop=True)
    chosen.insert(0, "date", walk.prices.times[walk.window + walk.choices])
    return chosen.assign(
        training_sharpe=np.where(leaders.sharpes > RUINED, leaders.sharpes, np.nan)
    )


def _stacked(walk: Walk, tables: Sequence[pd.DataFrame]) -> pd.DataFrame:
    costs = [tuple(float(getattr(rules, name)) for name in COSTS) for rules in walk.scenarios]
    return pd.concat(tables, keys=costs, names=COSTS).reset_index(COSTS).reset_index(drop=True)


def _shadow_notes(found: Findings, trials: int) -> list[str]:
    return [
        f"{count:,} of {counted(trials, 'trial')} met this at least once: {kind.replace('_', ' ')}."
        for kind, count in sorted(found.events.items())
    ]


def _account_notes(run: AnyRun) -> list[str]:
    notes = []
    for kind in dict.fromkeys(event.kind for event in run.events):
        first, *later = (event for event in run.events if event.kind == kind)
        again = f" Likewise {counted(len(later), 'more time')}." if later else ""
        notes.append(f"The account at {run.rules.cost_bps:g} bps, {first}{again}")
    return notes
