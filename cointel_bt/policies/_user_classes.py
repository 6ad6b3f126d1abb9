"""Loading a user's own class, named as ``file.py:Class`` or ``module:Class``."""

import importlib
import importlib.util
import inspect
import sys
from pathlib import Path
from types import ModuleType
from typing import Any

from cointel_bt.errors import MissingFileError, SettingError


def find_class(name: str, noun: str, method: str, *bases: type) -> Any:
    """The named subclass of one of ``bases``, which must define ``method``."""
    home, _, class_name = name.rpartition(":")
    found = getattr(_import(home, noun), class_name, None)
    if not (isinstance(found, type) and issubclass(found, bases)) or inspect.isabstract(found):
        wanted = " or ".join(f"cointel_bt.policies.{base.__name__}" for base in bases)
        raise SettingError(
            f"{home} has no {noun} named {class_name!r}. "
            f"Name a subclass of {wanted} that defines {method}()."
        )
    return found


def _import(home: str, noun: str) -> ModuleType:
    if not home.endswith(".py"):
        try:
            return importlib.import_module(home)
        except (ModuleNotFoundError, TypeError) as error:
            raise SettingError(
                f"Cannot import {home}: {error}. Install it, or name its file as path.py:Class."
            ) from error
    path = Path(home)
    spec = importlib.util.spec_from_file_location(f"cointel_policy_{path.stem}", path)
    if not path.is_file() or spec is None or spec.loader is None:
        raise MissingFileError(f"The {noun} file {home} does not exist. Check its path.")
    # Dataclasses look their module up by name while it runs.
    module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module
