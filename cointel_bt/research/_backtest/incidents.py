"""The events of several runs, gathered so that a thousand alike read as one line."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from cointel_bt._formatting import counted, listed
from cointel_bt._text import stamp
from cointel_bt.engines._run import Run

# A fit without reversion, or finite differences in place of the network: neither is a failure.
_ROUTINE = ("no_reversion", "solver_fallback")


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


def gather(runs: Mapping[str, Run]) -> list[Incident]:
    """The serious first, then the oldest."""
    shared: defaultdict[tuple, list[str]] = defaultdict(list)
    for name, run in runs.items():
        times: defaultdict[tuple[str, str], list[np.datetime64]] = defaultdict(list)
        for event in run.events:
            times[event.kind, event.reason].append(event.time)
        for (kind, reason), when in times.items():
            shared[kind, reason, tuple(when)].append(name)
    found = [Incident(tuple(names), *key) for key, names in shared.items()]
    return sorted(found, key=lambda one: (one.kind != "ruin", one.routine, one.times[0]))
