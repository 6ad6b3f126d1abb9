"""The first real portfolio in examples/, against the fake of Yahoo."""

import re
import shlex
import shutil
from pathlib import Path

import pandas as pd

from cointel_bt.feeds import simulate_universe
from tests.feeds.fake_yahoo import FakeYahoo

EXAMPLES = Path(__file__).parents[2] / "examples"


def test_the_example_downloads_its_shares_and_trades_within_their_sectors(cointel, tmp_path):
    shutil.copytree(EXAMPLES, "examples")
    sectors = pd.read_csv("examples/us_shares.csv", index_col="symbol").sector
    assert len(sectors) == 100 and sectors.index.is_unique and sectors.value_counts().min() > 1
    text = Path("examples/us_shares.toml").read_text("utf-8")
    command = shlex.split(re.search(r"#   cointel (.*)", text)[1])
    made, days = simulate_universe(100, bars=600), pd.bdate_range("2012-12-03", periods=600)
    with FakeYahoo(tmp_path) as yahoo:
        for at, symbol in enumerate(sectors.index):
            prices = made.close[:, at], made.open[:, at]
            yahoo.add(symbol, days, *prices, volumes=made.volume[:, at])
        yahoo.now = f"{days[-1]:%F} 23:00Z"
        summary = cointel(*command, "--json").json
        assert sorted(yahoo.requests) == sorted(sectors.index)
        live = ("--config", "first/run.toml", "--state", "first.db", "--once", "--max-age", "inf")
        status = cointel("paper", "run", *live, "--json").json
    assert status["last_bar"] == f"{days[-1]:%F}" and any(status["targets"].values())
    assert summary["rules"]["account"]["name"] == "ib-tiered"
    pairs, orders = pd.read_csv("first/pairs.csv"), pd.read_csv("first/orders.csv")
    assert len(pairs) and sectors[pairs.x].tolist() == sectors[pairs.y].tolist()
    assert len(orders) and (orders.commission > 0).all() and (orders.shares % 1 == 0).all()
