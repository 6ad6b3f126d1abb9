"""Make the shipped weights of ``learned`` again.

    python solvers/train_learned.py FOLDER OUT

FOLDER holds the universes that are named below, with their members files; docs/learned.md says
what they are. Each market also gives a few small universes of symbols drawn at random, so that the
weights must serve small accounts' lists too. It takes about four minutes.
"""

import argparse
from pathlib import Path

import numpy as np

from cointel_bt.feeds import Universe, load_universe
from cointel_bt.research._train.train import collect, fit_walk_forward
from cointel_bt.trading import PortfolioRules

MARKETS = ("us_liquid", "india.parquet", "japan.parquet")
#: About how many members each small universe has at a time.
SMALL = (50, 100)
SEED = 0


def universes_in(folder: Path, markets: list[str]) -> dict[str, Universe]:
    """Each market, and its small universes, which share no symbol."""
    random, found = np.random.default_rng(SEED), {}
    for name in markets:
        members = folder / f"{Path(name).stem}_members.csv"
        found[name] = whole = load_universe(folder / name, members=members)
        assert whole.members is not None
        most = whole.members.mask(whole.times, whole.symbols).sum(axis=1).max()
        ends = np.cumsum(SMALL) * len(whole.symbols) // most
        drawn = np.split(random.permutation(sorted(whole.symbols)), ends)
        for size, symbols in zip(SMALL, drawn, strict=False):
            if len(symbols) > 1:
                found[f"{name}, {size}"] = load_universe(whole, symbols=symbols.tolist())
    return found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("out", type=Path)
    parser.add_argument("--markets", nargs="+", default=MARKETS)
    given, rules = parser.parse_args(), PortfolioRules()
    universes = universes_in(given.folder, given.markets)
    samples, bars_per_year = collect(universes, rules, lambda done, total: None)
    weights = fit_walk_forward(samples, bars_per_year, rules, lambda done, total: None)
    weights.save(given.out)
    print(f"Wrote {len(weights.fits)} fits to {given.out}, the last dated {weights.fits[-1].date}.")


if __name__ == "__main__":
    main()
