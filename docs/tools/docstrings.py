"""A griffe extension: the API reference shows the docstrings that ``help()`` shows."""

import inspect
import re
from importlib import import_module
from pathlib import Path
from typing import Any

import griffe

API_PAGES = Path(__file__).parent.parent / "api"


class AsHelpShows(griffe.Extension):
    """Read public docstrings from the live objects, since some are put together on import."""

    def __init__(self) -> None:
        packages = [import_module(f"cointel_bt.{page.stem}") for page in API_PAGES.glob("*.md")]
        public = [getattr(package, name) for package in packages for name in package.__all__]
        self._live = {
            f"{one.__module__}.{one.__qualname__}": inspect.cleandoc(one.__doc__)
            for one in filter(callable, public)
        }

    def on_instance(self, *, obj: griffe.Object, **_: Any) -> None:
        if obj.docstring is None:
            return
        text = self._live.get(obj.path, obj.docstring.value)
        text = re.sub(r":(?:class|func|meth|attr|data|mod):`~?", "`", text)
        # Only the plural is set as code.
        obj.docstring.value = re.sub(r"^Example:$", "Examples:", text, flags=re.MULTILINE)
