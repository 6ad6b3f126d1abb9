"""A few weeks of the simulated year in benchmarks/: one of each action, on simulated prices."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks import paper_year, paper_year_market
from cointel_bt.feeds import simulate_universe

WINDOW, DAYS = 60, 18


@pytest.mark.parametrize("broker", paper_year.ACCOUNTS)
def test_a_run_needs_no_person_stays_hedged_keeps_its_books_and_ends_flat(broker, tmp_path):
    prices = simulate_universe(24, WINDOW + 1 + DAYS, seed=3, sectors=2)
    gaps = np.random.default_rng(1).normal(1, 0.004, prices.close.shape)
    prices = replace(prices, open=np.vstack([prices.close[:1], prices.close[:-1]]) * gaps)
    outcome = paper_year.simulate(
        broker, prices, tmp_path, window=WINDOW, rounds=1, seed=1, cash=1_000_000
    )
    assert outcome.misses == {}
    assert "Traceback" not in (tmp_path / "year.log").read_text()
    assert set(outcome.happened) >= {*paper_year_market.ACTIONS, *paper_year_market.TROUBLES}
    assert outcome.starts > 2 and len(outcome.net_errors) > DAYS / 2
    assert outcome.days_compared >= DAYS - 3
    assert max(map(abs, outcome.equity_errors)) < 1e-3
