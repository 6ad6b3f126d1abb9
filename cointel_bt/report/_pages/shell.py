"""The shell of every page: one HTML file that opens offline. All text is escaped here.

Plotly reads markup in its labels, so pass users' text through ``style.plain`` for charts.
"""

from collections.abc import Mapping, Sequence
from importlib import resources
from typing import Any

import jinja2
from plotly.io.json import to_json_plotly
from plotly.offline import get_plotlyjs

from cointel_bt import __version__
from cointel_bt._text import printable
from cointel_bt.report._blocks import Block
from cointel_bt.report._plots.style import TEMPLATE


def render_page(title: str, sections: Mapping[str, Sequence[Block]], *, subtitle: str = "") -> str:
    """The whole page, from the blocks under each heading. What is empty is left out."""
    environment = jinja2.Environment(
        autoescape=True, trim_blocks=True, lstrip_blocks=True, undefined=jinja2.StrictUndefined
    )
    environment.filters.update(
        text=printable,
        kind=lambda block: type(block).__name__,
        figure=_figure_json,
        data=_data_json,
    )
    return environment.from_string(_asset("page.html.j2")).render(
        title=title,
        subtitle=subtitle,
        sections={heading: blocks for heading, blocks in sections.items() if blocks},
        version=__version__,
        css=_asset("page.css"),
        script=_asset("page.js") + _asset("pairs.js"),
        plotly=get_plotlyjs(),
    )


def _asset(name: str) -> str:
    return resources.files("cointel_bt.report").joinpath("assets", name).read_text("utf-8")


def _figure_json(figure: Any) -> str:
    """The figure in our style."""
    plain = figure.to_plotly_json()
    plain["layout"]["template"] = TEMPLATE
    return _script_json(plain)


def _data_json(data: dict[str, Any]) -> str:
    return _script_json({**data, "template": TEMPLATE})


def _script_json(plain: dict[str, Any]) -> str:
    """JSON that cannot close the script element around it."""
    return str(to_json_plotly(plain)).replace("<", "\\u003c")
