"""The ways in which a study or a sweep shows and stores itself."""

import os
from abc import ABC, abstractmethod
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from cointel_bt._files import write_text
from cointel_bt._text import csv_text
from cointel_bt.research._outputs import require_writable, write_folder
from cointel_bt.research._summary import WIDTH, wrap
from cointel_bt.research._table import Table, as_html, as_text

FORMAT_VERSION = 1


class Findings(ABC):
    """A verdict with tables, a page and files."""

    @abstractmethod
    def to_dict(self) -> dict[str, Any]:
        """What ``--json`` prints."""

    def summary(self) -> str:
        """The verdict and the tables, as text."""
        return as_text(wrap(" ".join(self._verdict()), WIDTH), self._tables())

    def to_html(self, path: str | os.PathLike[str] | None = None) -> str:
        """A page that opens offline, which is also written to ``path`` if given."""
        page = self._page()
        if path is not None:
            write_text(path, page)
        return page

    def save(self, folder: str | os.PathLike[str]) -> Path:
        """Write report.html, summary.json and the rows as CSV, and return the report's path."""
        require_writable(folder)
        tables = {name: partial(_write_csv, frame) for name, frame in self._files().items()}
        return write_folder(Path(folder), self._page(), self.to_dict(), tables)

    def __repr__(self) -> str:
        return self.summary()

    def _repr_html_(self) -> str:
        return as_html(" ".join(self._verdict()), self._tables())

    @abstractmethod
    def _verdict(self) -> list[str]:
        """Sentences, the finding first."""

    @abstractmethod
    def _tables(self) -> list[Table]: ...

    @abstractmethod
    def _page(self) -> str: ...

    @abstractmethod
    def _files(self) -> dict[str, pd.DataFrame]: ...


def _write_csv(frame: pd.DataFrame, path: Path) -> None:
    """Write the table, with no text that a spreadsheet would run."""
    texts = {
        name: frame[name].map(lambda cell: csv_text(cell) if isinstance(cell, str) else cell)
        for name in frame.select_dtypes(exclude=["number", "bool", "datetime"])
    }
    frame.assign(**texts).to_csv(path, index=False, lineterminator="\n")
