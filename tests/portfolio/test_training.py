"""Fitting the weights of ``learned``, and ``cointel train SOURCE``."""

import json
import runpy
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from cointel_bt import portfolio
from cointel_bt.feeds import simulate_universe
from cointel_bt.feeds._bars import take
from cointel_bt.policies._portfolio.learned.features import FEATURES, kernels
from cointel_bt.policies._portfolio.learned.weights import load_weights
from cointel_bt.research._train.fitting import PRIOR, Charges, sharpe_and_gradient
from cointel_bt.research._train.train import collect, fit_walk_forward
from cointel_bt.trading import PortfolioRules
from tests.portfolio.universes import run

RULES = PortfolioRules(window=100)
CHARGES = Charges(5e-4, 5e-3)


def quiet(done, total):
    assert 0 < done <= total


def trained(*universes):
    return fit_walk_forward(*collect(dict(enumerate(universes)), RULES, quiet), RULES, quiet)


def market(seed=0, bars=700, symbols=12, **kind):
    return replace(simulate_universe(symbols, bars, seed, sectors=2, **kind), groups={})


@pytest.fixture(scope="module")
def sample():
    return collect({"": market(bars=500, half_life=5)}, RULES, quiet)[0][0]


def separate_sharpe(sample, weights):
    held, profits = np.zeros(sample.band.shape[1]), []
    for bar, pace in enumerate(sample.pace[:, 0].astype(float)):
        target = ((1 - pace) * PRIOR + pace * weights) @ sample.targets[:, bar]
        drifted = held * sample.growth[bar]
        held = np.clip(drifted, target - sample.band[bar], target + sample.band[bar])
        fees = 5e-4 * np.abs(held - drifted).sum() - 5e-3 / 252 * held[held < 0].sum()
        profits.append(held @ sample.from_close[bar] - fees)
    return np.mean(profits) / np.std(profits) * np.sqrt(252)


def test_the_sharpe_ratio_and_its_gradient_equal_a_separate_ledger_and_its_differences(sample):
    weights = PRIOR + np.random.default_rng(0).normal(0, 0.2, len(FEATURES))
    sharpe, gradient = sharpe_and_gradient(sample, weights, False, CHARGES)
    assert sharpe == pytest.approx(separate_sharpe(sample, weights), rel=5e-3)
    for step in np.random.default_rng(1).normal(0, 1e-6, (4, *weights.shape)):
        change = separate_sharpe(sample, weights + step) - separate_sharpe(sample, weights - step)
        assert np.vdot(gradient, step) == pytest.approx(change / 2, rel=0.01)


def test_a_samples_targets_are_those_that_the_strategy_trades(sample, tmp_path):
    universe = market(bars=500, half_life=5)
    weights = trained(universe)
    fit = weights.fits[-1]._replace(date=np.datetime64("1999-01-01"))
    replace(weights, fits=(fit,)).save(tmp_path / "w.json")
    settings = {"weights_file": tmp_path / "w.json", "band": 0, "balanced": False, "reselect": 42}
    held = run(universe, "learned", settings=settings, window=100, fill="close").weights.to_numpy()
    for bar in (0, 30, 200):
        target = fit.at(float(sample.pace[bar, 0])) @ sample.targets[:, bar]
        shares = [one / np.abs(one).sum() for one in (target, held[bar])]
        np.testing.assert_allclose(*shares, atol=1e-5)
    moves = universe.close[132] / universe.close[131] - 1
    assert np.corrcoef(sample.from_close[30], moves)[0, 1] > 0.95


def test_the_prior_is_the_gap_of_peers():
    d = 0.5 ** (1 / np.array([[32], [128]]))
    gap = [1, -0.4] @ (np.sqrt(1 - d**2) * d ** np.arange(3000))
    np.testing.assert_allclose(PRIOR @ kernels(3000), -gap / np.linalg.norm(gap), atol=1e-4)


