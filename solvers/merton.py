"""Solve Merton's problem by the Deep Galerkin Method, and compare with its closed form.

An investor with utility x^γ/γ splits wealth x between cash and one stock. The value V solves

    V_t + r x V_x − λ² V_x² / (2 V_xx) = 0,    λ = (μ − r)/σ

and the stock's best share of wealth is −λ V_x / (σ x V_xx). Training never sees the closed form.
"""

import argparse
import time

import numpy as np

from cointel_bt.solvers import PDE, Derivatives, PDESolution, Training, solve_pde

MU, SIGMA, RATE, GAMMA = 0.2, 0.25, 0.05, 0.5
SHARPE = (MU - RATE) / SIGMA
HORIZON, POOREST, RICHEST = 1.0, 0.5, 2.0


def slope_and_bend(at: Derivatives):
    """x V_x and x² V_xx. The network's coordinate is ln x."""
    return at.u_x[:, 0], at.u_xx[:, 0, 0] - at.u_x[:, 0]


def equation(at: Derivatives):
    slope, bend = slope_and_bend(at)
    # An untrained network need not be concave, and then no share is best. The floor is far below
    # the solution's curvature. At the best share its own gradient is zero, hence the detach.
    share = (SHARPE * slope / (SIGMA * (-bend).clamp(min=0.1))).detach()
    return at.u_t + (RATE + share * (MU - RATE)) * slope + (share * SIGMA) ** 2 * bend / 2


def utility(at: Derivatives):
    # The control is a ratio of derivatives, so they must match as well as the value.
    slope, bend = slope_and_bend(at)
    power = (GAMMA * at.x[:, 0]).exp()
    return [at.u - power / GAMMA, slope - power, bend - (GAMMA - 1) * power]


def scaling(at: Derivatives):
    # Twice the wealth can follow the same plan at twice the size, so V is homogeneous in x.
    slope, bend = slope_and_bend(at)
    return [slope - GAMMA * at.u, bend - (GAMMA - 1) * slope]


MERTON = PDE(
    horizon=HORIZON,
    low=[np.log(POOREST)],
    high=[np.log(RICHEST)],
    interior=equation,
    terminal=utility,
    boundary=scaling,
)


def largest_errors(solution: PDESolution) -> tuple[float, float]:
    """Relative errors of value and control, over a 101 by 101 grid that includes the edges."""
    grid = np.meshgrid(np.linspace(0, HORIZON, 101), np.linspace(*MERTON.low, *MERTON.high, 101))
    t, log_x = (axis.ravel() for axis in grid)
    at = solution.at(t, log_x)
    growth = GAMMA * (RATE + SHARPE**2 / (2 * (1 - GAMMA)))
    value = np.exp(growth * (HORIZON - t) + GAMMA * log_x) / GAMMA
    share = SHARPE / (SIGMA * (1 - GAMMA))
    slope, bend = slope_and_bend(at)
    learnt_share = -SHARPE * slope / (SIGMA * bend)
    return np.abs(at.u / value - 1).max(), np.abs(learnt_share / share - 1).max()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="a short, less accurate run")
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    steps = 400 if arguments.quick else 5000
    settings = Training(steps=steps, batch=128, width=16, rate=0.01, seed=arguments.seed)
    # At the paper's tolerance of 1e-8 the control can still err by 0.1%.
    solution = solve_pde(MERTON, settings=settings, tolerance=1e-9)
    value, control = largest_errors(solution)
    print(f"{len(solution.losses):,} steps, {time.process_time():.0f} CPU-seconds")
    print(f"Last loss: {solution.losses[-1].sum():.1e}")
    print(f"Largest error in value: {value:.4%}")
    print(f"Largest error in control: {control:.4%}")


if __name__ == "__main__":
    main()
