"""Downloads kept as Parquet files, one for each symbol and bar size.

Version 1 has the columns date, open and close, and JSON with the keys version, currency and
fetched in its metadata. They are spelled out here, so that a change to ``Download`` cannot change
the format. Other columns and keys are ignored, which is what lets releases share a cache: the
columns volume and unadjusted and the key next_bar are optional, since not all write them.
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
_COLUMNS = ["open", "close"]
_WITH_VOLUMES = [*_COLUMNS, "volume", "unadjusted"]


def cache_path(symbol: str, interval: str) -> Path:
    """Where a symbol's bars are kept."""
    folder = os.environ.get("COINTEL_CACHE") or platformdirs.user_cache_dir("cointel_bt", False)
    return Path(folder, "yahoo", f"{interval}-{quote(symbol, safe='')}.parquet")


def _stored_columns(bars: pd.DataFrame) -> pd.DataFrame:
    return bars[_WITH_VOLUMES if "unadjusted" in bars else _COLUMNS]


def store(download: Download) -> None:
    """Replace the cached bars of a symbol."""
    about = {
        "version": _VERSION,
        "currency": download.currency,
        "fetched": download.fetched.isoformat(),
    }
    if download.next_bar is not None:
        about["next_bar"] = download.next_bar.isoformat()
    bars = _stored_columns(download.bars)
    table = pa.table({"date": bars.index.to_numpy(), **{one: bars[one].to_numpy() for one in bars}})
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
        bars = _stored_columns(table.to_pandas().set_index("date"))
        bars.index = bars.index.as_unit("s")
        fetched = pd.Timestamp(about["fetched"]).tz_convert("UTC")
        next_bar = (
            pd.Timestamp(about["next_bar"]).tz_convert("UTC") if "next_bar" in about else None
        )
        return Download(symbol, interval, bars, about["currency"], fetched, next_bar)
    except (OSError, pa.ArrowException, KeyError, TypeError, ValueError):
        return None
