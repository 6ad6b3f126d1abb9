"""A result in 80 columns of text, and as a notebook shows it."""

import html
import textwrap
from typing import TYPE_CHECKING

from cointel_bt._formatting import counted, money, number, percent, probability
from cointel_bt._text import printable, stamp
from cointel_bt.research._backtest.incidents import merge
from cointel_bt.research._statistics.significance import MIN_RETURNS
from cointel_bt.research._table import aligned, html_table

if TYPE_CHECKING:
    from cointel_bt.research._backtest.result import Result

WIDTH = 80
HEADER = ("Strategy", "Return", "Sharpe", "95% range", "Drawdown", "Turnover", "Costs", "Luck p")
LEGEND = (
    "Luck p: how often luck alone gives some strategy this much from the spread; 0.05 or less is "
    "an edge. Turnover: multiples of equity traded a year."
)
CAUTION = (
    "Before trusting an edge on real prices, check that both legs could be traded at those prices "
    "at the same moment. Spot prices, indices and closes at different hours often could not."
)
_MOST_NOTES = 6


def title(result: "Result") -> str:
    """The two symbols."""
    return " / ".join(result.pair.symbols)


def span(result: "Result") -> str:
    """The traded bars and their dates."""
    times = result._times
    return f"{counted(len(times), 'bar')} traded, {stamp(times[0])} to {stamp(times[-1])}"


def terms(result: "Result") -> str:
    """The rules that matter most."""
    rules = result.rules
    fill = "the deciding close"
    if rules.fill == "next":
        fill = "the next open" if result.pair.has_opens else "the next close"
    costs = f"{rules.cost_bps:g} bp a trade, {rules.borrow_bps:g} bp a year to borrow"
    costs += ", plus the broker's charges" if broker_charges(result) else ""
    return f"Cash {money(rules.cash)}, {costs}, fills at {fill}"


def broker_charges(result: "Result") -> bool:
    """Whether more was paid than the rules ask, as under a commission set in a user's Cerebro."""
    rules = result.rules
    paid = result._first.bars[["traded", "trading_costs", "borrow_fees"]].sum()
    by_the_rules = paid["traded"] * rules.cost_bps / 1e4
    return bool(
        paid["trading_costs"] > 1.001 * by_the_rules
        or (paid["borrow_fees"] and not rules.borrow_bps)
    )


def judged(result: "Result") -> bool:
    """Whether the run is long enough for its figures on luck to mean anything."""
    return len(result._times) > MIN_RETURNS


def rows(result: "Result") -> list[tuple[str, ...]]:
    """The cells under ``HEADER``."""
    enough = judged(result)
    return [
        (
            name,
            percent(score.total_return, signed=True),
            number(score.sharpe),
            f"{number(score.sharpe_low, 1)} to {number(score.sharpe_high, 1)}" if enough else "-",
            percent(score.max_drawdown),
            number(score.turnover, 1),
            money(score.costs),
            probability(score.p_value) if enough else "-",
        )
        for name, score in result._scores.items()
    ]


def notes(result: "Result") -> list[str]:
    """What did not go by the book."""
    found = [str(incident) for incident in merge(result._incidents)]
    if len(found) > _MOST_NOTES:
        found[_MOST_NOTES:] = [f"{len(found) - _MOST_NOTES:,} more are in the report."]
    return [f"Note: {note}" for note in found]


def wrap(text: str, width: int = WIDTH) -> str:
    """Lines that break at spaces only, and never inside ``p = 0.01``."""
    for relation in "=<≤":
        text = text.replace(f"p {relation} ", f"p\0{relation}\0")
    wrapped = textwrap.fill(text, width, break_long_words=False, break_on_hyphens=False)
    return wrapped.replace("\0", " ")


def as_text(result: "Result") -> str:
    """The heading, the verdict, the table and the notes."""
    verdict = result.verdict
    parts = [
        wrap(f"{title(result)}: {span(result)}") + "\n" + wrap(terms(result)),
        verdict.headline + "\n" + wrap(" ".join(verdict.sentences)),
        aligned([HEADER, *rows(result)]),
        "\n".join(wrap(line) for line in (LEGEND, *notes(result))),
    ]
    return printable("\n\n".join(parts))


def as_html(result: "Result") -> str:
    """The same as a fragment without scripts, which takes the notebook's own style."""

    def tag(name: str, text: str) -> str:
        return f"<{name}>{html.escape(printable(text))}</{name}>"

    return (
        "<div>"
        + tag("h4", f"{title(result)}: {result.verdict.headline}")
        + tag("p", " ".join(result.verdict.sentences))
        + html_table(HEADER, rows(result))
        + "<br>".join(
            tag("small", line)
            for line in (f"{span(result)}. {terms(result)}.", LEGEND, *notes(result))
        )
        + "</div>"
    )
