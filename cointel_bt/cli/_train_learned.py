"""``cointel train SOURCE...``: the weights of ``learned``."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from cointel_bt.cli import _terminal
from cointel_bt.cli._source import UniverseOptions

if TYPE_CHECKING:
    from cointel_bt.research._train.train import OutOfSample


def train_learned(
    sources: Sequence[UniverseOptions], cost_bps: float | None, out: Path, json: bool
) -> None:
    """Fit on all the universes together, write the weights, and try them on each."""
    from cointel_bt._formatting import counted
    from cointel_bt.research._train.train import collect, fit_walk_forward, out_of_sample
    from cointel_bt.trading import PortfolioRules

    rules = PortfolioRules() if cost_bps is None else PortfolioRules(cost_bps=cost_bps)
    _require_free(out)
    universes = {source.source[0]: source.load() for source in sources}
    with _terminal.progress("Measuring moves") as report:
        samples, bars_per_year = collect(universes, rules, report)
    with _terminal.progress("Fitting") as report:
        weights = fit_walk_forward(samples, bars_per_year, rules, report)
    weights.save(out)
    results = {}
    for name, universe in universes.items():
        with _terminal.progress(f"Trading {name}") as report:
            results[name] = out_of_sample(universe, weights, rules, report)

    dates = sorted({str(fit.date) for fit in weights.fits})
    if json:
        scored = {name: one and _as_json(one) for name, one in results.items()}
        _terminal.print_json({"file": str(out), "dates": dates, "universes": scored})
        return
    _terminal.say(f"Wrote {out}, with weights for {counted(len(dates), 'date')} to {dates[-1]}.")
    for name, result in results.items():
        _show(name, result)
    _terminal.say(
        f"Use them with: cointel portfolio SOURCE --strategies learned --set weights_file={out}"
    )


def _require_free(out: Path) -> None:
    """Refuse, before the work is done, a path that holds anything but earlier weights."""
    from cointel_bt.errors import DataError, OutputError
    from cointel_bt.policies._portfolio.learned.weights import load_weights
    from cointel_bt.research._outputs import require_writable

    require_writable(out.parent)
    try:
        if out.exists():
            load_weights(out)
    except DataError:
        raise OutputError(
            f"{out} exists, and is not a file of weights to replace. Give another --out."
        ) from None


def _as_json(result: "OutOfSample") -> dict[str, object]:
    scores = {name: score._asdict() for name, score in result.scores.items()}
    return {"start": result.start, "end": result.end, "strategies": scores}


def _show(name: str, result: "OutOfSample | None") -> None:
    from cointel_bt._formatting import number, percent

    if result is None:
        _terminal.say(f"\n{name} has too few bars after the first weights to test them.\n")
        return
    _terminal.say(f"\n{name}, out of sample and after costs, {result.start} to {result.end}:")
    labels = {"learned": "learned, these weights", "shipped": "learned, shipped weights"}
    rows = [
        [labels.get(strategy, strategy), number(one.sharpe), percent(one.mean_return, signed=True)]
        for strategy, one in result.scores.items()
    ]
    _terminal.print_table(["Strategy", "Sharpe", "A year"], rows)
    _terminal.say()
