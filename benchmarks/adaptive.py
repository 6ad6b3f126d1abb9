"""Measure the adaptive strategy against zscore and control, and what each of its parts adds.

    python benchmarks/adaptive.py simulated
    python benchmarks/adaptive.py real FOLDER
    python benchmarks/adaptive.py parts FOLDER

FOLDER holds pairs/*.csv and universe_us70.csv, as COINTEL_TEST_DATA does.
"""

import argparse
import itertools
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np

from cointel_bt import Cointelation
from cointel_bt.engines import run_batch
from cointel_bt.feeds import load_pair, read_prices
from cointel_bt.model import simulate
from cointel_bt.model._calendar import simulated_times
from cointel_bt.policies import Adaptive, StochasticControl, ZScore
from cointel_bt.policies._forecast import Beliefs
from cointel_bt.trading import Rules

BARS = 2520
MODEL = Cointelation(mu=0.05, sigma=0.2, eta=0.18, kappa=2.0, rho=0.7)
INDUSTRIES = """
KO PEP, PG CL KMB, MO PM, WMT TGT COST, HD LOW, MCD YUM, XOM CVX COP EOG, SLB HAL, VLO MPC,
JPM BAC C WFC, GS MS, USB PNC, V MA AXP, SPGI MCO, JNJ PFE MRK ABT, ELV CI, AAPL MSFT, GOOG GOOGL,
TXN ADI, AMAT LRCX, VZ T, DUK SO AEP XEL, UPS FDX, UNP CSX NSC, LMT NOC, CAT DE, WM RSG, DAL UAL,
MLM VMC
"""


def believing(**changes):
    return type("Variant", (Adaptive,), {"_beliefs": Beliefs(**changes)})()


def assuming(**attributes):
    class Variant(Adaptive):
        def start(self, setup):
            super().start(setup)
            vars(self).update(attributes)

    return Variant()


WITHOUT = {
    "the no-trade region": assuming(_cost=0.0),
    "the borrow fee": assuming(_borrow=0.0),
    "the delay": assuming(_delayed=False),
    "a drifting level": believing(shares=(1.0,)),
    "averaging over speeds": believing(half_lives=(45,)),
    "learning from evidence": believing(learning_rate=0.0),
    "tempering the evidence": believing(learning_rate=1.0),
    "forgetting": believing(memory=np.inf),
    "the watch for a break": believing(break_chance=0.0),
    "changing variance": believing(variance_memory=np.inf),
}


def sharpe(run):
    returns = run.equity[:, 1:] / run.equity[:, :-1] - 1
    deviation = np.maximum(returns.std(axis=1, ddof=1), 1e-300)
    return returns.mean(axis=1) / deviation * np.sqrt(run.rules.bars_per_year)


def with_error(values):
    return f"{values.mean():+.3f} ({values.std(ddof=1) / np.sqrt(len(values)):.3f})"


def on_paths(policy, model, paths, cost_bps=5, parting=0.0):
    """With ``parting``, X also gains that much a bar on Y through the last three years."""
    close = simulate(model, BARS, paths=paths, seed=2)
    close[:, :, 0] *= np.exp(parting * np.maximum(np.arange(BARS) - (BARS - 756), 0))
    return run_batch(policy, simulated_times(BARS, 252), close, Rules(cost_bps=cost_bps))


