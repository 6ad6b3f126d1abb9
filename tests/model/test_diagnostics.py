import numpy as np
import pytest

from cointel_bt.model import Cointelation, simulate
from cointel_bt.model import _diagnostics as diagnostics
from cointel_bt.model._calibration import calibrate
from cointel_bt.model._uncertainty import corrected_kappa, standard_errors

STEP = 1 / 252


def test_the_models_correlation_curve_matches_simulation_where_the_papers_does_not():
    model = Cointelation(0.0, 0.02, 0.02, 25.2, -1.0)
    x, y = simulate(model, 60_000)[0].T
    horizons = [1, 5, 22, 66]
    curve = diagnostics.model_correlation(model, np.array(horizons), STEP)
    assert diagnostics.measured_correlation(x, y, horizons) == pytest.approx(curve, abs=0.04)
    assert curve[2] == pytest.approx(0.19, abs=0.005)
    assert diagnostics.article_correlation(model, np.array([1, 22]), STEP) == pytest.approx(
        [-1, 0.95], abs=0.005
    )


def test_without_reversion_the_correlation_is_rho_at_any_horizon():
    model = Cointelation(0.0, 0.3, 0.1, 0.0, 0.4)
    assert diagnostics.model_correlation(model, np.array([1, 500]), STEP) == pytest.approx(0.4)


@pytest.mark.parametrize(("kappa", "formula"), [(20, "model"), (0, "random_walk"), (0, "paper")])
def test_crosses_match_their_formula_on_average(kappa, formula):
    paths = simulate(Cointelation(0.05, 0.2, 0.2, kappa, 0.5), 600, paths=1500)
    counts = [diagnostics.crosses(*path.T, kappa, STEP) for path in paths]
    measured = np.mean([count.measured for count in counts])
    assert measured == pytest.approx(getattr(counts[0], formula), rel=0.08)


def test_zones_recover_kappa_and_rho():
    paths = simulate(Cointelation(0.05, 0.2, 0.2, 10, -0.5, 3), 2500, paths=100)
    kappa, rho, *_ = np.mean([diagnostics.zone_estimates(*p.T, 3, STEP) for p in paths], axis=0)
    assert kappa == pytest.approx(10, rel=0.05)
    # The pull, which this estimator ignores, lifts a bar's correlation a little.
    assert rho == pytest.approx(-0.5, abs=0.03)


@pytest.mark.parametrize("rho", [-0.6, 0.7])
def test_the_correction_removes_the_bias_of_kappa_and_errors_match_the_scatter(rho):
    x, y = simulate(Cointelation(0.05, 0.17, 0.16, 8, rho), 505, paths=800).transpose(2, 0, 1)
    models = calibrate(x, y, 252, "x").models
    assert models.kappa.mean() > 8.25
    assert corrected_kappa(models, 2.0).mean() == pytest.approx(8, abs=0.35)
    errors = [standard_errors(models.lane(path), x[path], y[path], 252) for path in range(100)]
    for name in ("sigma", "eta", "kappa", "rho", "level"):
        typical = np.median([error[name] for error in errors])
        assert typical == pytest.approx(getattr(models, name).std(), rel=0.25), name
