"""From the shadows' leaders to the tables of a ``Sweep``."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from cointel_bt._formatting import counted, listed
from cointel_bt.engines._run import AnyRun
from cointel_bt.policies._names import AnyPolicy
from cointel_bt.research._backtest.caveats import least_fee_sentence, rests_on
from cointel_bt.research._backtest.doubts import Doubts
from cointel_bt.research._backtest.luck import Luck, bootstrap_runs
from cointel_bt.research._backtest.metrics import order_figures
from cointel_bt.research._outputs import BAR_COLUMNS
from cointel_bt.research._statistics import performance
from cointel_bt.research._sweep.grid import COSTS, Grid, Trial
from cointel_bt.research._sweep.record import SweepRecord
from cointel_bt.research._sweep.result import Sweep
from cointel_bt.research._sweep.walk_forward import RUINED, Findings, Leaders, Walk
from cointel_bt.trading._events import Event
from cointel_bt.trading._sizing import as_divisor

_PORTFOLIO_COLUMNS = ["gross", "net", "positions", "traded", "costs", "equity"]
#: The parts of an account's trading costs.
_PARTS = ("commission", "spread", "impact")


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
    events: dict[str, Sequence[Event]] = {}
    caveats, doubts = [], None
    # One run at a time, since a portfolio's holds a weight for every bar and symbol.
    for leaders, rules in zip(found.leaders, walk.scenarios, strict=True):
        run = walk.follow(leaders, rules)
        doubts = doubts or Doubts(run)
        luck = bootstrap_runs([run], doubts)
        table.append(pd.DataFrame([_measured(walk, leaders, run, luck, len(trials))]))
        caveats.append(_caveats(run, luck, doubts))
        bars.append(run.bars[columns].reset_index())
        events[walk.name_of(rules)] = run.events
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
        (*notes, *_account_notes(events)),
        walk,
        grid,
        policies,
        trials,
        [leaders.hindsight.growth for leaders in found.leaders],
        caveats,
    )
    return Sweep(record.table, record.trials, record.choices, record.bars, record.notes, record)


def _measured(walk: Walk, leaders: Leaders, run: AnyRun, luck: Luck, trials: int) -> dict[str, Any]:
    equity, cash, per_year = run.bars["equity"].to_numpy(), run.rules.cash, walk.bars_per_year
    best, riskless = leaders.hindsight, walk.riskless[walk.train :]
    returns = performance.bar_returns(equity, cash) - riskless
    changes = walk.changes(leaders)[1:]
    fills = changes * walk.step + (run.rules.fill != "close")
    return {
        "total_return": float(performance.total_return(equity, cash)),
        "sharpe": float(performance.sharpe(returns, per_year)),
        "deflated_sharpe": float(performance.deflated_sharpe(returns, trials)),
        "p_value": float(luck.p_value[0]),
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
        **(_by_year(walk, run) if walk.columns != COSTS else {}),
        **order_figures(run),
    }


def _caveats(run: AnyRun, luck: Luck, doubts: Doubts) -> list[str]:
    found = [least_fee_sentence({"the account": run})]
    if doubt := luck.rests_on[0]:
        finding, story = rests_on(run, doubts, doubt, "the account", fell=True)
        found.insert(0, f"The result {finding}. {story}")
    return list(filter(None, found))


def _by_year(walk: Walk, run: AnyRun) -> dict[str, float]:
    """Figures by which accounts of different sizes can be compared."""
    bars, years = run.bars, (len(run.bars) - 1) / walk.bars_per_year
    before = np.append(run.rules.cash, bars["equity"].iloc[:-1])
    growth = max(bars["equity"].iloc[-1], 0.0) / run.rules.cash
    of_cash = np.prod(1 + walk.riskless[walk.train :])
    # Without an account, the whole of cost_bps counts as spread.
    paid = bars if run.rules.account else {"spread": bars["trading_costs"]}
    return {
        "excess_return": float(growth ** (1 / years) - of_cash ** (1 / years)),
        **{
            f"{name}_a_year": float(np.sum(paid.get(name, 0.0) / as_divisor(before)) / years)
            for name in _PARTS
        },
    }


def _choices(walk: Walk, leaders: Leaders, named: pd.DataFrame) -> pd.DataFrame:
    chosen = named.iloc[leaders.trials].reset_index(drop=True)
    chosen.insert(0, "date", walk.prices.times[walk.window + walk.choices])
    return chosen.assign(
        training_sharpe=np.where(leaders.sharpes > RUINED, leaders.sharpes, np.nan)
    )


def _stacked(walk: Walk, tables: Sequence[pd.DataFrame]) -> pd.DataFrame:
    keys, names = [tuple(walk.labels(rules).values()) for rules in walk.scenarios], walk.columns
    return pd.concat(tables, keys=keys, names=names).reset_index(names).reset_index(drop=True)


def _shadow_notes(found: Findings, trials: int) -> list[str]:
    return [
        f"{count:,} of {counted(trials, 'trial')} met this at least once: {kind.replace('_', ' ')}."
        for kind, count in sorted(found.events.items())
    ]


def _account_notes(by_scenario: Mapping[str, Sequence[Event]]) -> list[str]:
    """A note for each kind of event, from the first scenario that met it."""
    kinds: defaultdict[str, dict[str, list[Event]]] = defaultdict(dict)
    for scenario, events in by_scenario.items():
        for event in events:
            kinds[event.kind].setdefault(scenario, []).append(event)
    notes = []
    for met in kinds.values():
        (scenario, (first, *later)), *others = met.items()
        again = [counted(len(later), "more time")] if later else []
        if others:
            everywhere = len(others) > 1 and len(met) == len(by_scenario)
            where = "every other scenario" if everywhere else listed(name for name, _ in others)
            again.append(f"{'in' if everywhere else 'at'} {where}")
        likewise = f" Likewise {', and '.join(again)}." if again else ""
        notes.append(f"The account at {scenario}, {first}{likewise}")
    return notes
