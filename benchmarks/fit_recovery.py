"""How well the calibration recovers known parameters, and the zone estimator beside it."""

import argparse
from dataclasses import asdict

import numpy as np
import pandas as pd

from cointel_bt.model import Cointelation, simulate
from cointel_bt.model._calibration import calibrate
from cointel_bt.model._diagnostics import zone_estimates
from cointel_bt.model._uncertainty import corrected_kappa, standard_errors

CASES = [
    (kappa, rho, bars) for kappa, rho in ((2, 0.7), (2, -0.6), (10, 0.7)) for bars in (504, 2520)
]


def recover(model, bars, paths):
    """Mean ± deviation of each estimate with the true leader, and how often ±1.96 errors cover."""
    prices = simulate(model, bars + 500, seed=1, paths=paths)[:, 500:]
    x, y = np.ascontiguousarray(prices.transpose(2, 0, 1))
    models = calibrate(x, y, 252, "x").models
    found = pd.DataFrame(asdict(models))
    lanes = [(models.lane(path), x[path], y[path]) for path in range(paths)]
    errors = pd.DataFrame(standard_errors(*lane, 252) for lane in lanes)
    zones = pd.DataFrame(zone_estimates(a, b, fit.level, 1 / 252) for fit, a, b in lanes)
    corrected = found.assign(kappa=corrected_kappa(models, (bars - 1) / 252))
    covered = ((corrected - pd.Series(asdict(model))).abs() < 1.96 * errors).mean()
    estimates = found.assign(
        corrected_kappa=corrected["kappa"], zone_kappa=zones["kappa"], zone_rho=zones["rho"]
    )
    return {
        **{name: f"{values.mean():.3f} ± {values.std():.3f}" for name, values in estimates.items()},
        "level": "{:.2f} to {:.2f}".format(*found["level"].quantile([0.25, 0.75])),
        "leader found": f"{calibrate(x, y, 252).x_leads.mean():.0%}",
        **{f"{name} covered": f"{share:.0%}" for name, share in covered.items()},
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--paths", type=int, default=1_000)
    count = parser.parse_args().paths
    print("mu 0.05, sigma 0.17, eta 0.16, level 1.5. Columns are kappa, rho and bars.")
    table = {
        (kappa, rho, bars): recover(Cointelation(0.05, 0.17, 0.16, kappa, rho, 1.5), bars, count)
        for kappa, rho, bars in CASES
    }
    print(pd.DataFrame(table).to_string())
