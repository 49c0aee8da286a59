"""One channel, from packets in any order to samples on the grid."""

import numpy as np
from numpy.typing import NDArray

from tremord.core.faults import FaultLog
from tremord.core.packet import Packet
from tremord.core.state import State
from tremord.core.times import NS_PER_S
from tremord.timeline.inbox import NEVER_NS, Inbox
from tremord.timeline.resampling import resampler_for
from tremord.timeline.run import Run


class Channel:
    def __init__(self, stream: str, rate_hz: float, faults: FaultLog) -> None:
        self.stream = stream
        self.rate_hz = rate_hz
        self.inbox = Inbox()
        self.runs: list[Run] = []
        """The recent past, in order."""
        self.latest_ns = NEVER_NS
        """The end of the newest packet."""
        self.record_s = 0.0
        """How long the longer of its recent records were."""
        self.gaps = 0
        self._scanned_ns = NEVER_NS
        self._torn = False
        self._faults = faults

    def add(self, packet: Packet) -> None:
        end_ns = packet.end_ns
        self.rate_hz = packet.rate_hz
        self.latest_ns = max(self.latest_ns, end_ns)
        self.record_s = max(len(packet.samples) / packet.rate_hz, 0.9 * self.record_s)
        if end_ns > self._scanned_ns:
            self.inbox.add(packet)
            return
        self.inbox.pass_to(end_ns)
        if (
            not self.runs
            or end_ns > self.runs[-1].end_ns
            or packet.start_ns < self._scanned_ns - 60 * NS_PER_S
        ):
            self._note("late", "data came after its time had been scanned; check its latency and its clock")
        else:
            self._join(packet)

    def drop_after(self, time_ns: int) -> None:
        if dropped := self.inbox.drop_after(time_ns):
            self._note("clock", "its time stamps are over a day ahead of the other stations'", dropped)
        ends_ns = [packet.end_ns for packet in self.inbox.packets[-1:]]
        self.latest_ns = max([*ends_ns, min(self.inbox.complete_ns, time_ns)])

    def before(self, time_ns: int, count: int) -> list[Packet]:
        """About that many samples up to the scanned time; or before any scan, up to any time."""
        start_ns = time_ns - round(count * NS_PER_S / self.rate_hz)
        if self.runs:
            parts = [run.cut(self.stream, start_ns, time_ns) for run in self.runs]
        else:
            parts = [packet.between(start_ns, time_ns) for packet in self.inbox.packets]
        return [part for part in parts if part]

    def reach_ns(self, period_ns: int) -> int:
        return resampler_for(self.rate_hz, period_ns).reach_ns

    def render(self, first: int, period_ns: int, out: NDArray[np.float32], keep_from_ns: int) -> None:
        """Writes the change over each grid period from `first` on, where there is data."""
        stop = first + len(out)
        resampler = resampler_for(self.rate_hz, period_ns)
        self._forget_before(min(keep_from_ns, first * period_ns - resampler.context_ns))
        self._scanned_ns = stop * period_ns
        for packet in self.inbox.take(self._scanned_ns + resampler.reach_ns):
            self._join(packet)
        for run in self.runs:
            for anchor, until_ns in run.spans():
                begin, end = max(-(-anchor.time_ns // period_ns), first), min(-(-until_ns // period_ns), stop)
                if begin < end:
                    glitches, dead_samples = resampler_for(anchor.rate_hz, period_ns).render(
                        run.samples, anchor, begin, out[begin - first : end - first]
                    )
                    if glitches:
                        self._note("glitch", "spikes or steps were taken out", glitches)
                    if dead_samples:
                        self._note(
                            "dead",
                            "constant, filled-in or non-finite samples are treated as a gap",
                            dead_samples,
                        )

    def _join(self, packet: Packet) -> None:
        if not self.runs:
            self.runs.append(Run.of(packet))
            return
        run = self.runs[-1]
        half_sample_ns = round(0.5 * NS_PER_S / packet.rate_hz)
        if packet.start_ns < run.end_ns - half_sample_ns:
            if run.contradicts(packet):
                # What follows does not continue the waveform, and after a leap second that is so on
                # every station at once.
                self._torn = True
                self._note("clock", "records with different samples overlap; its clock stepped back")
            else:
                self._note("duplicate", "data came twice; the first copy is used")
            rest = packet.between(run.end_ns - half_sample_ns, -NEVER_NS)
            if rest is None:
                return
            packet = rest
        if packet.start_ns > run.end_ns + half_sample_ns:
            self.gaps += 1
            self._note("gap", f"a gap of {(packet.start_ns - run.end_ns) / NS_PER_S:.3g} s")
        elif abs(packet.rate_hz / run.anchors[-1].rate_hz - 1) > 0.01:
            self._note("rate", f"its rate changed to {packet.rate_hz:g} Hz")
        elif not self._torn:
            run.extend(packet)
            return
        self._torn = False
        self.runs.append(Run.of(packet))

    def _forget_before(self, time_ns: int) -> None:
        while len(self.runs) > 1 and self.runs[0].end_ns < time_ns:
            del self.runs[0]
        if self.runs:
            self.runs[0].forget_before(time_ns)

    def _note(self, kind: str, message: str, count: int = 1) -> None:
        self._faults.note(kind, self.stream, message, count)

    def snapshot(self) -> State:
        """Without the inbox: the source sends that again."""
        return {
            "rate_hz": self.rate_hz,
            "record_s": self.record_s,
            "gaps": self.gaps,
            "scanned_ns": self._scanned_ns,
            "torn": self._torn,
            "runs": [run.snapshot() for run in self.runs],
        }

    def restore(self, state: State) -> None:
        self.record_s, self.gaps = state["record_s"], state["gaps"]
        self._scanned_ns, self._torn = state["scanned_ns"], state["torn"]
        self.runs = [Run.restored(run) for run in state["runs"]]
        if self.runs:
            self.latest_ns = self.runs[-1].end_ns
            self.inbox.pass_to(self.latest_ns)
