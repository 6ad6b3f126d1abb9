"""Groups of options that several commands share, each declared once as a dataclass."""

import dataclasses
import functools
import inspect
from collections.abc import Callable, Iterator
from typing import Any, get_type_hints


def was_typed(context: Any, name: str) -> bool:
    """Whether the option was given, even with its default value, as a flag or in a file."""
    return getattr(context.get_parameter_source(name), "name", None) == "COMMANDLINE"


def grouped(command: Callable[..., None]) -> Callable[..., None]:
    """Show Typer the fields of each dataclass parameter, and call ``command`` with instances."""

    @functools.wraps(command)
    def expanded(**values: Any) -> None:
        _call(command, values)

    parameters = list(_flatten(command))
    expanded.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    expanded.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return expanded


def _parameters(target: Any) -> Iterator[inspect.Parameter]:
    hints = get_type_hints(target, include_extras=True)
    for name, parameter in inspect.signature(target).parameters.items():
        yield parameter.replace(annotation=hints[name], kind=parameter.KEYWORD_ONLY)


def _flatten(target: Any) -> Iterator[inspect.Parameter]:
    for parameter in _parameters(target):
        if dataclasses.is_dataclass(parameter.annotation):
            yield from _flatten(parameter.annotation)
        else:
            yield parameter


def _call(target: Any, values: dict[str, Any]) -> Any:
    return target(
        **{
            parameter.name: _call(parameter.annotation, values)
            if dataclasses.is_dataclass(parameter.annotation)
            else values[parameter.name]
            for parameter in _parameters(target)
        }
    )
