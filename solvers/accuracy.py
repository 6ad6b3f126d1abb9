"""Measure the accuracy and speed of both solvers, as docs/solvers.md gives them."""

import argparse
import time
from pathlib import Path

import numpy as np
import pandas as pd

from cointel_bt import Cointelation
from cointel_bt.model._parameters import ModelLanes
from cointel_bt.solvers import FiniteDifferences, load_dgm
from cointel_bt.solvers._accuracy import measure, weight_error

REFERENCE = Path(__file__).parents[1] / "tests" / "solvers" / "control.csv"


def reference_errors(solver: FiniteDifferences, curves: int | None) -> np.ndarray:
    """The errors of weight and of ln f on each curve of the reference table."""
    table = pd.read_csv(REFERENCE)
    rows = []
    for key, curve in list(table.groupby(list(table.columns[:7])))[:curves]:
        found = solver.solve(Cointelation(*key[:5]), *key[5:], curve.z)
        pairs = (found.weight, curve.weight_x), (found.log_f, curve.log_f)
        rows.append([weight_error(*pair) for pair in pairs])
    return np.array(rows).T


def show(name: str, errors: np.ndarray) -> None:
    figures = " | ".join(f"{error:.4%}" for error in np.percentile(errors, [50, 95, 100]))
    print(f"| {name} | {figures} |")


def microseconds(solver, models: list[Cointelation], gamma: float, lanes: int, bars: int) -> float:
    """CPU time a lane and bar, as the horizon shrinks from four years. It includes the binding."""
    z = np.exp(np.random.default_rng(0).normal(0, 0.2, lanes))
    start = time.process_time()
    bound = solver.bind(ModelLanes.of(*models), gamma, np.ones(lanes, bool))
    for time_left in np.linspace(4, 0.004, bars).tolist():
        bound.weights(time_left, z)
    return (time.process_time() - start) / (lanes * bars) * 1e6


def show_speed(solver, bars: int) -> None:
    paper = [Cointelation(0.05, 0.17, 0.16, 0.1, -0.6)]
    fits = [Cointelation(0.05, 0.17, 0.16, kappa, -0.6) for kappa in np.linspace(0.5, 2, 500)]
    for name, case in {
        "One lane": (paper, 0.5, 1, 5 * bars),
        "500 lanes that share a model": (paper, 0.5, 500, bars),
        "500 lanes, a model each": (fits, -4, 500, bars // 10),
        "Finite differences, first bar of a fit": (fits[-1:], -20, 1, 1),
        "Finite differences, later bars": (fits[-1:], -20, 1, bars),
    }.items():
        print(f"| {name} | {microseconds(solver, *case):,.2f} |")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--weights-file", help="from cointel train; by default the shipped one")
    parser.add_argument("--models", type=int, default=200, help="how many random models")
    parser.add_argument("--quick", action="store_true", help="a few cases, as a check")
    arguments = parser.parse_args()
    dgm = load_dgm(arguments.weights_file)
    curves, count, bars = (3, 3, 10) if arguments.quick else (None, arguments.models, 1000)
    print("| Error | Median | 95th percentile | Largest |\n|---|--:|--:|--:|")
    for name, solver in (("Finite differences", FiniteDifferences()), ("DGM", dgm)):
        weight, log_f = reference_errors(solver, curves)
        show(f"{name}, weight, reference table", weight)
        show(f"{name}, ln f, reference table", log_f)
    errors = measure(dgm, count, seed=1)
    show(f"DGM, weight, {count:,} random models", errors.weight)
    show(f"DGM, ln f, {count:,} random models", errors.log_f)
    show(f"DGM, weight out to the region's edges, {count:,} random models", errors.tails)
    print("\n| Query | Microseconds a lane and bar |\n|---|--:|")
    show_speed(dgm, bars)


if __name__ == "__main__":
    main()