def simulated(paths):
    print("kappa  bps  adaptive  zscore  control  adaptive-zscore  true parameters  share kept")
    for kappa, cost in itertools.product((2.0, 10.0), (5, 20)):
        model = replace(MODEL, kappa=kappa)
        policies = (Adaptive(), ZScore(), StochasticControl(), Adaptive(model=model))
        ours, zscore, control, true = (sharpe(on_paths(p, model, paths, cost)) for p in policies)
        print(
            f"{kappa:5.0f} {cost:4} {ours.mean():9.2f} {zscore.mean():7.2f} {control.mean():8.2f}",
            f" {with_error(ours - zscore)} {true.mean():16.2f} {ours.mean() / true.mean():11.0%}",
            flush=True,
        )
    for rho in (0.0, 0.7):
        walks = replace(MODEL, mu=0.0, kappa=0.0, rho=rho)
        ours, control = (on_paths(p, walks, paths).costs for p in (Adaptive(), StochasticControl()))
        print(f"Random walks, rho {rho}: {ours.mean() / control.mean():.0%} of control's costs")

    close = simulate(walks, BARS, paths=paths, seed=2)
    close *= np.exp(np.random.default_rng(0).normal(0, 0.01, close.shape))
    for title, policy in (("with", Adaptive()), ("without", WITHOUT["the delay"])):
        turnover = run_batch(policy, simulated_times(BARS, 252), close).turnover.mean()
        print(f"Random walks quoted with 1% noise, {title} the delay: turnover {turnover:.1f}")


def real_sets(folder):
    """Batches of (times, closes) by set. Every third industry was kept out of the design."""
    pairs = {path.stem: load_pair(path) for path in sorted(folder.glob("pairs/*.csv"))}
    universe = read_prices(folder / "universe_us70.csv")
    sets = {"long pairs": [(pair.times, pair.close[None]) for pair in pairs.values()]}
    for name, aside in (("design industries", False), ("kept aside", True)):
        closes = [
            universe[[x, y]].to_numpy()
            for index, industry in enumerate(INDUSTRIES.split(","))
            if (index % 3 == 2) == aside
            for x, y in itertools.combinations(industry.split(), 2)
            if f"{x}_{y}".lower() not in pairs
        ]
        sets[name] = [(universe.index.to_numpy(), np.array(closes))]
    return list(pairs), sets


def on_real(policy, batches):
    runs = [run_batch(policy, times, close) for times, close in batches]
    return np.concatenate([[sharpe(run), run.turnover] for run in runs], axis=1)


def real(folder):
    names, sets = real_sets(folder)
    policies = {"adaptive": Adaptive(), "zscore": ZScore(), "control": StochasticControl()}
    found = {
        title: np.array([on_real(policy, batches) for policy in policies.values()])
        for title, batches in sets.items()
    }
    found["all"] = np.concatenate(list(found.values()), axis=2)
    for title, figures in found.items():
        (sharpes, turnovers), gain = figures.mean(axis=2).T, figures[0, 0] - figures[1, 0]
        print(f"{title}, {len(gain)} pairs: over zscore {with_error(gain)}, {(gain > 0).sum()} won")
        for name, mean, turnover in zip(policies, sharpes, turnovers, strict=True):
            print(f"  {name:9} Sharpe {mean:+.3f}, turnover {turnover:.1f}")
    for name, (ours, zscore, _) in zip(names, found["long pairs"][:, 0].T, strict=True):
        print(f"{name:12} adaptive {ours:+.2f}  zscore {zscore:+.2f}")


def parts(folder, paths):
    batches = list(itertools.chain(*real_sets(folder)[1].values()))

    def sharpes(policy):
        parted = on_paths(policy, replace(MODEL, kappa=10.0), paths, parting=0.003)
        return on_real(policy, batches)[0], sharpe(on_paths(policy, MODEL, paths)), sharpe(parted)

    whole = sharpes(Adaptive())
    print("Change in Sharpe without  real pairs      kappa 2         legs part")
    for part, policy in WITHOUT.items():
        changes = (with_error(a - b) for a, b in zip(sharpes(policy), whole, strict=True))
        print(f"{part:25}", "  ".join(changes), flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("what", choices=["simulated", "real", "parts"])
    parser.add_argument("folder", type=Path, nargs="?")
    parser.add_argument("--paths", type=int, default=300)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", UserWarning)
    if arguments.what == "simulated":
        simulated(arguments.paths)
    elif arguments.folder is None:
        parser.error("give the FOLDER of real prices")
    elif arguments.what == "real":
        real(arguments.folder)
    else:
        parts(arguments.folder, arguments.paths)
