"""Which values name a file or a user's code, and the same file as seen from another folder."""

import os
import re
from dataclasses import dataclass
from typing import Any

from cointel_bt.cli._config.keys import Key

_NAMES_CODE = ("strategy", "strategies", "selector")
#: No symbol has a wildcard, or ends as a file's name does.
_NO_SYMBOL = re.compile(r"[*?[]|\.[a-z]{3,}$|/$")


def code_named(name: str, value: Any) -> str:
    """The file or module that a setting would import, if any."""
    return str(value).rpartition(":")[0] if name in _NAMES_CODE else ""


@dataclass(frozen=True)
class Move:
    """Rewrites paths that start at the folder ``old`` to start at ``new``."""

    old: str
    new: str

    def value(self, name: str, value: Any, key: Key | None = None) -> Any:
        """The value of a key, or of a strategy's setting if there is no ``key``."""
        if isinstance(value, list | tuple):
            return [self.value(name, one, key) for one in value]
        if not isinstance(value, str | os.PathLike):
            return value
        text = os.fspath(value)
        if home := code_named(name, text):
            return self._path(home) + text.removeprefix(home) if home.endswith(".py") else text
        return self._path(text) if self._is_path(text, key) else text

    def _is_path(self, text: str, key: Key | None) -> bool:
        # A name that is a file in the wrong folder counts too, or that file would be read.
        places = [os.path.join(one, os.path.expanduser(text)) for one in (self.old, os.curdir)]
        if key is None:
            return bool(re.search(r"[./\\]", text)) and any(map(os.path.isfile, places))
        if key.flag is None:
            return bool(_NO_SYMBOL.search(text)) or any(map(os.path.exists, places))
        forms = (key.parameter.metavar or "").split("|")
        if "FILE" in forms and len(forms) > 1:
            return bool(_NO_SYMBOL.search(text)) or any(map(os.path.isfile, places))
        return forms in (["FILE"], ["DIR"])

    def _path(self, text: str) -> str:
        text = os.path.expanduser(text)
        if os.path.isabs(text):
            return text
        whole = os.path.join(os.path.realpath(self.old), text)
        try:
            moved = os.path.relpath(whole, os.path.realpath(self.new))
        except ValueError:  # Windows has no relative path to another drive.
            return whole
        # Without the dot it would pass for a flag.
        return "./" * moved.startswith("-") + moved.replace(os.sep, "/")
