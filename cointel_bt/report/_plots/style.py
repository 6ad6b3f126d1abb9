"""The colours and type that all charts share."""

import html
from typing import Any

from cointel_bt._text import printable

INK, MUTED, GRID = "#1c2430", "#5d6877", "#e9ecf1"
#: After Okabe and Ito, whose colours stay apart for colour-blind readers.
PALETTE = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#6a3d9a", "#56b4e9", "#8c564b")
#: The legs x and y, in colours that no strategy has.
LEGS = ("#1f3a63", "#c9962b")

_AXIS = {
    "gridcolor": GRID,
    "linecolor": GRID,
    "zerolinecolor": "#b8c0cc",
    "zerolinewidth": 1,
    "automargin": True,
    "ticks": "",
    "ticklabelstandoff": 4,
    "tickfont": {"color": MUTED},
}
TEMPLATE: dict[str, Any] = {
    "layout": {
        "font": {
            "family": 'system-ui, -apple-system, "Segoe UI", Roboto, Arial, sans-serif',
            "size": 12,
            "color": INK,
        },
        "colorway": list(PALETTE),
        "paper_bgcolor": "white",
        "plot_bgcolor": "white",
        "margin": {"l": 52, "r": 12, "t": 36, "b": 32},
        "legend": {"orientation": "h", "x": 0, "y": 1.01, "yanchor": "bottom"},
        "hoverlabel": {"bgcolor": "white", "bordercolor": GRID, "font": {"color": INK}},
        "xaxis": _AXIS,
        "yaxis": _AXIS,
    }
}


def plain(text: object) -> str:
    """Text that plotly shows as it is, and does not read as markup or as a hover template."""
    return html.escape(printable(text), quote=False).replace("%{", "%&#123;")
