"""Issuing concerns about data as warnings."""

import inspect
import warnings
from collections.abc import Iterable
from pathlib import Path

from cointel_bt.errors import DataWarning

_PACKAGE = str(Path(__file__).parent)


def warn_caller(concerns: Iterable[str]) -> None:
    """Warn at the line of the user's code that called into this package."""
    level, frame = 1, inspect.currentframe()
    while frame and frame.f_code.co_filename.startswith(_PACKAGE):
        level, frame = level + 1, frame.f_back
    for concern in concerns:
        warnings.warn(concern, DataWarning, stacklevel=level)
