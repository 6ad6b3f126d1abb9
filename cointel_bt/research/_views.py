"""How results show and store themselves.

``report`` lies above ``research`` and is slow to load, so :func:`load_view` imports it on demand. A
result names its ``_topic``, and that module of ``report._text``, ``report._plots`` and
``report._pages`` has its ``summary``, its ``plot`` and its ``page``. They are given the result's
``_record``, whose attributes are plain to read and no part of the public surface.
"""

import os
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar

import pandas as pd

from cointel_bt._files import write_text
from cointel_bt.research._outputs import require_writable, write_folder

if TYPE_CHECKING:
    from plotly.graph_objects import Figure


def load_view(package: str, module: str) -> Any:
    """A module of ``report``. This is the only import that goes up the layers."""
    return import_module(f"cointel_bt.report.{package}.{module}")


class Summarised(ABC):
    """A result that shows itself as text and in a notebook."""

    _topic: ClassVar[str]
    _record: Any

    @abstractmethod
    def to_dict(self) -> dict[str, Any]:
        """What ``--json`` prints."""

    def summary(self) -> str:
        """The verdict and the tables, as text."""
        return load_view("_text", "layout").as_text(self._summary())

    def _repr_html_(self) -> str:
        return load_view("_text", "layout").as_html(self._summary())

    def _summary(self, **options: Any) -> Any:
        return load_view("_text", self._topic).summary(self._record, **options)


class Plotted(Summarised):
    """A result that also has a plot."""

    def plot(self) -> "Figure":
        """The result's main charts, as one plotly figure."""
        return load_view("_plots", self._topic).plot(self._record)


class Reported(Plotted):
    """A result that also has a page and a folder of files."""

    def to_html(self, path: str | os.PathLike[str] | None = None) -> str:
        """The report as one page that opens offline.

        Args:
            path: A file to write it to as well. By default, none.
        """
        page = load_view("_pages", self._topic).page(self._record)
        if path is not None:
            write_text(path, page)
        return page

    def save(self, folder: str | os.PathLike[str]) -> Path:
        """Write report.html, summary.json and the rows as CSV, and return the report's path.

        Args:
            folder: It is made if need be. Earlier files of those names are replaced.
        """
        require_writable(folder)
        return write_folder(Path(folder), self.to_html(), self.to_dict(), self._csv_files())

    def __repr__(self) -> str:
        return self.summary()

    @abstractmethod
    def _csv_files(self) -> Mapping[str, Iterable[pd.DataFrame]]:
        """By file name, the tables whose rows it holds."""
