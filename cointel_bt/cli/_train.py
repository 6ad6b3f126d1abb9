"""``cointel train``."""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any

import typer

from cointel_bt.cli import _terminal
from cointel_bt.cli._options import grouped, was_typed
from cointel_bt.cli._source import End, ReadOptions, Start, Top, UniverseOptions
from cointel_bt.cli._train_learned import train_learned
from cointel_bt.errors import SettingError

#: The finished network is judged on this many random models.
_MODELS = 50
_AS_DETECTED = ReadOptions()


def _setting(text: str, default: str, metavar: str = "N") -> Any:
    return typer.Option(help=text, show_default=default or False, metavar=metavar)


@grouped
def train(
    context: typer.Context,
    source: Annotated[
        list[str] | None,
        typer.Argument(
            help="Each is one universe: a file, folder or zip of prices, or a file that lists "
            "symbols.",
            metavar="[SOURCE]...",
            show_default=False,
        ),
    ] = None,
    *,
    out: Annotated[Path, _setting("The file to write.", "learned.json, or dgm.npz", "FILE")] = Path(
        "dgm.npz"
    ),
    members: Annotated[
        list[str] | None,
        _setting("symbol,start,end. Give it once for each SOURCE, or - for none.", "", "FILE"),
    ] = None,
    top: Top = None,
    start: Start = None,
    end: End = None,
    cost_bps: Annotated[
        float | None, _setting("What a trade in a SOURCE costs.", "5", "NUMBER")
    ] = None,
    reading: ReadOptions = _AS_DETECTED,
    steps: Annotated[int | None, _setting("Descent steps.", "45000")] = None,
    batch: Annotated[int | None, _setting("Random points a step.", "512")] = None,
    width: Annotated[int | None, _setting("Units in each gate, up to 256.", "32")] = None,
    layers: Annotated[int | None, _setting("Gated layers, up to 8.", "2")] = None,
    rate: Annotated[
        float | None, _setting("Peak learning rate, which decays to zero.", "0.007", "NUMBER")
    ] = None,
    seed: Annotated[
        int | None, _setting("Fixes the starting weights and every batch.", "0")
    ] = None,
    json: _terminal.JsonFlag = False,
) -> None:
    """Fit learned to your universes, or the control network. Weights for both are shipped.

    With a SOURCE it fits learned walk-forward, and shows the result out of sample beside peers.

    Without one it trains the network, by the options from --steps on. Their defaults take 10 to
    15 minutes. If interrupted, run the same command again to resume.

    Example: cointel train us/ india.parquet --top 300 --out mine.json
    """
    network: dict[str, Any] = {"steps": steps, "batch": batch, "width": width, "layers": layers}
    network |= {"rate": rate, "seed": seed}
    if not source:
        prices: dict[str, Any] = {
            "members": members or None,
            "top": top,
            "start": start,
            "end": end,
        }
        prices |= {"cost_bps": cost_bps, **asdict(reading)}
        _refuse(prices, "is for fitting learned. Give a SOURCE of prices, or leave it out.")
        _train_network(out, network, json)
        return
    _refuse(network, "is for the control network, which takes no SOURCE. Leave one of them out.")
    if members and len(members) != len(source):
        raise SettingError(
            f"Each SOURCE is a universe, and there are {len(source)} for {len(members)} --members. "
            "Give --members once for each, in their order, with - for one that has none."
        )
    sources = [
        UniverseOptions([one], None if file == "-" else file, None, start, end, reading, top=top)
        for one, file in zip(source, members or ["-"] * len(source), strict=True)
    ]
    train_learned(
        sources, cost_bps, out if was_typed(context, "out") else Path("learned.json"), json
    )


def _refuse(options: dict[str, Any], reason: str) -> None:
    for name, value in options.items():
        if value is not None:
            raise SettingError(f"--{name.replace('_', '-')} {reason}")


def _train_network(out: Path, given: dict[str, Any], json: bool) -> None:
    import numpy as np

    from cointel_bt.solvers import Training, load_dgm
    from cointel_bt.solvers._accuracy import measure

    settings = Training(**{name: value for name, value in given.items() if value is not None})
    _run(out, settings)
    errors = measure(load_dgm(out), _MODELS, seed=0).weight
    median, largest = float(np.median(errors)), float(errors.max())
    if largest > 0.01:
        _terminal.warn("These weights err by more than 1%. Train for more --steps before trading.")
    if json:
        metrics = {"median_weight_error": median, "largest_weight_error": largest}
        _terminal.print_json({"file": str(out), **asdict(settings), **metrics})
        return
    _terminal.say(f"Wrote {out} after {settings.steps:,} steps.", "45000")
    _terminal.say(
        f"Weight error on {_MODELS} random models: median {median:.3%}, largest {largest:.3%}."
    )
    _terminal.say(f"Use it with load_dgm({str(out)!r}), or: cointel solve --weights-file {out}")


def _run(out: Path, settings: Any) -> None:
    from cointel_bt.solvers._training import checkpoint_of, train_dgm

    checkpoint = checkpoint_of(out)
    if checkpoint.is_file():
        _terminal.inform(f"Resuming from {checkpoint}")
    try:
        with _terminal.progress("Training") as report:
            train_dgm(out, settings=settings, progress=report)
    except KeyboardInterrupt:
        if checkpoint.is_file():
            _terminal.inform(f"Stopped. Run the same command again to resume from {checkpoint}")
        raise
