from pathlib import Path

import numpy as np
import pandas as pd

from cointel_bt import Cointelation

HERE = Path(__file__).parent
PAPER = Cointelation(mu=0.05, sigma=0.17, eta=0.16, kappa=0.1, rho=-0.6)
QUICK = Cointelation(mu=0.08, sigma=0.2, eta=0.18, kappa=4.0, rho=0.8)
#: The spread wanders far more than it reverts.
WEAK = Cointelation(mu=0.0, sigma=0.5, eta=0.3, kappa=0.02, rho=0.1)


def reference_curves():
    """An independent solver's answers, as ((model, gamma, time_left, z), weight, log_f)."""
    table = pd.read_csv(HERE / "control.csv")
    for key, curve in table.groupby(list(table.columns[:7])):
        problem = Cointelation(*key[:5]), *key[5:], curve.z.to_numpy()
        yield problem, curve.weight_x.to_numpy(), curve.log_f.to_numpy()


def gap(found, true):
    return np.abs(found - true).max() / np.abs(true).max()


def coefficients(model, gamma, z):
    """m, s, c and p, as the mathematics names them."""
    s = model.sigma**2 - 2 * model.rho * model.sigma * model.eta + model.eta**2
    c = model.eta**2 - model.rho * model.sigma * model.eta
    return model.mu + model.kappa * (1 - np.asarray(z)), s, c, 1 / (1 - gamma)


def long_run_weight(model, gamma, z):
    m, s, c, p = coefficients(model, gamma, z)
    return (p**0.5 * m + (p**0.5 - 1) * c) / s
