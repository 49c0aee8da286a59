"""Joins the findings of one detector's pieces, so that no alarm is lost or doubled where they meet.

Two pieces have learned from different noise, so they can disagree on an alarm's onset, and so on its id.
Cutting both at the seam would lose or double such an alarm. Instead the earlier piece, which has the longer
history, has the say for as far as it scanned, and the later one adds only what that leaves open.
"""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

from tremord.alarms.message import Alarm
from tremord.core.times import to_ns
from tremord.replay.pieces import Findings
from tremord.sources.span import EARLIEST_NS


class _Episode(NamedTuple):
    start: Alarm
    end: Alarm

    @property
    def onset_ns(self) -> int:
        return to_ns(self.start.onset)

    @property
    def end_ns(self) -> int:
        return to_ns(self.end.end or self.end.time)

    @property
    def closed_ns(self) -> int:
        return to_ns(self.end.time)

    def overlaps(self, other: "_Episode") -> bool:
        # In a swarm one alarm can begin just as another ends, and those are two.
        shares_time = self.onset_ns < other.end_ns and other.onset_ns < self.end_ns
        return shares_time or self.onset_ns == other.onset_ns

    def continued_by(self, other: "_Episode") -> "_Episode":
        strongest = max(self.end, other.end, key=lambda alarm: alarm.peak or 0)
        update = {"time": other.end.time, "end": other.end.end}
        update |= strongest.model_dump(include={"peak", "noise_rate_per_day"})
        return _Episode(self.start, self.end.model_copy(update=update))


def join(pieces: Iterable[Findings]) -> Iterator[Alarm]:
    """Takes the pieces in order, and gives start and end messages in order."""
    held: list[_Episode] = []
    decided_ns = stop_ns = EARLIEST_NS
    for findings in pieces:
        while held and held[0].closed_ns < findings.piece.lead_in_ns:
            yield from held.pop(0)
        new = []
        for episode in (_Episode(*messages) for messages in findings.episodes):
            if episode.closed_ns <= decided_ns:
                continue
            twins = [index for index, earlier in enumerate(held) if earlier.overlaps(episode)]
            if not twins:
                new.append(episode)
            elif episode.closed_ns > stop_ns and episode.end_ns > held[twins[-1]].end_ns:
                # It runs on into time that no earlier piece scanned, where it may hold further events.
                held[twins[-1]] = held[twins[-1]].continued_by(episode)
        held = sorted(held + new, key=lambda episode: episode.onset_ns)
        decided_ns = max(decided_ns, findings.decided_ns)
        stop_ns = max(stop_ns, findings.stop_ns)
    for episode in held:
        yield from episode
