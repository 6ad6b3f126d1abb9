import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from statsmodels.tsa.stattools import coint

from cointel_bt import Cointelation
from cointel_bt._text import to_json
from cointel_bt.errors import DataError, SettingError
from cointel_bt.feeds import simulate_pair
from cointel_bt.research import fit

MODEL = Cointelation(0.05, 0.17, 0.16, 8.0, 0.2, level=3.0)
CLOSES = simulate_pair(MODEL, 2000, seed=1).to_frame()


def test_a_reverting_pair_gets_its_leader_parameters_and_half_life():
    result = fit(CLOSES[["Y", "X"]])
    assert (result.reverts, result.leader, result.follower) == (True, "X", "Y")
    assert "Y follows X" in result.verdict
    for name, estimate, error in result.parameters.itertuples():
        assert abs(estimate - getattr(MODEL, name)) < 3 * error
    assert result.half_life_bars == pytest.approx(252 * np.log(2) / 8, rel=0.3)
    assert result.correlations["inferred"].is_monotonic_increasing


def test_random_walks_get_a_plain_no():
    result = fit(simulate_pair(Cointelation(0.05, 0.2, 0.2, 0.0, 0.9), 1000, seed=1))
    assert not result.reverts
    assert "no reversion" in result.verdict


def test_noise_about_a_fixed_ratio_is_said_to_be_too_quick():
    noise = np.random.default_rng(0).normal(0, 1e-4, len(CLOSES))
    result = fit(CLOSES.assign(Y=CLOSES["X"] * np.exp(noise)))
    assert result.reverts and result.short_lived
    assert "too quick to trade" in result.verdict


def test_a_leg_that_is_carried_forward_is_named_in_the_verdict():
    weekly = CLOSES["X"].iloc[::5].reindex(CLOSES.index).ffill()
    assert "Y is unchanged on 80% of bars" in fit(CLOSES.assign(Y=weekly)).verdict


@given(seed=st.integers(0, 99), kappa=st.sampled_from([0, 3, 30]), scale=st.floats(1e-3, 1e4))
def test_order_and_units_of_the_legs_change_nothing(seed, kappa, scale):
    closes = simulate_pair(Cointelation(0.1, 0.3, 0.2, kappa, 0.5), 200, seed).to_frame()
    plain, changed = fit(closes), fit((closes["Y"] * scale, closes["X"]))
    assert changed.leader == plain.leader
    assert (changed.p_value, changed.half_life) == pytest.approx((plain.p_value, plain.half_life))


def test_the_leader_can_be_named_by_side_or_by_symbol():
    named = fit(CLOSES.set_axis(["A", "B"], axis=1), leader="B")
    assert (named.leader, named.p_value) == ("B", fit(CLOSES, leader="y").p_value)
    with pytest.raises(SettingError, match="Unknown leader 'Z'"):
        fit(CLOSES, leader="Z")


def test_bars_per_year_rescales_kappa_and_not_the_p_value():
    daily, hourly = fit(CLOSES), fit(CLOSES, bars_per_year=2520)
    assert hourly.p_value == daily.p_value
    assert hourly.model.kappa == pytest.approx(10 * daily.model.kappa, rel=0.02)


def test_engle_granger_agrees_with_statsmodels():
    found = fit(CLOSES).engle_granger
    logs = np.log(CLOSES)
    expected = coint(logs["Y"], logs["X"], maxlag=int(found["lags"]), autolag=None)[0]
    assert found["statistic"] == pytest.approx(expected)


@pytest.mark.filterwarnings("ignore::cointel_bt.errors.DataWarning")
@pytest.mark.parametrize(
    ("closes", "message"),
    [
        (CLOSES[:59], "59 common bars, and the test needs 60"),
        (CLOSES.assign(Y=5.0), "no random movement"),
        (CLOSES.assign(Y=CLOSES["X"] * 3), "no random movement"),
        (CLOSES.assign(Y=CLOSES["X"].round(7)), "no random movement"),
    ],
)
def test_degenerate_prices_are_refused(closes, message):
    with pytest.raises(DataError, match=message):
        fit(closes)


def test_symbols_stay_text_in_every_view():
    result = fit(CLOSES.set_axis(["<script>", "B"], axis=1))
    assert "<script>" in result.summary()
    assert "&lt;script&gt;" in result._repr_html_() and "<script>" not in result._repr_html_()
    assert "<script>" not in str(result.plot().to_dict())
    assert json.loads(to_json(result.to_dict()))["leader"] == "<script>"


def test_a_long_spread_is_drawn_thinned_with_its_extremes():
    result = fit(simulate_pair(MODEL, 10_000))
    drawn = result.plot().data[0].y
    assert len(drawn) <= 4000
    assert (drawn.min(), drawn.max()) == (result.spread.min(), result.spread.max())


@pytest.mark.filterwarnings("ignore::cointel_bt.errors.DataWarning")
def test_every_real_pair_gets_finite_figures(shared_data):
    results = {path.stem: fit(path) for path in (shared_data / "pairs").glob("*.csv")}
    for result in results.values():
        assert 0 < result.p_value <= 1
        assert np.isfinite(result.parameters["estimate"]).all()
        assert np.isfinite(result.correlations).all(axis=None)
    assert results["brent_wti"].reverts and not results["btc_eth"].reverts


def test_weekly_bars_are_fitted_at_52_a_year():
    weekly = CLOSES.set_axis(pd.date_range("1980-01-04", periods=len(CLOSES), freq="W-FRI"))
    result = fit(weekly)
    assert result.bars_per_year == pytest.approx(52, rel=0.01)
    deviation = np.log(weekly["X"]).diff().std()
    assert result.model.sigma == pytest.approx(deviation * np.sqrt(52), rel=0.01)
    # Simulated with 8 a year at 252 bars, so a gap halves in 22 bars, which are now weeks.
    assert result.half_life == pytest.approx(22 / 52, rel=0.3)
