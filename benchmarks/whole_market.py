"""CPU time and peak memory on a whole market's files, beside pyarrow's time on one thread.

python benchmarks/whole_market.py [--files 7000] [--folder DIR] [--only reading|command]

The files are as Yahoo exports them, about 190 kB each. A folder that is given is filled once and
kept. The goals: reading within twice pyarrow's time, and the command within six times and 3 GB.
"""

import argparse
import contextlib
import io
import resource
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv

from benchmarks.read_prices import apart

DAYS = pd.bdate_range(end="2024-12-31", periods=7560)


def bars(number):
    """A symbol that shares its market's and sector's moves. Most are young, and many are thin."""
    random = np.random.default_rng([1, number])
    count = min(len(DAYS), 30 + int(random.exponential(2900)))
    market, sector = (
        np.random.default_rng(seed).normal(0, 0.008, len(DAYS))[-count:]
        for seed in (0, 1 + number % 20)
    )
    moves = market + sector + random.normal(0, 0.012, count)
    close = random.lognormal(3, 1) * np.exp(moves.cumsum())
    opened = close * np.exp(random.normal(-0.7 * moves, 0.004))
    value = random.lognormal(14.5, 2.5) * random.lognormal(0, 0.6, count)
    prices = {
        "Open": opened,
        "High": np.maximum(opened, close) * 1.005,
        "Low": np.minimum(opened, close) * 0.995,
        "Close": close,
        "Adj Close": close * 0.995 ** (np.arange(count)[::-1] // 63 * (number % 2)),
    }
    return {
        "Date": pa.array(DAYS[-count:].date),
        **{name: values.round(6) for name, values in prices.items()},
        "Volume": (value / close).round(-2).astype(np.int64),
    }


def write(folder, files):
    options = pyarrow.csv.WriteOptions(quoting_header="none")
    for number in range(files):
        if not (path := folder / f"S{number:05}.csv").exists():
            pyarrow.csv.write_csv(pa.table(bars(number)), path, options)


def with_pyarrow(folder):
    options = pyarrow.csv.ReadOptions(use_threads=False)
    return lambda: [len(pyarrow.csv.read_csv(one, options)) for one in sorted(folder.iterdir())]


def reading(folder):
    from cointel_bt.feeds._alignment.merging import read_source
    from cointel_bt.feeds._files.hints import Hints

    return lambda: read_source(folder, Hints())


def command(folder):
    def run():
        from cointel_bt.cli import main

        with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO()):
            assert main(["portfolio", str(folder), "--top", "500", "--json"]) == 0

    return run


def measure(prepare, folder):
    """Only the command is timed with its imports, and with any processes that it starts."""
    work = prepare(folder)
    began = time.process_time()
    work()
    own, others = map(resource.getrusage, (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN))
    seconds = time.process_time() - began + others.ru_utime + others.ru_stime
    return seconds, own.ru_maxrss / (1e9 if sys.platform == "darwin" else 1e9 / 1024)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--files", type=int, default=7000)
    parser.add_argument("--folder", type=Path)
    parser.add_argument("--only", choices=["reading", "command"])
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        folder = options.folder or Path(scratch)
        folder.mkdir(exist_ok=True)
        apart(write, folder, options.files)
        sizes = [file.stat().st_size for file in folder.iterdir()]
        print(f"{len(sizes):,} files, {sum(sizes) / 1e9:.2f} GB")
        for job in (reading, command):
            if options.only in (None, job.__name__):
                baseline, _ = apart(measure, with_pyarrow, folder)
                seconds, gigabytes = apart(measure, job, folder)
                print(
                    f"{job.__name__:<8} {seconds:5.1f} s, {seconds / baseline:.1f} times pyarrow's "
                    f"{baseline:.1f} s; {gigabytes:.2f} GB",
                    flush=True,
                )


if __name__ == "__main__":
    main()
