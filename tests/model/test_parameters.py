import math

import pytest

from cointel_bt import Cointelation
from cointel_bt.errors import SettingError

GOOD = {"mu": 0.05, "sigma": 0.17, "eta": 0.16, "kappa": 2.0, "rho": -0.6}


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("mu", math.nan),
        ("mu", "0.1"),
        ("sigma", 0),
        ("eta", -0.1),
        ("kappa", -1),
        ("kappa", math.inf),
        ("rho", 1.01),
        ("level", 0),
    ],
)
def test_a_bad_parameter_is_named_with_its_value(name, value):
    with pytest.raises(SettingError, match=f"{name} is {value!r}. Give"):
        Cointelation(**{**GOOD, name: value})


def test_a_riskless_spread_is_refused():
    with pytest.raises(SettingError, match="no risk"):
        Cointelation(mu=0, sigma=0.2, eta=0.2, kappa=1, rho=1)


def test_derived_quantities():
    model = Cointelation(**GOOD)
    assert model.spread_variance == pytest.approx(0.0289 + 2 * 0.6 * 0.17 * 0.16 + 0.0256)
    assert math.exp(-model.kappa * model.half_life) == pytest.approx(0.5)
