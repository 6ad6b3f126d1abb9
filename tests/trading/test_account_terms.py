"""Accounts' files, and the presets against their brokers' worked examples."""

import json
from pathlib import Path

import numpy as np
import pytest

import cointel_bt.trading
from cointel_bt.errors import SettingError
from cointel_bt.trading import Account, Rules
from cointel_bt.trading._account import PRESETS
from cointel_bt.trading._costs import Commission
from cointel_bt.trading._rules import interest_of

FOLDER = Path(cointel_bt.trading.__file__).with_name("accounts")


def charged(fees, shares, price):
    return Commission(fees)(np.array([shares], float), np.array([abs(shares) * price])).item()


@pytest.mark.parametrize(
    ("shares", "price", "expected"), [(100, 25, 1.00), (1_000, 25, 5.00), (1_000, 0.25, 2.50)]
)
def test_ibs_examples_of_its_fixed_commission(shares, price, expected):
    assert charged([Account.load("ib-fixed").commission], shares, price) == pytest.approx(expected)


@pytest.mark.parametrize(("name", "expected"), [("ib-tiered", 1_355.78), ("ib-fixed", 1_015.27)])
def test_ibs_example_of_selling_200_000_shares_at_5(name, expected):
    """When IB wrote it, the SEC took 0.08 bp, FINRA at most 7.27, and the audit trail nothing."""
    terms = Account.load(name).to_dict()
    fees = {fee["name"]: fee for fee in terms["fees"]}
    fees["SEC"]["bps"], fees["FINRA trading activity"]["maximum"] = 0.08, 7.27
    fees["Consolidated Audit Trail"]["per_share"] = 0
    account = Account.load(terms)
    found = charged([account.commission, *account.fees], -200_000, 5)
    assert found == pytest.approx(expected, abs=0.01)


@pytest.mark.parametrize(
    ("name", "shares", "price", "expected"),
    [
        ("ib-tiered", 10, 50, 0.35 + 10 * 0.00327458),
        ("ib-tiered", 1, 20, 0.20 + 0.00327458),
        ("alpaca", 100, 50, 0.0046),
        ("alpaca", -100, 50, 0.139 + 0.0166 + 0.0046),
        ("alpaca", -100_000, 10, 27.80 + 8.30 + 4.60),
    ],
)
def test_minimums_maximums_and_sides(name, shares, price, expected):
    account = Account.load(name)
    assert charged([account.commission, *account.fees], shares, price) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("name", "benchmark", "cash", "long", "short", "expected"),
    [
        # IB's examples of a day's interest: on the proceeds of shorts, and on a loan.
        ("ib-tiered", 0.01, 1_500_000, 2e6, 1_500_000, 6.94),
        ("ib-fixed", 0.0532, -600_000, 2e6, 0, -106.72),
        ("ib-tiered", 0.041, 110_000, 0, 0, 100_000 * 0.036 / 360),
        ("ib-tiered", 0.041, 50_000, 0, 0, 40_000 * 0.036 / 2 / 360),
        ("ib-tiered", -0.01, -36_000, 1e5, 0, -1.5),
        # The proceeds of a short do not pay for a long.
        ("ib-tiered", 0.021, 40_000, 110_000, 50_000, -1.0),
        ("alpaca", 0.05, 1e6, 0, 5e5, 0),
    ],
)
def test_a_days_interest(name, benchmark, cash, long, short, expected):
    interest = interest_of(Rules(account=name, interest=benchmark))
    found = interest.earned(np.array([cash], float), np.array([[long], [-short]], float), 9, 10)
    assert found.item() == pytest.approx(expected, abs=0.005)


@pytest.mark.parametrize("name", PRESETS)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_copy_of_a_preset_is_that_account_under_its_own_name(name, encoding, tmp_path):
    copy = tmp_path / "mine.toml"
    copy.write_text((FOLDER / f"{name}.toml").read_text("utf-8"), encoding, newline="\r\n")
    preset, mine = Account.load(name), Rules(account=copy).account
    assert preset.source.startswith("https://") and preset.date
    assert mine.to_dict() == preset.to_dict() | {"name": "mine"}
    assert Account.load(json.loads(json.dumps(mine.to_dict(), allow_nan=False))) == mine


def test_version_1_of_the_file_keeps_its_meaning():
    account = Account.load(Path(__file__).with_name("account-v1.toml"))
    assert charged([account.commission, *account.fees], 1_000, 4) == pytest.approx(6 + 20)
    assert charged([account.commission, *account.fees], -100_000, 4) == pytest.approx(29 + 1)
    assert (account.max_leverage, account.lots.long, account.lots.short) == (3, 0, 100)
    assert account.market.max_volume_percent == 2


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[comission]", "no key 'comission'. Did you mean 'commission'"),
        ("[commission]\nminimun = 1", "no key 'commission.minimun'. Did you mean 'minimum'"),
        ('[commission]\nbps = "0.1%"', "commission.bps is '0.1%'.*basis points"),
        ("[[fees]]\nbps = 0.005", r"in fees\[1\], bps is 0.005, which looks like a fraction"),
        ("[commission]\nmaximum_bps = 1", "maximum_bps is 1.0.*1% is 100"),
        ("[commission]\nper_share = -1", "per_share is -1"),
        ("[commission]\nminimum = nan", "minimum is nan"),
        ("[commission]\nminimum = true", "commission.minimum is True"),
        ("[commission]\nminimum = 5\nmaximum = 2", "maximum is 2"),
        ('[[fees]]\nside = "sale"', "Did you mean 'sell'|Choose from: both, buy, sell"),
        ("[fees]\nbps = 1", "fees must be a list"),
        ("lots = 1", "lots is 1. Give a table"),
        ("[interest]\ncash = [{above = 9}, {above = 1}]", "lowest first"),
        ("max_leverage = 0.5", "max_leverage is 0.5"),
        ("version = 2", "version 2.*Upgrade"),
        ("minimum: 3", "line 1.*TOML"),
    ],
)
def test_a_wrong_key_or_unit_is_refused_by_name(text, message, tmp_path):
    (tmp_path / "a.toml").write_text(text)
    with pytest.raises(SettingError, match=f"a.toml.*({message})"):
        Rules(account=tmp_path / "a.toml")


@pytest.mark.parametrize(
    ("rules", "message"),
    [
        ({"account": "ib-teired"}, "Did you mean 'ib-tiered'"),
        ({"account": "missing.toml"}, "Cannot read missing.toml"),
        ({"account": 3}, "account is 3"),
        ({"account": "alpaca", "max_gross": 2.1}, "allows a leverage of 2"),
        ({"account": "alpaca", "lot": 0.5}, "trades lots of 1"),
        ({"account": "alpaca", "loan_interest": 0.05}, "states what loans cost"),
    ],
)
def test_rules_that_the_account_does_not_allow_are_refused(rules, message):
    with pytest.raises(SettingError, match=message):
        Rules(**rules)
