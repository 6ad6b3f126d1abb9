"""``cointel train``."""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any

import typer

from cointel_bt.cli import _terminal

#: The finished network is judged on this many random models.
_MODELS = 50


def _setting(text: str, default: str, metavar: str = "N") -> Any:
    return typer.Option(help=text, show_default=default, metavar=metavar)


def train(
    out: Annotated[Path, typer.Option(help="The weights file to write.", metavar="FILE")] = Path(
        "dgm.npz"
    ),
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
    """Train the control network afresh. Trading needs no training: weights are shipped.

    The defaults take 10 to 15 minutes. If interrupted, run the same command again to resume.
    """
    import numpy as np

    from cointel_bt.solvers import Training, load_dgm
    from cointel_bt.solvers._accuracy import measure

    given: dict[str, Any] = {"steps": steps, "batch": batch, "width": width, "layers": layers}
    given |= {"rate": rate, "seed": seed}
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
