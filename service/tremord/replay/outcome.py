"""What a replay scanned, so that "no alarms" can be told from "nothing was watched"."""

from collections import Counter
from dataclasses import dataclass, field

from tremord.core.faults import FaultLog


@dataclass
class Outcome:
    """One detector's."""

    alarms: int = 0
    watched_s: float = 0.0
    """Neither warming up nor blind."""
    silence: str | None = None
    """Why it never got to watch."""
    faults: Counter[str] = field(default_factory=Counter)
    watched_ns: list[tuple[int, int]] = field(default_factory=list)
    """The start and end of each stretch of `watched_s`."""


def add_stretch(stretches_ns: list[tuple[int, int]], start_ns: int, end_ns: int) -> None:
    """Joins it to the last, if it follows on."""
    if stretches_ns and start_ns <= stretches_ns[-1][1]:
        start_ns = stretches_ns.pop()[0]
    stretches_ns.append((start_ns, end_ns))


def faults_by_kind(log: FaultLog) -> Counter[str]:
    counts: Counter[str] = Counter()
    for (kind, _), count in log.counts.items():
        counts[kind] += count
    return counts
