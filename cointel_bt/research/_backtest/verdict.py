"""The verdict on a run, in plain sentences."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from cointel_bt._formatting import listed, number, percent, probability
from cointel_bt.research._backtest.metrics import Baseline, Metrics
from cointel_bt.research._statistics.significance import MIN_RETURNS, SIZE
from cointel_bt.trading._rules import Rules

#: A sentence tells of so many strategies at most.
MOST_NAMED = 4


@dataclass(frozen=True)
class Verdict:
    """What a run shows.

    Attributes:
        headline: The finding in a few words.
        sentences: Whether a pair reverts, what made money, and whether that may be luck.
        profitable: The strategies that beat doing nothing after costs, highest Sharpe ratio first.
        beat_baselines: Those of them whose Sharpe ratio is above every baseline's.
        edges: Those of them whose gain from the spread is significant at 5%, allowing for the
            number tried, and stays so without suspect prices and thinly traded symbols.
        doubted: The strategies whose result rests on such prices.
    """

    headline: str
    sentences: tuple[str, ...]
    profitable: tuple[str, ...]
    beat_baselines: tuple[str, ...]
    edges: tuple[str, ...]
    doubted: tuple[str, ...] = ()

    def _with_sentence(self, sentence: str) -> "Verdict":
        return replace(self, sentences=(*self.sentences, sentence))

    def __str__(self) -> str:
        return " ".join([f"{self.headline}.", *self.sentences])


def judge(
    metrics: Mapping[str, Metrics],
    baselines: Mapping[str, Baseline],
    returns: int,
    rules: Rules,
    opening: str,
    *,
    of_pair: bool = True,
) -> Verdict:
    """Judge metrics made from so many ``returns``. ``opening`` is the first sentence."""
    ranked = sorted(metrics, key=lambda name: -metrics[name].sharpe)
    profitable = [n for n in ranked if metrics[n].gained]
    hurdle = max((one.sharpe for one in baselines.values()), default=float("inf"))
    ahead = [name for name in profitable if metrics[name].sharpe > hurdle]
    edges = [name for name in profitable if metrics[name].p_value <= SIZE]
    if returns < MIN_RETURNS:
        headline = "Too few bars to judge"
        significance = (
            f"Telling skill from luck takes at least {MIN_RETURNS + 1} traded bars, "
            f"and this run has {returns + 1}."
        )
    elif edges:
        headline = "An edge that luck is unlikely to explain"
        headline += ", on terms that no trader gets" if _caveat(metrics, rules) else ""
        significance = _edge(metrics, edges, rules)
    else:
        headline, significance = (
            "No edge that can be told from luck",
            _no_edge(metrics, profitable, of_pair),
        )
    profit = _profit(metrics, profitable, rules) + _against(baselines, metrics, profitable, ahead)
    sentences = (opening, f"{profit}{_ruin(metrics)}.", significance)
    return Verdict(headline, sentences, tuple(profitable), tuple(ahead), tuple(edges))


def _profit(metrics: Mapping[str, Metrics], profitable: Sequence[str], rules: Rules) -> str:
    opening = "With trading free of cost" if _free(metrics, rules) else "After costs"
    if len(metrics) == 1:
        ((name, one),) = metrics.items()
        if not one.orders:
            return f"{name} never traded, so it ends level with doing nothing"
        outcome = "beat" if profitable else "did not beat"
        outcome += " doing nothing"
        if one.cash_return:
            outcome += f", which earned {percent(one.cash_return, signed=True)} in interest"
        return (
            f"{opening}, {name} returned {percent(one.total_return, signed=True)} and so {outcome}"
        )
    if not profitable:
        return f"{opening}, no strategy beat doing nothing"
    others = [name for name in metrics if name not in profitable]
    if 3 * len(others) <= len(profitable):
        but = f" except {listed(others)}" if others else ""
        return f"{opening}, every strategy{but} beat doing nothing"
    return f"{opening}, {listed(profitable)} beat doing nothing"


def _against(
    baselines: Mapping[str, Baseline],
    metrics: Mapping[str, Metrics],
    profitable: Sequence[str],
    ahead: Sequence[str],
) -> str:
    rivals = [name for name in profitable if name not in baselines]
    if not baselines or not rivals:
        return ""
    best = max(baselines, key=lambda name: baselines[name].sharpe)
    hurdle = (
        f"the {'better ' * (len(baselines) > 1)}baseline ({best}, {number(baselines[best].sharpe)})"
    )
    doubt = ", a lead that could be luck" if ahead and baselines[best].in_confidence_set else ""
    if len(metrics) == 1:
        place = f"{number(metrics[rivals[0]].sharpe)} is {'above' if ahead else 'not above'}"
        return f"; its Sharpe ratio of {place} that of {hurdle}{doubt}"
    if ahead:
        return f"; {listed(ahead)} also had a higher Sharpe ratio than {hurdle}{doubt}"
    return f", but none had a higher Sharpe ratio than {hurdle}"


def _ruin(metrics: Mapping[str, Metrics]) -> str:
    ruined = [name for name, one in metrics.items() if one.ruined]
    # Prices can swing back before the closing orders fill, so a ruined run may end with equity.
    spared = [name for name in ruined if metrics[name].final_equity > 0]
    fates = {
        "lost everything": [name for name in ruined if name not in spared],
        "reached zero equity and stopped, though prices swung back before the exit": spared,
    }
    return "".join(f"; {listed(names)} {fate}" for fate, names in fates.items() if names)


def _edge(metrics: Mapping[str, Metrics], edges: Sequence[str], rules: Rules) -> str:
    weakest = max(metrics[name].p_value for name in edges)
    return (
        f"{_allowing(metrics)}, the gain of {listed(edges)} is more than luck would explain "
        f"({p_is(weakest, '≤' if len(edges) > 1 else '=')}){_caveat(metrics, rules)}."
    )


def _no_edge(metrics: Mapping[str, Metrics], profitable: Sequence[str], of_pair: bool) -> str:
    if not profitable:
        return "There is no gain to test against luck."
    held, spread = ("the legs", "the spread") if of_pair else ("the symbols", "the spreads")
    best = min(profitable, key=lambda name: (metrics[name].p_value, -metrics[name].pair_sharpe))
    if metrics[best].pair_sharpe <= 0:
        who = f"{best} earned nothing" if len(profitable) == 1 else "none of them earned anything"
        return f"That gain came from holding {held}: after costs, {who} from timing {spread}."
    found = p_is(metrics[best].p_value)
    if len(metrics) == 1:
        return f"{_allowing(metrics)}, what it earned from {spread} could be luck ({found})."
    return (
        f"{_allowing(metrics)}, even the best gain from {spread} could be luck ({best}, {found})."
    )


def _allowing(metrics: Mapping[str, Metrics]) -> str:
    tried = f" and allowing for the {len(metrics)} strategies tried" if len(metrics) > 1 else ""
    return f"Leaving out the market's drift{tried}"


def _free(metrics: Mapping[str, Metrics], rules: Rules) -> bool:
    # A broker may charge commission of its own where the rules charge none.
    return not (
        rules.cost_bps or rules.account or any(one.trading_costs for one in metrics.values())
    )


def _caveat(metrics: Mapping[str, Metrics], rules: Rules) -> str:
    return unrealistic_terms(rules.fill, _free(metrics, rules))


def unrealistic_terms(fill: str, free: bool) -> str:
    """A clause that names the terms which no trader gets, if there are any."""
    terms = {"fills at the deciding close": fill == "close", "free trading": free}
    found = [term for term, applies in terms.items() if applies]
    return f", but this run assumes {listed(found)}" if found else ""


def p_is(p_value: float, relation: str = "=") -> str:
    """``p = 0.03``, or ``p < 0.001``."""
    shown = probability(p_value)
    return f"p < {shown[1:]}" if shown.startswith("<") else f"p {relation} {shown}"
