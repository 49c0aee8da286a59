"""An unbroken stretch of one channel's raw samples."""

from collections.abc import Iterator
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from tremord.core.packet import Packet
from tremord.core.state import State
from tremord.core.times import NS_PER_S

_SLIP_SAMPLES = 0.05
"""Time stamps are rounded, so a smaller disagreement with the running count of samples is ignored."""


class Anchor(NamedTuple):
    """From this sample on, times are counted from this stamp."""

    sample: int
    time_ns: int
    rate_hz: float

    def time_of(self, sample: int) -> int:
        return self.time_ns + round((sample - self.sample) * NS_PER_S / self.rate_hz)


class Run:
    """Follows the time stamps, so a clock that is slightly off its stated rate never slips."""

    def __init__(self, anchors: list[Anchor], samples: NDArray[np.generic]) -> None:
        self.anchors = anchors
        """Their sample numbers index `samples`; the first may be negative."""
        self.dtype = samples.dtype
        self._parts = [samples.astype(np.float64)]
        self._length = len(samples)
        self.end_ns = anchors[-1].time_of(self._length)

    @classmethod
    def of(cls, packet: Packet) -> Self:
        return cls([Anchor(0, packet.start_ns, packet.rate_hz)], packet.samples)

    @property
    def samples(self) -> NDArray[np.float64]:
        if len(self._parts) > 1:
            self._parts = [np.concatenate(self._parts, dtype=np.float64)]
        return self._parts[0]

    def extend(self, packet: Packet) -> None:
        slip_samples = abs(packet.start_ns - self.end_ns) * packet.rate_hz / NS_PER_S
        if slip_samples > _SLIP_SAMPLES or packet.rate_hz != self.anchors[-1].rate_hz:
            self.anchors.append(Anchor(self._length, packet.start_ns, packet.rate_hz))
        if packet.samples.dtype != self.dtype:
            self.dtype = np.dtype(np.float64)
        self._parts.append(packet.samples)
        self._length += len(packet.samples)
        self.end_ns = self.anchors[-1].time_of(self._length)

    def contradicts(self, packet: Packet) -> bool:
        """Whether a packet that overlaps the end of the run holds other samples than the run does."""
        first = self._length - round((self.end_ns - packet.start_ns) * packet.rate_hz / NS_PER_S)
        if first < 0:
            return False
        held = self.samples[first : first + len(packet.samples)]
        return not np.array_equal(held, packet.samples[: len(held)], equal_nan=True)

    def spans(self) -> Iterator[tuple[Anchor, int]]:
        """Each anchor, with the time at which the next takes over."""
        ends_ns = [anchor.time_ns for anchor in self.anchors[1:]]
        return zip(self.anchors, [*ends_ns, self.end_ns], strict=True)

    def forget_before(self, time_ns: int) -> None:
        while len(self.anchors) > 1 and self.anchors[1].time_ns <= time_ns:
            del self.anchors[0]
        anchor = self.anchors[0]
        count = anchor.sample + int((time_ns - anchor.time_ns) * anchor.rate_hz / NS_PER_S) - 1
        count = min(count, self._length - 1)
        if count > 0:
            self._parts = [self.samples[count:]]
            self._length -= count
            self.anchors = [anchor._replace(sample=anchor.sample - count) for anchor in self.anchors]

    def cut(self, stream: str, start_ns: int, end_ns: int) -> Packet | None:
        """The samples between two times, as they came."""
        anchor = next((anchor for anchor, until_ns in self.spans() if until_ns > start_ns), self.anchors[-1])
        first, stop = (
            anchor.sample + int(np.ceil((time_ns - anchor.time_ns) * anchor.rate_hz / NS_PER_S - 1e-3))
            for time_ns in (start_ns, end_ns)
        )
        first, stop = max(first, 0), min(stop, self._length)
        if first >= stop:
            return None
        return Packet(
            stream, anchor.time_of(first), anchor.rate_hz, self.samples[first:stop].astype(self.dtype)
        )

    def snapshot(self) -> State:
        return {
            "anchors": [list(anchor) for anchor in self.anchors],
            "samples": self.samples.astype(self.dtype),
        }

    @classmethod
    def restored(cls, state: State) -> Self:
        return cls([Anchor(*anchor) for anchor in state["anchors"]], state["samples"])