def test_no_bar_of_any_universe_changes_weights_dated_before_it():
    universes = [market(0), market(1)]
    first = int(np.searchsorted(universes[0].times, np.datetime64("2002-01-01")))
    changed = universes[1].close.copy()
    changed[first:] *= np.exp(np.random.default_rng(0).normal(0, 0.02, changed[first:].shape))
    whole, other, cut = (
        trained(*some).to_dict()["fits"]
        for some in (
            universes,
            [universes[0], replace(universes[1], close=changed, open=changed)],
            [take(one, slice(first)) for one in universes],
        )
    )
    last_day = universes[0].times[-1].astype("datetime64[D]")
    assert [fit["date"] for fit in whole[::2]] == ["2002-01-01", str(last_day + 1)]
    assert whole[:2] == other[:2] == cut
    assert whole[2:] != other[2:]


def test_it_learns_that_moves_on_heavy_volume_go_on_and_others_come_back():
    universe, random = market(symbols=30, bars=1040, reverting=0), np.random.default_rng(0)
    heavy = random.random(universe.close.shape) < 0.2
    shocks = random.normal(0, 0.015, heavy.shape)
    moves = shocks.copy()
    for lag in range(2, 8):
        moves[lag:] += (shocks * np.where(heavy, 0.1, -0.1))[:-lag]
    close = universe.close * np.exp(moves.cumsum(axis=0))
    universe = replace(universe, close=close, open=close, volume=1e6 * (1 + 3.0 * heavy))
    fast = dict(zip(FEATURES, trained(universe).fits[-1].fast, strict=True))
    assert fast["heavy_2"] + fast["heavy_8"] > 0.05
    assert fast["quiet_2"] < -0.02


@pytest.fixture
def files(tmp_path):
    for seed, name in enumerate(("a.csv", "b.csv")):
        market(seed, 1250, 8, half_life=5).to_frame()[200:].to_csv(tmp_path / name)


def test_the_command_writes_weights_and_reports_what_a_backtest_of_them_gives(cointel, files):
    outcome = cointel("train", "a.csv", "b.csv", "--out", "mine.json", "--json")
    found = json.loads(outcome.out)
    assert found["dates"] == ["2004-01-01", "2004-12-17"]
    assert {fit.data for fit in load_weights("mine.json").fits} == {(False, False)}
    tested = found["universes"]["b.csv"]
    assert "2004-01-01" <= tested["start"] < "2004-03-01"
    equity = portfolio("b.csv", "learned,peers", weights_file="mine.json").equity
    for name, returns in equity[tested["start"] :].pct_change().items():
        sharpe = returns.mean() / returns.std() * 252**0.5
        assert tested["strategies"][name]["sharpe"] == pytest.approx(sharpe, rel=0.03)
    text = cointel("train", "a.csv", "--end", "2003-12-31", "--out", "mine.json").out
    assert "too few bars after the first weights" in text


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("a.csv --steps 5", "--steps is for the control network"),
        ("--top 5", "--top is for fitting learned"),
        ("a.csv b.csv --members m.csv", "once for each"),
        ("a.csv --out b.csv", "b.csv exists, and is not a file of weights"),
        ("a.csv --end 2002-12-01", "a.csv has too little to learn from"),
        ("a.csv --end 2001-12-01", "a.csv has too little to learn from"),
    ],
)
def test_a_mistake_is_refused_and_nothing_is_written(cointel, files, arguments, message):
    before = {path: path.read_bytes() for path in Path().glob("*.*")}
    outcome = cointel("train", *arguments.split())
    assert outcome.status == 2
    assert message in " ".join(outcome.err.split())
    assert {path: path.read_bytes() for path in Path().glob("*.*")} == before


def test_the_script_gives_the_same_weights_each_time(tmp_path, monkeypatch):
    universe = market(bars=900, symbols=6)
    universe.to_frame().to_csv(tmp_path / "m.csv")
    spells = "".join(f"{symbol},2000-01-01,\n" for symbol in universe.symbols)
    (tmp_path / "m_members.csv").write_text(f"symbol,start,end\n{spells}")
    script = Path(__file__).parents[2] / "solvers/train_learned.py"
    for name in ("1.json", "2.json"):
        arguments = [tmp_path, tmp_path / name, "--markets", "m.csv"]
        monkeypatch.setattr(sys, "argv", ["", *map(str, arguments)])
        runpy.run_path(str(script), run_name="__main__")
    assert load_weights(tmp_path / "1.json").fits
    assert (tmp_path / "1.json").read_text() == (tmp_path / "2.json").read_text()
