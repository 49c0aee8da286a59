"""Keeps each channel's loudest moment in an alarm that has outlasted its evidence."""

from dataclasses import asdict, replace

import numpy as np

from tremord.alarms.ground_motion import band_passed, settling_ns
from tremord.core.packet import Packet
from tremord.core.state import State
from tremord.timeline.timeline import Timeline


class Loudest:
    """Searches blocks of one length from `start_ns` on, so how the frames were cut changes nothing."""

    def __init__(self, band_hz: tuple[float, float], start_ns: int, block_ns: int) -> None:
        self._band_hz = band_hz
        self._block_ns = block_ns
        self._settling_ns = settling_ns(band_hz)
        self._searched_ns = start_ns
        self._peaks: dict[str, float] = {}
        """In counts, by stream."""
        self._excerpts: dict[str, Packet] = {}
        """The raw samples around each peak, so that the response can be taken out later."""

    @property
    def needs_from_ns(self) -> int:
        return self._searched_ns - 2 * self._settling_ns

    def search_to(self, time_ns: int, timeline: Timeline) -> None:
        while self._searched_ns + self._block_ns <= time_ns:
            for packet in timeline.raw(self.needs_from_ns, self._searched_ns + self._block_ns):
                self._search(packet)
            self._searched_ns += self._block_ns

    def packets(self, until_ns: int, timeline: Timeline) -> tuple[Packet, ...]:
        """The excerpts, and all that has not been searched yet."""
        return (*self._excerpts.values(), *timeline.raw(self.needs_from_ns, until_ns))

    def _search(self, packet: Packet) -> None:
        motion = band_passed(packet, self._band_hz)
        settled = motion.between(packet.start_ns + self._settling_ns, packet.end_ns)
        if settled is None:
            return
        index = int(np.abs(settled.samples).argmax())
        peak = abs(float(settled.samples[index]))
        peak_ns = settled.time_ns(index)
        excerpt = packet.between(peak_ns - 2 * self._settling_ns, peak_ns + self._settling_ns)
        if excerpt and peak > self._peaks.get(packet.stream, 0):
            self._peaks[packet.stream] = peak
            self._excerpts[packet.stream] = replace(excerpt, samples=excerpt.samples.copy())

    def snapshot(self) -> State:
        return {
            "searched_ns": self._searched_ns,
            "peaks": dict(self._peaks),
            "excerpts": [asdict(packet) for packet in self._excerpts.values()],
        }

    def restore(self, state: State) -> None:
        self._searched_ns = state["searched_ns"]
        self._peaks = dict(state["peaks"])
        self._excerpts = {packet["stream"]: Packet(**packet) for packet in state["excerpts"]}
