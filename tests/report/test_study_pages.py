import numpy as np
import pandas as pd
import pytest

from cointel_bt.research import study, sweep
from tests.support import REVERTING, gappy_pair

HOSTILE = "=<img src=x onerror=alert(1)>\x1b[2J"
STRATEGIES = {HOSTILE: "zscore", "hold": "hold"}


@pytest.fixture(scope="module")
def studied():
    return study(REVERTING, STRATEGIES, paths=30, bars=60, window=20, stress="drift")


@pytest.fixture(scope="module")
def swept():
    grid = {"entry": [1, 2], "cost_bps": [0, 10]}
    return sweep(gappy_pair(120), STRATEGIES, grid, window=20, train=20, step=20)


@pytest.mark.parametrize(("name", "file"), [("studied", "outcomes.csv"), ("swept", "trials.csv")])
def test_a_label_stays_text_everywhere(name, file, request, tmp_path):
    result = request.getfixturevalue(name)
    page = result.save(tmp_path).read_text()
    for html in (page, result._repr_html_()):
        assert "<img src=x" not in html
        assert "&lt;img src=x" in html
    assert "\x1b" not in result.summary()
    assert pd.read_csv(tmp_path / file)["strategy"][0] == f"'{HOSTILE}"


def test_a_studys_plot_marks_each_mean_on_a_histogram_of_the_paths(studied):
    traces = studied.plot().data
    assert [mark.x[0] for mark in traces[1::2]] == studied.table.loc["calm", "mean_return"].tolist()
    assert all(28 / 30 - 1e-9 <= sum(bars.y) <= 1 + 1e-9 for bars in traces[::2])


def test_a_sweeps_plot_draws_the_account_at_each_cost(swept):
    free, dear, hindsight = swept.plot().data
    assert (free.name, dear.name, hindsight.name) == ("0 bps", "10 bps", "Hindsight at 10 bps")
    assert np.array_equal(dear.y, swept.bars.query("cost_bps == 10")["equity"])


def test_a_page_can_be_made_of_one_strategy_that_never_trades(tmp_path):
    result = study(REVERTING, "zscore", paths=2, bars=2, window=0, entry=99)
    assert result.to_html(tmp_path / "page.html") == (tmp_path / "page.html").read_text()
    assert "zscore has a mean return of 0.0% ± 0.0" in result.to_html()
