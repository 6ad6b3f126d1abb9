"""The public ways in: a table of closes, or a pair ready to trade."""

import os
import warnings
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from cointel_bt._text import suggest
from cointel_bt.errors import DataError, DataWarning, MissingFileError
from cointel_bt.feeds._pair import Pair, align


def read_prices(source: Any, **options: Any) -> pd.DataFrame:
    """Closes, a column a symbol, oldest first."""
    if isinstance(source, str | os.PathLike):
        if not Path(source).is_file():
            raise MissingFileError(f"There is no file {source}. Check the path.")
        if str(source).endswith(".parquet"):
            source = pd.read_parquet(source)
        else:
            source = pd.read_csv(source, index_col=0, float_precision="round_trip")
    frame = pd.DataFrame(source)
    if "date" in frame:
        frame = frame.set_index("date")
    frame = frame.set_axis(pd.DatetimeIndex(frame.index, name="date")).sort_index().astype(float)
    return frame.where(frame != 0)


def load_pair(
    *source: Any,
    symbols: Sequence[str] | None = None,
    start: Any = None,
    end: Any = None,
    **options: Any,
) -> Pair:
    """Two legs on their common bars."""
    if isinstance(source[0], Pair):
        pair = source[0]
        rows = pair.to_frame().assign(row=np.arange(len(pair))).loc[start:end, "row"].to_numpy()
        return replace(pair, times=pair.times[rows], close=pair.close[rows], open=pair.open[rows])
    frame = pd.concat([read_prices(one) for one in source], axis=1, sort=True)
    for symbol in symbols or ():
        if symbol not in frame:
            raise DataError(f"No symbol {symbol!r}. {suggest(symbol, frame.columns)}")
    frame = frame[list(symbols)] if symbols else frame
    if frame.shape[1] != 2:
        raise DataError(f"Found {frame.shape[1]} symbols. Pick two with --symbols X Y.")
    names = [str(one) if isinstance(one, str | os.PathLike) else "table" for one in source]
    pair = align(frame.loc[start:end], source=" and ".join(names))
    for concern in pair.warnings:
        warnings.warn(concern, DataWarning, stacklevel=2)
    return pair
