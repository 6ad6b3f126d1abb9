"""The verdict on a run, in plain sentences."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from cointel_bt._formatting import listed, number, percent, probability
from cointel_bt.research._backtest.metrics import Baseline, Score
from cointel_bt.research._statistics.significance import MIN_RETURNS, SIZE
from cointel_bt.trading._rules import Rules


@dataclass(frozen=True)
class Verdict:
    """What a run shows.

    Attributes:
        headline: The finding in a few words.
        sentences: Whether the pair reverts, what made money, and whether that may be luck.
        profitable: The strategies that beat doing nothing after costs, highest Sharpe ratio first.
        beat_baselines: Those of them whose Sharpe ratio is above every baseline's.
        edges: Those of them whose gain from the spread is significant at 5%, allowing for the
            number tried.
    """

    headline: str
    sentences: tuple[str, ...]
    profitable: tuple[str, ...]
    beat_baselines: tuple[str, ...]
    edges: tuple[str, ...]

    def __str__(self) -> str:
        return " ".join([f"{self.headline}.", *self.sentences])


def judge(
    scores: Mapping[str, Score],
    baselines: Mapping[str, Baseline],
    returns: int,
    rules: Rules,
    reversion: str,
) -> Verdict:
    """Judge scores made from so many ``returns``."""
    ranked = sorted(scores, key=lambda name: -scores[name].sharpe)
    profitable = [n for n in ranked if scores[n].total_return > 0 and not scores[n].ruined]
    hurdle = max((one.sharpe for one in baselines.values()), default=float("inf"))
    ahead = [name for name in profitable if scores[name].sharpe > hurdle]
    edges = [name for name in profitable if scores[name].p_value <= SIZE]
    if returns < MIN_RETURNS:
        headline = "Too few bars to judge"
        luck = (
            f"Telling skill from luck takes at least {MIN_RETURNS + 1} traded bars, "
            f"and this run has {returns + 1}."
        )
    elif edges:
        headline = "An edge that luck is unlikely to explain"
        headline += ", on terms that no trader gets" if _caveat(scores, rules) else ""
        luck = _edge(scores, edges, rules)
    else:
        headline, luck = "No edge that can be told from luck", _no_edge(scores, profitable)
    profit = _profit(scores, profitable, rules) + _against(baselines, scores, profitable, ahead)
    sentences = (reversion, f"{profit}{_ruin(scores)}.", luck)
    return Verdict(headline, sentences, tuple(profitable), tuple(ahead), tuple(edges))


def _profit(scores: Mapping[str, Score], profitable: Sequence[str], rules: Rules) -> str:
    opening = "With trading free of cost" if _free(scores, rules) else "After costs"
    if len(scores) == 1:
        ((name, score),) = scores.items()
        if not score.orders:
            return f"{name} never traded, so it ends level with doing nothing"
        outcome = "beat" if profitable else "did not beat"
        return (
            f"{opening}, {name} returned {percent(score.total_return, signed=True)} "
            f"and so {outcome} doing nothing"
        )
    if not profitable:
        return f"{opening}, no strategy beat doing nothing"
    others = [name for name in scores if name not in profitable]
    if 3 * len(others) <= len(profitable):
        but = f" except {listed(others)}" if others else ""
        return f"{opening}, every strategy{but} beat doing nothing"
    return f"{opening}, {listed(profitable)} beat doing nothing"


def _against(
    baselines: Mapping[str, Baseline],
    scores: Mapping[str, Score],
    profitable: Sequence[str],
    ahead: Sequence[str],
) -> str:
    rivals = [name for name in profitable if name not in baselines]
    if not baselines or not rivals:
        return ""
    best = max(baselines, key=lambda name: baselines[name].sharpe)
    hurdle = f"the better baseline ({best}, {number(baselines[best].sharpe)})"
    doubt = ", a lead that could be luck" if ahead and baselines[best].in_confidence_set else ""
    if len(scores) == 1:
        place = f"{number(scores[rivals[0]].sharpe)} is {'above' if ahead else 'not above'}"
        return f"; its Sharpe ratio of {place} that of {hurdle}{doubt}"
    if ahead:
        return f"; {listed(ahead)} also had a higher Sharpe ratio than {hurdle}{doubt}"
    return f", but none had a higher Sharpe ratio than {hurdle}"


def _ruin(scores: Mapping[str, Score]) -> str:
    ruined = [name for name, score in scores.items() if score.ruined]
    # Prices can swing back before the closing orders fill, and leave a return that looks well.
    spared = [name for name in ruined if scores[name].final_equity > 0]
    fates = {
        "lost everything": [name for name in ruined if name not in spared],
        "reached zero equity and stopped, though prices swung back before the exit": spared,
    }
    return "".join(f"; {listed(names)} {fate}" for fate, names in fates.items() if names)


def _edge(scores: Mapping[str, Score], edges: Sequence[str], rules: Rules) -> str:
    weakest = max(scores[name].p_value for name in edges)
    return (
        f"{_allowing(scores)}, the gain of {listed(edges)} is more than luck would explain "
        f"({p_is(weakest, '≤' if len(edges) > 1 else '=')}){_caveat(scores, rules)}."
    )


def _no_edge(scores: Mapping[str, Score], profitable: Sequence[str]) -> str:
    if not profitable:
        return "There is no gain to test against luck."
    best = min(profitable, key=lambda name: (scores[name].p_value, -scores[name].pair_sharpe))
    if scores[best].pair_sharpe <= 0:
        who = f"{best} earned nothing" if len(profitable) == 1 else "none of them earned anything"
        return f"That gain came from holding the legs: after costs, {who} from timing the spread."
    found = p_is(scores[best].p_value)
    if len(scores) == 1:
        return f"{_allowing(scores)}, what it earned from the spread could be luck ({found})."
    return (
        f"{_allowing(scores)}, even the best gain from the spread could be luck ({best}, {found})."
    )


def _allowing(scores: Mapping[str, Score]) -> str:
    tried = f" and allowing for the {len(scores)} strategies tried" if len(scores) > 1 else ""
    return f"Leaving out the market's drift{tried}"


def _free(scores: Mapping[str, Score], rules: Rules) -> bool:
    # A broker may charge commission of its own where the rules charge none.
    return not (rules.cost_bps or any(score.trading_costs for score in scores.values()))


def _caveat(scores: Mapping[str, Score], rules: Rules) -> str:
    return flattery(rules.fill, _free(scores, rules))


def flattery(fill: str, free: bool) -> str:
    """A clause that names the terms which no trader gets, if there are any."""
    terms = {"fills at the deciding close": fill == "close", "free trading": free}
    found = [term for term, applies in terms.items() if applies]
    return f", but this run assumes {listed(found)}" if found else ""


def p_is(p_value: float, relation: str = "=") -> str:
    """``p = 0.03``, or ``p < 0.001``."""
    shown = probability(p_value)
    return f"p < {shown[1:]}" if shown.startswith("<") else f"p {relation} {shown}"
