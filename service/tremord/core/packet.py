"""What every source yields."""

from dataclasses import dataclass
from typing import Any

from numpy.typing import NDArray

from tremord.core.times import NS_PER_S


@dataclass(frozen=True, slots=True, eq=False)
class Packet:
    """Evenly spaced samples of one channel: a record, or several whose time stamps run on exactly."""

    stream: str
    """Canonical NET.STA.LOC.CHA."""
    start_ns: int
    rate_hz: float
    samples: NDArray[Any]
    """int32, float32 or float64; not empty, and never a view of memory that will be reused."""

    def time_ns(self, index: int) -> int:
        return self.start_ns + round(index * NS_PER_S / self.rate_hz)

    @property
    def end_ns(self) -> int:
        """When the sample after the last is due."""
        return self.time_ns(len(self.samples))

    def between(self, start_ns: int, end_ns: int) -> "Packet | None":
        """The samples at or after `start_ns` and before `end_ns`, if there are any."""
        first, stop = self._first_at(start_ns), self._first_at(end_ns)
        if first >= stop:
            return None
        return Packet(self.stream, self.time_ns(first), self.rate_hz, self.samples[first:stop])

    def _first_at(self, time_ns: int) -> int:
        # The thousandth of a sample keeps rounding in time stamps from moving a cut.
        index = -((1e-3 - (time_ns - self.start_ns) * self.rate_hz / NS_PER_S) // 1)
        return min(max(int(index), 0), len(self.samples))
