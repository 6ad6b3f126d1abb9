import pandas as pd
import pytest

from cointel_bt.feeds import load_pair, read_prices

pytestmark = pytest.mark.filterwarnings("ignore::cointel_bt.errors.DataWarning")


def test_vendors_exports_are_read_as_they_were_saved(shared_data):
    expected = pd.read_csv(shared_data / "formats/expected.csv", dtype=str, keep_default_na=False)
    assert len(expected)
    for name, rows in expected.groupby("file"):
        closes = read_prices(shared_data / "formats" / name)
        assert closes.shape[1] == len(rows), name
        for row in rows.itertuples():
            found = (closes[row.symbol] if row.symbol else closes.iloc[:, 0]).dropna()
            assert len(found) == int(row.rows), name
            assert list(found.iloc[[0, -1]].items()) == [
                (pd.Timestamp(row.first_date), float(row.first_close)),
                (pd.Timestamp(row.last_date), float(row.last_close)),
            ], name


def test_real_crashes_are_not_taken_for_faults_but_a_negative_close_is(shared_data):
    pairs = [load_pair(path) for path in sorted(shared_data.glob("pairs/*.csv"))]
    assert [warning for pair in pairs for warning in pair.warnings] == [
        "WTI: zero or negative close on 2020-04-20; 1 bar neither traded nor fitted."
    ]


def test_a_real_split_is_noticed_in_the_unadjusted_close(shared_data):
    path = shared_data / "formats/alphavantage_aapl_split_excel.csv"
    with pytest.warns(UserWarning, match="2020-08-31.*unadjusted split"):
        read_prices(path, close_column="close")
