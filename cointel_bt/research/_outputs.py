"""The stored forms of a result: summary.json, bars.csv, and the folder that holds them."""

import contextlib
import math
import os
import tempfile
from collections.abc import Callable, Mapping
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from cointel_bt import __version__
from cointel_bt._files import replacing
from cointel_bt._text import csv_text, stamp, to_json
from cointel_bt.errors import OutputError

if TYPE_CHECKING:
    from cointel_bt.research._backtest.result import Result

FORMAT_VERSION = 1
REPORT, SUMMARY, BARS = FILES = ("report.html", "summary.json", "bars.csv")
CSV_COLUMNS = (
    *("date", "strategy", "price_x", "price_y", "target_x", "target_y"),
    *("shares_x", "shares_y", "costs", "equity"),
)
_MOST_DATES = 1000


def as_dict(result: "Result") -> dict[str, Any]:
    """What summary.json holds."""
    pair, times, fit = result.pair, result._times, result.fit
    return {
        "strategies": {
            name: {**asdict(score), "settings": storable(result._runs[name].settings)}
            for name, score in result._scores.items()
        },
        "verdict": asdict(result.verdict),
        "baselines": {name: asdict(one) for name, one in result._baseline_scores.items()},
        "fit": None if fit is None else fit.to_dict(),
        "data": {
            "symbols": list(pair.symbols),
            "source": pair.source,
            "bars": len(pair),
            "first_date": stamp(pair.times[0]),
            "last_date": stamp(pair.times[-1]),
            "traded_bars": len(times),
            "first_traded_date": stamp(times[0]),
            "warnings": list(pair.warnings),
        },
        "rules": storable(asdict(result.rules)),
        "events": [
            {
                "strategies": list(incident.strategies),
                "kind": incident.kind,
                "reason": incident.reason,
                "count": len(incident.times),
                "dates": [stamp(time) for time in incident.times[:_MOST_DATES]],
            }
            for incident in result._incidents
        ],
        "engine": result._engine,
        "command": result._command,
        "version": __version__,
        "format_version": FORMAT_VERSION,
    }


def require_writable(folder: str | os.PathLike[str]) -> None:
    """Refuse a folder that could not take the files, and leave no trace of having looked."""
    target = Path(folder)
    try:
        for name in FILES:
            if (target / name).is_dir():
                raise IsADirectoryError(f"{name} there is a folder")
        nearest = next(path for path in (target, *target.parents) if os.path.lexists(path))
        if not nearest.is_dir():
            raise NotADirectoryError(f"{nearest} is not a folder")
        tempfile.TemporaryFile(dir=nearest).close()
    except OSError as error:
        raise OutputError(
            f"Cannot write to {target}: {error.strerror or error}. "
            "Choose a folder that you can write to."
        ) from error


def write_folder(
    folder: Path,
    page: str,
    summary: Mapping[str, Any],
    tables: Mapping[str, Callable[[Path], None]],
) -> Path:
    """Replace the report, the summary and each named table, none before all are written."""
    with contextlib.ExitStack() as stack:
        for name, text in ((REPORT, page), (SUMMARY, to_json(summary) + "\n")):
            stack.enter_context(replacing(folder / name)).write_text(text, "utf-8", newline="")
        for name, write in tables.items():
            write(stack.enter_context(replacing(folder / name)))
    return folder / REPORT


def write_files(result: "Result", folder: Path) -> Path:
    """Write a result's three files, and return the report's path."""
    require_writable(folder)
    tables = {BARS: partial(_write_bars, result)}
    return write_folder(folder, result.to_html(), as_dict(result), tables)


def _write_bars(result: "Result", path: Path) -> None:
    times = result._times
    dates = times.strftime("%Y-%m-%d" if times.is_normalized else "%Y-%m-%d %H:%M:%S")
    with path.open("w", encoding="utf-8", newline="") as file:
        file.write(",".join(CSV_COLUMNS) + "\n")
        for name, run in result._runs.items():
            table = run.bars.assign(date=dates, strategy=csv_text(name))[list(CSV_COLUMNS)]
            table.to_csv(file, header=False, index=False, lineterminator="\n")


def storable(value: Any) -> Any:
    """A setting as JSON can hold it. A user's policy may have any object as one."""
    if isinstance(value, np.generic | np.ndarray) and value.size <= 20:
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(name): storable(item) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return [storable(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return str(value)
    return value if isinstance(value, str | int | float | None) else str(value)[:200]
