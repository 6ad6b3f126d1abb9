"""``cointel study``, and what it shares with ``sweep``."""

import functools
import inspect
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from cointel_bt.cli import _terminal
from cointel_bt.cli._config.keys import ConfigFile
from cointel_bt.cli._config.writing import write_run
from cointel_bt.cli._model import ModelOptions
from cointel_bt.cli._options import grouped, was_typed
from cointel_bt.cli._trading import PolicyOptions, RuleOptions, Strategies
from cointel_bt.errors import SettingError

if TYPE_CHECKING:
    from collections.abc import Callable

    from cointel_bt.model import Cointelation
    from cointel_bt.research._views import Reported


def _scale(text: str, metavar: str) -> Any:
    return typer.Option(help=text, metavar=metavar, rich_help_panel="Scale")


@dataclass(frozen=True)
class WorkOptions:
    """Where the settings come from, where the work is done, and where its results go."""

    config: ConfigFile = None
    out: Annotated[
        Path | None,
        typer.Option(help="Write report.html, the numbers and run.toml here.", metavar="DIR"),
    ] = None
    jobs: Annotated[int, _scale("Local processes; -1 for one on each core.", "N")] = 1
    scheduler: Annotated[str | None, _scale("Use this Dask cluster.", "ADDRESS")] = None
    json: _terminal.JsonFlag = False

    def run_and_show(
        self, label: str, work: "Callable[..., Reported]", write_settings: "Callable[[Path], None]"
    ) -> None:
        """Call ``work(jobs=, scheduler=, progress=)``, then write and print what it found."""
        from cointel_bt.research._outputs import require_writable

        if self.out is not None:
            require_writable(self.out)
        with _terminal.progress(label) as progress:
            found = work(jobs=self.jobs, scheduler=self.scheduler, progress=progress)
            report = None if self.out is None else found.save(self.out)
        if self.out is not None:
            write_settings(self.out)
        if self.json:
            _terminal.print_json(found.to_dict())
            return
        _terminal.say(found.summary() + "\n")
        if report is None:
            _terminal.say("Add --out DIR for a report with charts, and every number as CSV.")
        else:
            _terminal.say(f"Report: {report} (with summary.json, CSV files and run.toml)", "bold")


@grouped
def study(
    context: typer.Context,
    strategies: Strategies = None,
    preset: Annotated[
        str | None, typer.Option(help="Take defaults from the paper's experiment.", metavar="paper")
    ] = None,
    paths: Annotated[
        int | None,
        typer.Option(help="How many paths.", metavar="N", show_default="1000; 500 in the preset"),
    ] = None,
    bars: Annotated[
        int, typer.Option(help="Bars traded in each, after the window.", metavar="N")
    ] = 1000,
    seed: Annotated[int, typer.Option(help="The same seed gives the same paths.", metavar="N")] = 0,
    parameters: Annotated[
        str | None,
        typer.Option(
            help="Whether strategies fit the model or are told it.",
            metavar="estimated|true",
            show_default="estimated; true in the preset",
        ),
    ] = None,
    stress: Annotated[
        list[str] | None,
        typer.Option(
            help="Trade the paths again under break, drift, jumps or all. Repeatable. "
            "Settings follow a colon, as in jumps:rate=4,size=0.1",
            metavar="NAME",
        ),
    ] = None,
    *,
    model_options: ModelOptions,
    rules: RuleOptions,
    policy: PolicyOptions,
    work: WorkOptions,
) -> None:
    """Trade thousands of simulated paths, to see each strategy's range of outcomes.

    Example: cointel study --preset paper
    """
    from cointel_bt import research
    from cointel_bt.policies._names import BUILT_IN
    from cointel_bt.research._study import article
    from cointel_bt.research._study.study import PATHS

    settings = {**policy.settings(), **rules.given()}
    known = settings.pop("model", None)
    run = functools.partial(
        research.study,
        _simulated(context, model_options, known, preset),
        strategies,
        preset=preset,
        paths=paths,
        bars=bars,
        seed=seed,
        parameters=parameters or ("true" if known else None),
        stress=stress,
        **only_settings(research.study, settings),
    )
    if paths is None and preset is None:
        context.params["paths"] = PATHS
    # A preset's defaults are the article's, and --model's parameters are its own.
    unstated = True if preset else list(asdict(model_options)) if known else ()
    names = strategies or ",".join(article.STRATEGIES if preset else BUILT_IN)
    write = functools.partial(write_run, context, names, None, without_defaults=unstated)
    work.run_and_show("Trading the paths", run, write)


def only_settings(function: "Callable[..., Any]", settings: dict[str, Any]) -> dict[str, Any]:
    """``settings``, unless ``--set`` named one of the function's own arguments."""
    for name in settings.keys() & inspect.signature(function).parameters:
        raise SettingError(f"{name!r} is no setting of a strategy. See --help for its option.")
    return settings


def _simulated(
    context: typer.Context, options: ModelOptions, known: "Cointelation | None", preset: str | None
) -> "Cointelation":
    """That of --model, the preset or the defaults, with the parameters that were given singly."""
    from cointel_bt.research._study.article import MODEL

    if known is None and preset is None:
        return options.model()
    given = {name: value for name, value in asdict(options).items() if was_typed(context, name)}
    return replace(known or MODEL, **given)
