"""Downloads kept as Parquet files, one for each symbol and bar size.

A file is only ever replaced whole. Yahoo rescales the past at every dividend and split, so new
bars appended to old ones would leave a false jump between them.

Version 1 has the columns date, open and close, and JSON with the keys version, currency and
fetched in its metadata. They are spelled out here, so that a change to ``Download`` cannot change
the format. Other columns and keys are ignored.
"""

import json
import os
from pathlib import Path
from urllib.parse import quote

import pandas as pd
import platformdirs
import pyarrow as pa
import pyarrow.parquet

from cointel_bt._files import replacing
from cointel_bt.errors import StateError
from cointel_bt.feeds._yahoo.download import Download

_VERSION = 1
_KEY = b"cointel_bt"


def cache_path(symbol: str, interval: str) -> Path:
    """Where a symbol's bars are kept."""
    folder = os.environ.get("COINTEL_CACHE") or platformdirs.user_cache_dir("cointel_bt", False)
    return Path(folder, "yahoo", f"{interval}-{quote(symbol, safe='')}.parquet")


def store(download: Download) -> None:
    """Replace the cached bars of a symbol."""
    about = {
        "version": _VERSION,
        "currency": download.currency,
        "fetched": download.fetched.isoformat(),
    }
    bars = download.bars
    table = pa.table(
        {
            "date": bars.index.to_numpy(),
            "open": bars["open"].to_numpy(),
            "close": bars["close"].to_numpy(),
        }
    )
    with replacing(cache_path(download.symbol, download.interval)) as scratch:
        pyarrow.parquet.write_table(
            table.replace_schema_metadata({_KEY: json.dumps(about)}), scratch
        )


def load(symbol: str, interval: str) -> Download | None:
    """The cached bars of a symbol. A damaged file counts as none."""
    path = cache_path(symbol, interval)
    try:
        with path.open("rb") as file:
            table = pyarrow.parquet.ParquetFile(file).read(use_threads=False)
        about = json.loads(table.schema.metadata[_KEY])
        if about["version"] > _VERSION:
            raise StateError(
                f"{path} was written by a newer cointel_bt. Upgrade, or replace it with --refresh."
            )
        bars = table.to_pandas().set_index("date")[["open", "close"]]
        bars.index = bars.index.as_unit("s")
        fetched = pd.Timestamp(about["fetched"]).tz_convert("UTC")
        return Download(
            symbol=symbol, interval=interval, bars=bars, currency=about["currency"], fetched=fetched
        )
    except (OSError, pa.ArrowException, KeyError, TypeError, ValueError):
        return None
