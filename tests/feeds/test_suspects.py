"""Which bars are thin, and which closes are suspect."""

import numpy as np
import pandas as pd
import pytest

from cointel_bt.feeds import Universe, simulate_universe
from cointel_bt.feeds._alignment.liquidity import THIN_VALUE, daily_value
from cointel_bt.feeds._alignment.suspects import Fault, suspect_bars


def marked(factors, volumes=None, gap=None):
    """The suspect bars of a share whose closes and volumes are multiplied on some bars."""
    clean = simulate_universe(2, 200, seed=4)
    close, volume = clean.close.copy(), None if volumes is None else np.full((200, 2), 1e5)
    for rows, factor in factors:
        close[rows, 1] = close[rows.start - 1, 1] if factor is None else close[rows, 1] * factor
    for rows, factor in volumes or ():
        volume[rows, 1] *= factor
    if gap:
        close[gap, 1] = np.nan
    found = suspect_bars(Universe(clean.symbols, clean.times, close, close, volume=volume))
    assert not found[:, 0].any()
    return {int(row): Fault(found[row, 1]) for row in np.flatnonzero(found[:, 1])}


def test_clean_prices_have_no_suspect_bar():
    assert not suspect_bars(simulate_universe(40, 1000)).any()


@pytest.mark.parametrize("factor", [0.01, 0.75, 1.3])
@pytest.mark.parametrize("bars", [1, 2, 5])
def test_a_print_that_reverses_is_marked_up_to_the_close_that_ends_it(factor, bars):
    found = marked([(slice(100, 100 + bars), factor)])
    assert found == dict.fromkeys(range(100, 101 + bars), Fault.REVERSING_PRINT)


@pytest.mark.parametrize("bars", [6, 40])
def test_of_a_long_spell_of_wrong_prices_only_the_ends_are_marked(bars):
    found = marked([(slice(100, 100 + bars), 0.8)])
    assert found == dict.fromkeys([100, 100 + bars], Fault.UNDONE_JUMP)
    assert marked([(slice(100, None), 0.8)]) == {}


def test_the_good_closes_between_two_bad_prints_are_not_marked():
    assert list(marked([(slice(100, 101), 100), (slice(104, 105), 100)])) == [100, 101, 104, 105]


@pytest.mark.parametrize("factor", [1 / 2, 1 / 10, 2, 20])
def test_a_split_is_marked_with_or_without_volumes_and_across_a_gap(factor):
    split = [(slice(100, None), factor)]
    assert marked(split) == marked(split, [(slice(100, None), 1 / factor)]) == {100: Fault.SPLIT}
    assert marked(split, []) == {100: Fault.SPLIT}
    assert marked(split, gap=slice(100, 101)) == {101: Fault.SPLIT}


def test_a_crash_shows_by_its_volume_or_by_the_moves_that_follow():
    assert marked([(slice(100, None), 0.3)], [(slice(100, 101), 20)]) == {}
    assert marked([(slice(100, 102), 0.7)], [(slice(100, 101), 20)]) == {}
    assert marked([(slice(100, None), 0.5), (slice(101, None), 0.85)]) == {}


def test_stale_closes_are_marked_with_the_close_that_ends_them():
    assert marked([(slice(100, 104), None)]) == dict.fromkeys(range(100, 105), Fault.STALE)
    assert marked([(slice(100, 101), None)]) == {}
    often = marked([(slice(row, row + 1), None) for row in range(40, 160, 3)])
    assert {100, 101} <= set(often) and 102 not in often


@pytest.mark.parametrize(
    ("times", "bars_a_day"),
    [
        (pd.bdate_range("2024-01-01", periods=240), 1),
        (pd.date_range("2024-01-01", periods=240, freq="h"), 24),
        (pd.date_range("2024-01-05", periods=240, freq="W-FRI"), 1 / 5),
    ],
)
def test_the_value_traded_is_that_of_a_day_at_the_quoted_price(times, bars_a_day):
    close, volume = np.full((240, 2), 10.0), np.tile([4e4, np.nan], (240, 1))
    times = times.to_numpy().astype("datetime64[s]")
    value = daily_value(Universe("AB", times, close, close, volume=volume, unadjusted=2 * close))
    assert value[:, 0] == pytest.approx(8e5 * bars_a_day) and np.isnan(value[:, 1]).all()


def test_a_symbol_is_thin_by_its_last_three_months():
    times = pd.date_range("2024-01-01", periods=300).to_numpy().astype("datetime64[s]")
    close, volume = np.ones((300, 2)), np.full((300, 2), 1e7)
    volume[100:, 1] = 1e5
    thin = daily_value(Universe("AB", times, close, close, volume=volume)) < THIN_VALUE
    # The geometric mean passes a million when 46 of the 91 bars are thin.
    assert not thin[:, 0].any() and np.flatnonzero(thin[:, 1]).tolist() == list(range(145, 300))
    assert daily_value(Universe("AB", times, close, close, volume=0 * volume)) is None
