"""A griffe extension: the API reference shows the docstrings that ``help()`` shows."""

import inspect
import pkgutil
import re
from typing import Any

import griffe


class AsHelpShows(griffe.Extension):
    """Read docstrings from the live objects, since some are put together on import."""

    def on_instance(self, *, obj: griffe.Object, agent: Any, **_: Any) -> None:
        if obj.docstring is None:
            return
        text = obj.docstring.value
        if (obj.is_class or obj.is_function) and obj.parent.is_module:
            text = inspect.cleandoc(pkgutil.resolve_name(obj.path).__doc__)
        text = re.sub(r":(?:class|func|meth|attr|data|mod):`~?", "`", text)
        # Only the plural is set as code.
        obj.docstring.value = re.sub(r"^Example:$", "Examples:", text, flags=re.MULTILINE)
