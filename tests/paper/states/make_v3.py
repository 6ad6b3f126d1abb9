"""Make the version 3 state in this folder: python -m tests.paper.states.make_v3

Run it only with a cointel_bt that writes that version.
"""

import contextlib
import shutil
import tempfile
from pathlib import Path
from unittest import mock

from cointel_bt.brokers._venue import Venue
from cointel_bt.trading import PortfolioRules
from tests.brokers.fakes import running
from tests.paper.portfolios import PRICES, PortfolioTrader
from tests.paper.support import Killed, trade
from tests.portfolio.universes import Scripted


def trader_at(fake, state):
    trader = PortfolioTrader(fake, state)
    trader.rules = PortfolioRules(cash=10_000, window=5, account={"name": "mine"})
    trader.policy = Scripted(((0.04, -0.04, 0.06, -0.06, 0.08, -0.08),))
    return trader


def start(trader):
    return trade(trader.symbols, trader.state, trader.policy, **trader.options | {"patience": 60})


def overnight(fake):
    fake.add_bar(PRICES)
    fake.rename("S000", "NEW")
    fake.spin_off("S002", "KID", 0.5, 0.2)
    fake.add_shares("S005", 1.0)


if __name__ == "__main__":
    with running("alpaca") as fake, tempfile.TemporaryDirectory() as folder:
        trader = trader_at(fake, Path(folder, "s.db"))
        start(trader)
        overnight(fake)
        with mock.patch.object(Venue, "submit", side_effect=Killed), contextlib.suppress(Killed):
            start(trader)
        shutil.copy(trader.state, Path(__file__).with_name("v3_corporate_actions.db"))
