"""CPU time and peak memory of loading a large file or universe, each in a fresh process.

python benchmarks/read_prices.py [--rows 5000000] [--only NAME]
"""

import argparse
import gzip
import multiprocessing
import resource
import sys
import tempfile
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv
import pyarrow.parquet

from cointel_bt.feeds import load_pair, load_universe, read_prices

LAYOUTS = ("pair.csv", "pair.csv.gz", "pair.parquet", "long.csv", "bars.csv", "german.csv")
#: The symbols and daily bars of each universe, whatever --rows is.
UNIVERSES = {
    "folder": (3000, 2520),
    "wide.parquet": (3000, 2520),
    "limit.parquet": (5000, 6000),
    "crsp.csv": (1000, 2520),
    "sheet.xlsx": (500, 5000),
}
BLOCK = 250_000


def blocks(rows):
    """Minute bars of two random walks."""
    random, level = np.random.default_rng(1), np.log([[1500.0], [2500.0]])
    for first in range(0, rows, BLOCK):
        count = min(BLOCK, rows - first)
        walk = level + random.normal(0, 1e-4, (2, count)).cumsum(axis=1)
        level = walk[:, -1:]
        times = np.datetime64("2010-01-01", "s") + 60 * np.arange(first, first + count)
        yield pa.array(times), *map(pa.array, np.exp(walk))


def lines(layout, times, x, y):
    """The header and rows of a text layout, with prices of 17 digits unless it rounds them."""
    stamps, a, b = (pc.cast(column, pa.string()) for column in (times, x, y))
    join = pc.binary_join_element_wise
    if layout == "long.csv":
        return "date,symbol,close", join(join(stamps, "X", a, ","), join(stamps, "Y", b, ","), "\n")
    if layout == "bars.csv":
        zoned = join(stamps, "-05:00", "")
        return "Date,Open,High,Low,Close,Adj Close,Volume", join(zoned, a, a, a, a, b, "1000", ",")
    if layout == "german.csv":
        price = pc.replace_substring_regex(a, r"^(\d)(\d{3})\.?(\d{0,2}).*", r"\1.\2,\3 €")
        return "Datum;Schlusskurs", join(pc.strftime(times, "%d.%m.%Y %H:%M"), price, ";")
    return "date,X,Y", join(stamps, a, b, ",")


def write_universe(path):
    symbols, bars = UNIVERSES[path.name]
    steps = np.random.default_rng(1).normal(0, 0.01, (bars, symbols))
    days = pd.bdate_range("2000-01-03", periods=bars, name="Date")
    closes = pd.DataFrame(50 * np.exp(steps.cumsum(axis=0)), days).round(4).add_prefix("S")
    dates = pa.array(days.date)
    if path.suffix == ".parquet":
        closes.to_parquet(path)
    elif path.suffix == ".xlsx":
        import openpyxl

        book = openpyxl.Workbook(write_only=True)
        sheet = book.create_sheet()
        for row in [["Date", *closes], *closes.itertuples(name=None)]:
            sheet.append(row)
        book.save(path)
    elif path.suffix == ".csv":
        ids = np.repeat(10_001 + np.arange(symbols), bars)
        columns = {
            "PERMNO": ids,
            "date": pa.concat_arrays([dates] * symbols),
            "TICKER": np.repeat(closes.columns.to_numpy(), bars),
            "PRC": closes.to_numpy().ravel("F"),
            "RET": closes.pct_change().fillna(-66).round(6).to_numpy().ravel("F"),
            "CFACPR": np.ones(len(ids)),
        }
        pyarrow.csv.write_csv(pa.table(columns), path)
    else:
        path.mkdir()
        scales = {"Open": 1.001, "High": 1.01, "Low": 0.99, "Close": 1, "Adj Close": 0.9}
        for symbol, close in closes.items():
            prices = {name: (close * scale).round(4) for name, scale in scales.items()}
            table = pa.table({"Date": dates, **prices, "Volume": np.arange(bars) + 10**6})
            pyarrow.csv.write_csv(table, path / f"{symbol}.csv")


def write(path, rows):
    if path.name in UNIVERSES:
        write_universe(path)
        return
    if path.suffix == ".parquet":
        tables = [pa.table(list(block), ["date", "X", "Y"]) for block in blocks(rows)]
        pyarrow.parquet.write_table(pa.concat_tables(tables), path)
        return
    with gzip.open(path, "wb", 1) if path.suffix == ".gz" else path.open("wb") as file:
        for index, block in enumerate(blocks(rows // 2 if path.stem == "long" else rows)):
            header, body = lines(path.name, *block)
            file.write("\n".join([header] * (not index) + body.to_pylist() + [""]).encode())


def measure(path):
    warnings.simplefilter("ignore")
    load = read_prices if path.stem in ("bars", "german") else load_pair
    began = time.process_time()
    (load_universe if path.name in UNIVERSES else load)(path)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return time.process_time() - began, peak / (1e9 if sys.platform == "darwin" else 1e9 / 1024)


def apart(function, *arguments):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
        return process.submit(function, *arguments).result()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=5_000_000)
    parser.add_argument("--only", choices=[*LAYOUTS, *UNIVERSES])
    options = parser.parse_args()
    for layout in [options.only] if options.only else [*LAYOUTS, *UNIVERSES]:
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, layout)
            apart(write, path, options.rows)
            seconds, gigabytes = apart(measure, path)
            size = sum(file.stat().st_size for file in Path(folder).rglob("*.*")) / 1e6
            print(f"{layout:<13} {size:5.0f} MB  {seconds:5.1f} s  {gigabytes:4.2f} GB", flush=True)


if __name__ == "__main__":
    main()
