"""What a user can tell the reader, and how much it will read."""

from collections.abc import Sequence
from dataclasses import dataclass
from zoneinfo import ZoneInfo

from cointel_bt._checks import check_choice
from cointel_bt.errors import DataError, SettingError

MAX_BYTES = 2 * 2**30
MAX_WORKBOOK_BYTES = 512 * 2**20
MAX_ROWS = 20_000_000
MAX_PRICES = 100_000_000
#: In all the files of a source. 20,000 symbols over 30 years have 151 million.
MAX_PRICES_IN_ALL = 200_000_000

_MARKS = {"dot": ".", "comma": ",", ".": ".", ",": ","}


class NoPricesError(DataError):
    """A table holds something other than prices, as opposed to prices that cannot be settled."""


@dataclass(frozen=True, kw_only=True)
class Hints:
    """The options of :func:`read_prices`, which documents them."""

    close_column: str | None = None
    date_column: str | None = None
    date_order: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    symbol_column: str | None = None
    timezone: str | None = None

    def __post_init__(self) -> None:
        if self.date_order is not None:
            check_choice("date order", self.date_order, ("dmy", "mdy", "ymd"))
        if self.decimal not in (None, ".", ","):
            check_choice("decimal mark", self.decimal, ("dot", "comma"))
        try:
            "".encode(self.encoding or "utf-8")
        except (LookupError, TypeError, ValueError):
            raise SettingError(
                f"Unknown encoding {self.encoding!r}. Give one such as utf-8, cp1252 or cp1251."
            ) from None
        try:
            ZoneInfo(self.timezone or "UTC")
        except (LookupError, OSError, TypeError, ValueError):
            raise SettingError(
                f"Unknown time zone {self.timezone!r}. Give one such as UTC or America/New_York."
            ) from None

    @property
    def mark(self) -> str | None:
        """The decimal mark as a character, if one was given."""
        return _MARKS[self.decimal] if self.decimal else None


def option(name: str, value: str) -> str:
    """How to give an option, on the command line and in Python."""
    return f"--{name.replace('_', '-')} {value} ({name}= in Python)"


def encoding_doubt(guess: str, example: str) -> str:
    """The warning for text that was read under a code page that is only a guess."""
    return (
        f"It is not UTF-8, and was read as {guess}. If {example!r} is misspelled, give "
        f"{option('encoding', 'NAME')}."
    )


def listed(names: Sequence[str], most: int = 10) -> str:
    """The first few names, and how many more there are."""
    more = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(names[:most]) + more


def check_bytes(size: int, limit: int | None = None) -> None:
    """Refuse a file that is, or unpacks to, more than the limit."""
    limit = limit or MAX_BYTES
    if size > limit:
        raise DataError(
            f"It is too large: the limit is {limit / 2**20:,.0f} MiB, unpacked. "
            "Keep only the dates and columns that you need."
        )


def check_shape(rows: int, columns: int) -> None:
    """Refuse a table with too many rows or prices."""
    if rows > MAX_ROWS or rows * columns > MAX_PRICES:
        raise DataError(
            f"The table is too large: the limit is {MAX_ROWS:,} rows and {MAX_PRICES:,} cells. "
            "Keep only the dates and symbols that you need."
        )
