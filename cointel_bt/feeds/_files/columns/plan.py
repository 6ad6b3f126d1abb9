"""All that is decided from the top of a table, before its rows are parsed."""

import re
from dataclasses import dataclass

from cointel_bt.feeds._files.cells.numbers import Style, marks_shown
from cointel_bt.feeds._files.column_names import is_foreign
from cointel_bt.feeds._files.columns.header import Header, read_header
from cointel_bt.feeds._files.columns.layout import Layout, choose_layout
from cointel_bt.feeds._files.columns.reshape import dates_down, fields_across
from cointel_bt.feeds._files.grid import Grid
from cointel_bt.feeds._files.hints import Hints


@dataclass(frozen=True)
class Plan:
    """How to read a grid. With another grid in its place, it reads a table of the same layout."""

    grid: Grid
    header: Header
    layout: Layout
    style: Style


def make_plan(grid: Grid, hints: Hints) -> Plan:
    """Bring a table into the usual shape, and choose its columns."""
    grid, hints = dates_down(grid, hints)
    header = read_header(grid)
    if reshaped := fields_across(grid, header, hints):
        grid, hints = reshaped
        header = read_header(grid)
    layout = choose_layout(header.columns, hints)
    times = [column for timing, _ in layout.blocks for column in timing.columns]
    others = [c for c in header.columns[:40] if c not in times and c.kind != "date"]
    continental = (
        grid.delimiter == ";"
        or any(is_foreign(column.name) for column in header.columns)
        or bool(re.match(r"\d\d?\.\d\d?\.\d", times[0].cells[0]))
    )
    shown = marks_shown(cell for column in others for cell in column.cells[:100])
    return Plan(grid, header, layout, Style(hints.mark, shown, continental))
