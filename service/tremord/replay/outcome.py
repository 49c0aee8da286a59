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


def faults_by_kind(log: FaultLog) -> Counter[str]:
    counts: Counter[str] = Counter()
    for (kind, _), count in log.counts.items():
        counts[kind] += count
    return counts
