"""The events of several runs, gathered so that a thousand alike read as one line."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from cointel_bt._formatting import counted, listed
from cointel_bt._text import stamp
from cointel_bt.engines._run import AnyRun

# None of these is a failure.
_ROUTINE = (
    "no_reversion",
    "solver_fallback",
    "left_membership",
    "long_only",
    "stop_loss",
    "max_holding",
    "cooldown",
    "outside_change",
    "cash_moved",
    "weights",
    "near_twins",
)
# Each of these events names one symbol, and a long run has hundreds.
_OF_ONE_SYMBOL = {
    "left_membership": " left the membership",
    "delisted": " had no price for",
    "reopened": " trades again",
}
_MOST_SYMBOLS = 3


@dataclass(frozen=True)
class Incident:
    """Events of one kind and reason, which these strategies all had at these times."""

    strategies: tuple[str, ...]
    kind: str
    reason: str
    times: tuple[np.datetime64, ...]

    @property
    def routine(self) -> bool:
        """Whether it is normal behaviour, and no cause for alarm."""
        return self.kind in _ROUTINE

    @property
    def of_one_symbol(self) -> bool:
        """Whether it is one symbol's leaving a portfolio, or its return."""
        return self.kind in _OF_ONE_SYMBOL

    @property
    def when(self) -> str:
        """The date, or the count and the span."""
        first, last = stamp(self.times[0]), stamp(self.times[-1])
        if len(self.times) == 1:
            return first
        return f"{counted(len(self.times), 'time')} from {first} to {last}"

    def __str__(self) -> str:
        return f"{listed(self.strategies)}, {self.when}: {self.reason}"


def merge(incidents: Iterable[Incident]) -> list[Incident]:
    """One incident for each kind and reason, whichever strategies had it and whenever."""
    alike: defaultdict[tuple[str, str], list[Incident]] = defaultdict(list)
    for incident in incidents:
        alike[incident.kind, incident.reason].append(incident)
    return [
        Incident(
            tuple(name for one in group for name in one.strategies),
            *key,
            tuple(sorted({time for one in group for time in one.times})),
        )
        for key, group in alike.items()
    ]


def by_kind(incidents: Iterable[Incident]) -> list[Incident]:
    """The incidents, with one for all the symbols that left, were delisted or reopened."""
    found: list[Incident] = []
    alike: defaultdict[str, list[Incident]] = defaultdict(list)
    for incident in incidents:
        (alike[incident.kind] if incident.of_one_symbol else found).append(incident)
    for kind, group in alike.items():
        parts = [one.reason.rpartition(_OF_ONE_SYMBOL[kind]) for one in group]
        symbols = list(dict.fromkeys(symbol for symbol, _, _ in parts))
        if len(symbols) > _MOST_SYMBOLS:
            symbols[_MOST_SYMBOLS:] = [f"{len(symbols) - _MOST_SYMBOLS:,} more"]
        reason = f"{'Each of ' * (len(symbols) > 1)}{listed(symbols)}{''.join(parts[0][1:])}"
        strategies = tuple(dict.fromkeys(name for one in group for name in one.strategies))
        times = tuple(sorted({time for one in group for time in one.times}))
        found.append(Incident(strategies, kind, reason, times))
    return sorted(found, key=_serious_first)


def _serious_first(incident: Incident) -> tuple[bool, bool, np.datetime64]:
    return incident.kind != "ruin", incident.routine, incident.times[0]


def gather(runs: Mapping[str, AnyRun]) -> list[Incident]:
    """The serious first, then the oldest."""
    shared: defaultdict[tuple, list[str]] = defaultdict(list)
    for name, run in runs.items():
        times: defaultdict[tuple[str, str], list[np.datetime64]] = defaultdict(list)
        for event in run.events:
            times[event.kind, event.reason].append(event.time)
        for (kind, reason), when in times.items():
            shared[kind, reason, tuple(when)].append(name)
    found = [Incident(tuple(names), *key) for key, names in shared.items()]
    return sorted(found, key=_serious_first)
