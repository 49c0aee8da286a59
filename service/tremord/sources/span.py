"""What a source of recordings holds, and how it is read."""

import hashlib
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Protocol

from tremord.core.faults import FaultLog
from tremord.core.packet import Packet
from tremord.core.times import NS_PER_S
from tremord.stations.site import Entry

LONG_GAP_NS = 600 * NS_PER_S
EARLIEST_NS, LATEST_NS = -(2**63) + 2**60, 2**63 - 2**60
"""Stand for "no limit", with room for arithmetic in 64 bits."""

Batch = tuple[list[Packet], int]
"""Packets in order of their start, and the time before which nothing more will come."""


@dataclass(frozen=True)
class Span:
    """A stretch of one stream at one rate. A gap of over ten minutes, or a wild stamp, starts another."""

    stream: str
    rate_hz: float
    start_ns: int
    end_ns: int
    completeness: float = field(default=1.0, compare=False, repr=False)
    """The share of it that has samples, as far as is known. A triggered channel's is small."""

    @property
    def recorded_ns(self) -> float:
        return self.completeness * (self.end_ns - self.start_ns)


class Recordings(Protocol):
    """Picklable, so that a worker on another machine can be sent one."""

    def spans(self) -> list[Span]: ...

    def positions(self) -> list[Entry]:
        """The coordinates that the files' own headers hold."""
        ...

    def fingerprint(self) -> str:
        """Changes when the recordings do, as far as can be told without reading them."""
        ...

    def read(self, start_ns: int | None, end_ns: int | None, faults: FaultLog) -> Iterator[Batch]:
        """The samples from `start_ns` up to `end_ns`, a few million at a time. Empty time is skipped."""
        ...


@dataclass(frozen=True)
class Period:
    start_ns: int = EARLIEST_NS
    end_ns: int = LATEST_NS

    def within(self, start_ns: int | None, end_ns: int | None) -> "Period":
        return Period(
            self.start_ns if start_ns is None else max(start_ns, self.start_ns),
            self.end_ns if end_ns is None else min(end_ns, self.end_ns),
        )

    def clip(self, spans: Iterable[Span]) -> list[Span]:
        clipped = ((span, self.within(span.start_ns, span.end_ns)) for span in spans)
        return [
            replace(span, start_ns=part.start_ns, end_ns=part.end_ns)
            for span, part in clipped
            if part.start_ns < part.end_ns
        ]

    def trim(self, batches: Iterable[Batch]) -> Iterator[Batch]:
        for packets, complete_ns in batches:
            parts = (packet.between(self.start_ns, self.end_ns) for packet in packets)
            if kept := [part for part in parts if part]:
                yield kept, min(max(complete_ns, self.start_ns), self.end_ns)


def fingerprint_files(paths: Iterable[Path]) -> str:
    digest = hashlib.sha256()
    for path in paths:
        with suppress(OSError):  # a file that has gone changes the result by its absence
            status = path.stat()
            digest.update(ascii((str(path), status.st_size, status.st_mtime_ns)).encode())
    return digest.hexdigest()


def covered_ns(spans: Iterable[Span]) -> int:
    """The time that lies in at least one of them."""
    total_ns = 0
    reached_ns = EARLIEST_NS
    for span in sorted(spans, key=lambda span: span.start_ns):
        total_ns += max(span.end_ns - max(span.start_ns, reached_ns), 0)
        reached_ns = max(reached_ns, span.end_ns)
    return total_ns


def merge_spans(spans: Iterable[Span]) -> list[Span]:
    """Sorted by stream and time. Rates that differ only by a clock's drift count as one."""
    merged: list[Span] = []
    for span in sorted(spans, key=lambda span: (span.stream, span.start_ns)):
        last = merged[-1] if merged else None
        if (
            last
            and last.stream == span.stream
            and abs(span.rate_hz / last.rate_hz - 1) < 1e-3
            and span.start_ns - last.end_ns <= LONG_GAP_NS
        ):
            end_ns = max(last.end_ns, span.end_ns)
            completeness = min((last.recorded_ns + span.recorded_ns) / (end_ns - last.start_ns), 1)
            merged[-1] = replace(last, end_ns=end_ns, completeness=completeness)
        else:
            merged.append(span)
    return merged
