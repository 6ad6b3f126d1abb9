"""The names and arguments that a program or a command line may rely on.

A surface maps each name to its arguments, written as in a signature: ``["source", "*", "seed=0"]``.
Backtrader params and flags count as keyword arguments.
"""

import inspect
import pkgutil
import re
from importlib import import_module
from pathlib import Path

import griffe
import typer.main

import cointel_bt
from cointel_bt.cli._app import _build


def read_surface(*, compact):
    """``compact`` lists a class under one name, and leaves out what it inherits from libraries."""
    return {**_Python(compact).surface, **dict(_commands(typer.main.get_command(_build([]))))}


def breaks(old, new):
    """What worked with ``old`` and does not with ``new``."""
    found = [f"{name} is gone" for name in old if name not in new]
    for name in sorted(old.keys() & new.keys()):
        order, defaults = _parsed(new[name])
        old_order, old_defaults = _parsed(_widened(old[name], order))
        if order[: len(old_order)] != old_order:
            found.append(f"{name} took {old_order} by position, and now takes {order}")
        for argument, default in old_defaults.items():
            if argument not in defaults:
                found.append(f"{name} lost {argument}")
            elif default and default != defaults[argument]:
                found.append(f"{name} changed the default of {argument} from {default}")
        required = [one for one in defaults if not (defaults[one] or one.startswith("*"))]
        found += [f"{name} now requires {one}" for one in required if one not in old_defaults]
    return found


def _widened(arguments, order):
    """A command's last argument may go from so many values, ``[2]``, to any number, ``[]``."""
    last = len(_parsed(arguments)[0]) - 1
    if last < 0 or (wide := re.sub(r"\[\d+\]", "[]", arguments[last])) == arguments[last]:
        return arguments
    if order[last:] != [wide.partition("=")[0]]:
        return arguments
    return [*arguments[:last], wide, *arguments[last + 1 :]]


def _parsed(arguments):
    """The positional names in order, and every name's default, or "" where it is required."""
    defaults = dict(argument.partition("=")[::2] for argument in arguments)
    names = [*defaults, "*"]
    defaults.pop("*", None)
    return [name for name in names[: names.index("*")] if not name.startswith("*")], defaults


class _Python:
    """Griffe finds members and the types that they lead to. The live objects give the defaults."""

    def __init__(self, compact):
        self.surface, self._compact = {}, compact
        root = Path(cointel_bt.__file__).parent
        self._source = griffe.load("cointel_bt", search_paths=[root.parent], resolve_aliases=True)
        inner = [one.name for one in pkgutil.iter_modules([root]) if not one.name.startswith("_")]
        modules = map(import_module, ["cointel_bt", *(f"cointel_bt.{name}" for name in inner)])
        # getattr, so that an export which loads lazily has to load.
        exports = {
            f"{module.__name__}.{name}": getattr(module, name)
            for module in modules
            for name in getattr(module, "__all__", ())
        }
        self._exported = {value for value in exports.values() if inspect.isclass(value)}
        self._seen = set(self._exported)
        for name, value in exports.items():
            if inspect.isclass(value):
                self.surface[name] = _arguments(value.__init__)
                self._add_class(name, value, ())
            else:
                self._add(name, value, self._described(value) if callable(value) else None, ())

    def _described(self, value):
        return self._source.modules_collection[f"{value.__module__}.{value.__qualname__}"]

    def _add(self, name, value, described, chain):
        self.surface[name] = _arguments(value) if inspect.isroutine(value) else []
        annotation = getattr(described, "annotation", None)
        for part in annotation.iterate(flat=True) if isinstance(annotation, griffe.Expr) else ():
            if isinstance(part, griffe.ExprName) and part.canonical_path.startswith("cointel_bt."):
                if not self._source.modules_collection[part.canonical_path].is_class:
                    continue
                kind = pkgutil.resolve_name(part.canonical_path)
                # A private class may be renamed, so it is listed under the way to it.
                if kind not in (self._seen if self._compact else chain):
                    self._seen.add(kind)
                    self._add_class(name, kind, chain)

    def _add_class(self, name, kind, chain):
        members = self._described(kind).all_members
        for member in sorted({*members, *(() if self._compact else dir(kind))}):
            described = members.get(member)
            said_private = described and described.docstring and described.docstring.value
            if member.startswith("_") and member not in ("__len__", "__iter__", "__getitem__"):
                continue
            if not (said_private and said_private.startswith("Private")):
                value = inspect.getattr_static(kind, member, None)
                value = getattr(value, "__func__", value)
                self._add(f"{name}.{member}", value, described, (*chain, kind))
        for base in kind.__mro__[1:-1]:
            if base in self._exported or base.__module__.startswith(("builtins", "backtrader")):
                self.surface[f"{name} is a {base.__name__}"] = []
        if hasattr(params := getattr(kind, "params", None), "_getitems"):
            given = (f"{key}={_shown(default)}" for key, default in params._getitems())
            self.surface[f"{name}.params"] = ["*", *given]


def _arguments(function):
    if not inspect.isfunction(function):
        return []
    found = []
    for name, one in inspect.signature(function).parameters.items():
        if one.kind is one.KEYWORD_ONLY and "*" not in found:
            found.append("*")
        if one.kind in (one.VAR_POSITIONAL, one.VAR_KEYWORD):
            found.append("*args" if one.kind is one.VAR_POSITIONAL else "**keywords")
        elif name not in ("self", "cls") and not name.startswith("_"):
            found.append(name if one.default is one.empty else f"{name}={_shown(one.default)}")
    return found


def _shown(default):
    plain = isinstance(default, str | int | float | tuple | Path | None)
    return repr(str(default) if isinstance(default, Path) else default) if plain else "..."


def _commands(command, name="cointel"):
    found = {"argument": [], "option": []}
    for one in command.params:
        default = "" if one.required else f"={_shown(one.default)}"
        values = "[]" if one.multiple or one.nargs < 0 else f"[{one.nargs}]" * (one.nargs > 1)
        spellings = [*one.opts, *one.secondary_opts]
        found[one.param_type_name] += [f"{flag}{values}{default}" for flag in spellings]
    yield name, [*found["argument"], "*", *found["option"]]
    for word, inner in getattr(command, "commands", {}).items():
        yield from _commands(inner, f"{name} {word}")
