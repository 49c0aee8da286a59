"""Which detector scans next, when more have data than there are threads.

Stations end their records at much the same moments, so many detectors want a turn at once. The order changes
only how soon an alarm is out, and never what is found.
"""

import math
import threading
import time
from collections.abc import Callable, Iterable
from concurrent.futures import Executor
from typing import Any, NamedTuple

from numpy.typing import NDArray

from tremord.core.compiled import kernel
from tremord.core.limits import MAX_CHANNELS
from tremord.core.packet import Packet

LONGEST_PASSED_OVER_S = 1.0
_RISE = 1.5
_MEMORY_PACKETS = 10
"""A channel has risen when a packet is `_RISE` times as rough as the mean of about this many before."""
SHAKEN_S = 2.0
"""Two channels' rises count together for this long. All three were tried only on `benchmarks.live`."""


class _Request(NamedTuple):
    asked_s: float
    turn: Callable[[], None]
    is_urgent: Callable[[], bool]


class Turns:
    """Urgent turns go first, unless another has waited too long. Otherwise they go in the order asked."""

    def __init__(self, pool: Executor, clock_s: Callable[[], float] = time.monotonic) -> None:
        self._pool = pool
        self._clock_s = clock_s
        self._lock = threading.Lock()
        self._waiting: list[_Request] = []

    def request(self, turn: Callable[[], None], is_urgent: Callable[[], bool]) -> None:
        """From any thread. `is_urgent` is asked while the turn waits, as more packets may come meanwhile."""
        with self._lock:
            self._waiting.append(_Request(self._clock_s(), turn, is_urgent))
        self._pool.submit(self._take_next)

    def _take_next(self) -> None:
        with self._lock:
            place = 0
            if self._clock_s() - self._waiting[0].asked_s < LONGEST_PASSED_OVER_S:
                place = next((index for index, each in enumerate(self._waiting) if each.is_urgent()), 0)
            request = self._waiting.pop(place)
        request.turn()


class Shaking:
    """Guesses from raw packets that a detector is about to alarm: two of its channels have just risen."""

    def __init__(self, clock_s: Callable[[], float]) -> None:
        self._clock_s = clock_s
        self._usual_roughness: dict[str, float] = {}
        self._last_risen_stream = ""
        self._last_rise_s = -math.inf
        self._shaken_until_s = -math.inf

    def is_shaken(self) -> bool:
        return self._clock_s() < self._shaken_until_s

    def note(self, packets: Iterable[Packet]) -> None:
        for packet in packets:
            if not self._has_risen(packet):
                continue
            if packet.stream != self._last_risen_stream:
                self._shaken_until_s = self._last_rise_s + SHAKEN_S
            self._last_risen_stream = packet.stream
            self._last_rise_s = self._clock_s()

    def _has_risen(self, packet: Packet) -> bool:
        roughness = _roughness(packet.samples)
        has_room = packet.stream in self._usual_roughness or len(self._usual_roughness) < MAX_CHANNELS
        if not has_room or not math.isfinite(roughness):
            return False
        usual = self._usual_roughness.get(packet.stream, roughness)
        self._usual_roughness[packet.stream] = usual + (roughness - usual) / _MEMORY_PACKETS
        return roughness > _RISE * usual


@kernel
def _roughness(samples: NDArray[Any]) -> float:
    """The mean of |x[i] − x[i − 1]| over `samples[i]`, in counts. Offsets and microseisms hardly count."""
    total = 0.0
    for index in range(1, len(samples)):
        total += abs(1.0 * samples[index] - samples[index - 1])
    return total / max(len(samples) - 1, 1)
