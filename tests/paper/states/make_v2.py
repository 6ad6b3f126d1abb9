"""Make the version 2 state in this folder: python -m tests.paper.states.make_v2

Run it only with a cointel_bt that writes that version.
"""

import contextlib
import shutil
import tempfile
from pathlib import Path
from unittest import mock

from cointel_bt.brokers._venue import Venue
from tests.brokers.fakes import running
from tests.paper.portfolios import PRICES, PortfolioTrader
from tests.paper.support import Killed, trade


def second_run(trader):
    """Without the first symbol, and with the last two."""
    return trade(trader.symbols[1:], trader.state, trader.policy, **trader.options)


if __name__ == "__main__":
    with running("alpaca") as fake, tempfile.TemporaryDirectory() as folder:
        trader = PortfolioTrader(fake, Path(folder, "s.db"))
        fake.unshortable.add("S003")
        trade(trader.symbols[:4], trader.state, trader.policy, **trader.options)
        fake.add_bar(PRICES)
        with mock.patch.object(Venue, "submit", side_effect=Killed), contextlib.suppress(Killed):
            second_run(trader)
        shutil.copy(trader.state, Path(__file__).with_name("v2_portfolio.db"))
