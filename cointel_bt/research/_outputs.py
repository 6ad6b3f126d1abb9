"""The stored forms of a result: summary.json, CSV files, and the folder that holds them."""

import contextlib
import math
import os
import tempfile
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from cointel_bt import __version__
from cointel_bt._files import replacing
from cointel_bt._text import csv_text, to_json
from cointel_bt.errors import OutputError
from cointel_bt.trading._account import Account

REPORT, SUMMARY, BARS = FILES = ("report.html", "summary.json", "bars.csv")
#: The last keys of every summary.json.
VERSIONS = {"version": __version__, "format_version": 1}
RULE_KEYS = (
    *("cash", "cost_bps", "borrow_bps", "max_gross", "fill", "lot", "margin", "window"),
    *("bars_per_year", "hedge", "stop_loss", "max_holding", "cooldown", "interest"),
    *("loan_interest", "account"),
)
MODEL_KEYS = ("mu", "sigma", "eta", "kappa", "rho", "level")
#: What bars.csv holds of a run, after the columns that say which run and bar it is.
BAR_COLUMNS = [
    *("price_x", "price_y", "target_x", "target_y"),
    *("shares_x", "shares_y", "costs", "equity"),
]


def require_writable(folder: str | os.PathLike[str]) -> None:
    """Refuse a folder that could not take the files, without creating it."""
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
    tables: Mapping[str, Iterable[pd.DataFrame]],
) -> Path:
    """Replace the report, the summary and each named table, none before all are written."""
    with contextlib.ExitStack() as stack:
        for name, text in ((REPORT, page), (SUMMARY, to_json(summary) + "\n")):
            stack.enter_context(replacing(folder / name)).write_text(text, "utf-8", newline="")
        for name, parts in tables.items():
            write_csv(stack.enter_context(replacing(folder / name)), parts)
    return folder / REPORT


def write_csv(path: Path, tables: Iterable[pd.DataFrame]) -> None:
    """Write the tables under one header, with no text that a spreadsheet would run."""
    with path.open("w", encoding="utf-8", newline="") as file:
        for index, table in enumerate(tables):
            texts = {
                name: table[name].map(
                    lambda cell: csv_text(cell) if isinstance(cell, str) else cell
                )
                for name in table.select_dtypes(exclude=["number", "bool", "datetime"])
            }
            table.assign(**texts).to_csv(file, header=not index, index=False, lineterminator="\n")


def stored(value: object, keys: Iterable[str]) -> dict[str, Any]:
    """The named attributes only, so that a field added to a class changes no stored format."""
    return {key: getattr(value, key) for key in keys}


def storable(value: Any) -> Any:
    """A setting as JSON can hold it. A user's policy may have any object as one."""
    if isinstance(value, np.generic | np.ndarray) and value.size <= 20:
        value = value.tolist()
    if isinstance(value, Account):
        return value.to_dict()
    if isinstance(value, Mapping):
        return {str(name): storable(item) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return [storable(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return str(value)
    return value if isinstance(value, str | int | float | None) else str(value)[:200]
