"""One channel's packets that have arrived and are not yet scanned."""

from bisect import bisect_right
from operator import attrgetter

from tremord.core.limits import PACKET_OVERHEAD_SAMPLES
from tremord.core.packet import Packet
from tremord.core.times import NS_PER_S

NEVER_NS = -(2**62)
_START = attrgetter("start_ns")
_WORTH_CUTTING_SAMPLES = 4096


class Inbox:
    """Keeps packets in time order, and knows how far they run without a hole."""

    def __init__(self) -> None:
        self.packets: list[Packet] = []
        self.complete_ns = NEVER_NS
        """Nothing before this is still waited for."""
        self.size = 0
        """In samples."""

    def add(self, packet: Packet) -> None:
        index = bisect_right(self.packets, packet.start_ns, key=_START)
        self.packets.insert(index, packet)
        self.size += len(packet.samples) + PACKET_OVERHEAD_SAMPLES
        self._extend_from(index)

    def pass_to(self, time_ns: int) -> None:
        """Stops waiting for anything older."""
        if time_ns > self.complete_ns:
            index = bisect_right(self.packets, self.complete_ns, key=_START)
            self.complete_ns = time_ns
            self._extend_from(index)

    def skip_holes(self, *, begun_before_ns: int, ended_by_ns: int) -> None:
        while self.complete_ns < begun_before_ns:
            index = bisect_right(self.packets, self.complete_ns, key=_START)
            if index == len(self.packets) or self.packets[index].start_ns > ended_by_ns:
                return
            self.pass_to(self.packets[index].start_ns)

    def take(self, until_ns: int) -> list[Packet]:
        """Removes all that is older than `until_ns`, and perhaps a little more."""
        taken = self._remove(0, bisect_right(self.packets, until_ns, key=_START))
        for index, packet in enumerate(taken):
            if len(packet.samples) > _WORTH_CUTTING_SAMPLES:
                head, rest = packet.between(NEVER_NS, until_ns + 1), packet.between(until_ns + 1, -NEVER_NS)
                if head and rest:
                    taken[index] = head
                    self.add(rest)
        return taken

    def drop_after(self, time_ns: int) -> int:
        """Returns the number of packets dropped."""
        return len(self._remove(bisect_right(self.packets, time_ns, key=_START), len(self.packets)))

    def drop_before(self, time_ns: int) -> None:
        self._remove(0, sum(packet.end_ns < time_ns for packet in self.packets))

    def shrink_to(self, size: int) -> int:
        """Drops the oldest packets, and returns their number."""
        excess, count = self.size - size, 0
        while excess > 0:
            excess -= len(self.packets[count].samples) + PACKET_OVERHEAD_SAMPLES
            count += 1
        return len(self._remove(0, count))

    def _remove(self, first: int, stop: int) -> list[Packet]:
        removed = self.packets[first:stop]
        del self.packets[first:stop]
        for packet in removed:
            self.size -= len(packet.samples) + PACKET_OVERHEAD_SAMPLES
        return removed

    def _extend_from(self, first: int) -> None:
        for index in range(first, len(self.packets)):
            packet = self.packets[index]
            if packet.start_ns - self.complete_ns > 0.5 * NS_PER_S / packet.rate_hz:
                return
            self.complete_ns = max(self.complete_ns, packet.end_ns)
