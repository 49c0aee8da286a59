"""Turns a detector's transitions into messages, and gathers the evidence for each alarm."""

from dataclasses import asdict

import numpy as np

from tremord.alarms.evidence import Evidence, Report, Signal
from tremord.alarms.ground_motion import settling_ns
from tremord.alarms.loudest import Loudest
from tremord.alarms.writer import MessageWriter
from tremord.core.packet import Packet
from tremord.core.state import State
from tremord.core.times import NS_PER_S
from tremord.detection.engine import Plan, Trace, Transition
from tremord.timeline.timeline import Timeline

_EVIDENCE_SAMPLES = 4_000_000


class Lifecycle:
    def __init__(self, plan: Plan, timeline: Timeline, reach_ns: int) -> None:
        """`reach_ns` is how far the timeline reads past the samples that it hands on."""
        self._plan = plan
        self._timeline = timeline
        window_s, max_delay_s = plan.window / plan.rate_hz, plan.max_delay / plan.rate_hz
        self._before_ns = round((max_delay_s + max(2 * window_s, 3.0)) * NS_PER_S)
        self._memory_ns = 2 * self._before_ns + round(2 * window_s * NS_PER_S)
        self._longest_ns = self._memory_ns + round(min(max(30 * window_s, 10), 120) * NS_PER_S)
        self._traces: list[Trace] = []
        self._writer = MessageWriter(plan.config.name, reach_ns)
        self._span_ns: tuple[int, int] | None = None
        """What the open alarm's evidence may cover."""
        self._packets: tuple[Packet, ...] | None = None
        """The open alarm's samples, once it has outlasted that span."""
        self._trace: Trace | None = None
        self._loudest: Loudest | None = None
        """What is kept of the samples after that span."""

    def follow(self, transitions: list[Transition], trace: Trace | None) -> list[Report]:
        """Call after each frame, while the timeline still holds its raw samples."""
        if trace is not None and len(trace.time_ns):
            self._traces.append(trace)
        reports = list(map(self._report, transitions, [*transitions[1:], None]))
        keep_from_ns = self._timeline.scanned_ns - self._memory_ns
        if self._loudest:
            self._loudest.search_to(keep_from_ns, self._timeline)
        if self._span_ns and self._packets is None:
            if keep_from_ns > self._span_ns[1]:
                self._packets, self._trace = self._gather(*self._span_ns)
            else:
                keep_from_ns = min(keep_from_ns, self._span_ns[0])
        if self._loudest:
            keep_from_ns = min(keep_from_ns, self._loudest.needs_from_ns)
        self._timeline.keep_from_ns = keep_from_ns
        while self._traces and self._traces[0].time_ns[-1] < keep_from_ns:
            del self._traces[0]
        return reports

    def _report(self, transition: Transition, following: Transition | None) -> Report:
        if transition.state == "start":
            first_ns = max(transition.onset_ns - self._before_ns, transition.time_ns - self._memory_ns)
            rate_hz = sum(channel.rate_hz for channel in self._timeline.channels.values() if channel.runs)
            affordable_ns = 2 ** int(np.log2(_EVIDENCE_SAMPLES / rate_hz * NS_PER_S))
            self._span_ns = (first_ns, first_ns + min(self._longest_ns, max(affordable_ns, self._memory_ns)))
            self._loudest = self._loudest_after(self._span_ns[1])
            lead_ns = max(first_ns, transition.onset_ns - settling_ns(self._plan.band_hz))
            packets = self._timeline.raw(lead_ns, transition.time_ns)
            signal = Signal(packets, self._plan.band_hz, transition.time_ns)
            return Report(self._writer.write(transition), signal=signal)
        evidence = self.evidence_so_far(transition.time_ns)
        signal = self._whole_signal(transition, following, evidence.packets if evidence else ())
        self._span_ns = self._packets = self._trace = self._loudest = None
        return Report(self._writer.write(transition), evidence, transition.common_source, signal)

    def _loudest_after(self, time_ns: int) -> Loudest:
        return Loudest(self._plan.band_hz, time_ns, block_ns=self._before_ns)

    def _whole_signal(
        self, end: Transition, following: Transition | None, packets: tuple[Packet, ...]
    ) -> Signal:
        until_ns = end.time_ns
        if end.end_ns is not None:
            # The farthest station has its peak after the end.
            until_ns = min(until_ns, end.end_ns + self._before_ns)
        if following and following.time_ns == end.time_ns:
            # It was ended by the next alarm, whose signal is not its own.
            until_ns = min(until_ns, following.onset_ns)
        if self._loudest and self._span_ns and until_ns > self._span_ns[1]:
            packets += self._loudest.packets(until_ns, self._timeline)
        return Signal(packets, self._plan.band_hz, until_ns)

    def evidence_so_far(self, until_ns: int = 2**62) -> Evidence | None:
        """Of the open alarm, if there is one."""
        if self._span_ns is None:
            return None
        packets, trace = self._packets, self._trace
        if packets is None or trace is None:
            packets, trace = self._gather(self._span_ns[0], min(self._span_ns[1], until_ns))
        return Evidence(packets, self._plan.band_hz, self._plan.max_delay / self._plan.rate_hz, trace)

    def _gather(self, start_ns: int, end_ns: int) -> tuple[tuple[Packet, ...], Trace]:
        return self._timeline.raw(start_ns, end_ns), Trace.joined(self._traces).between(start_ns, end_ns)

    def snapshot(self) -> State:
        return {
            "traces": asdict(Trace.joined(self._traces)),
            **self._writer.snapshot(),
            "span_ns": self._span_ns and list(self._span_ns),
            "packets": None if self._packets is None else [asdict(packet) for packet in self._packets],
            "trace": self._trace and asdict(self._trace),
            "loudest": self._loudest and self._loudest.snapshot(),
        }

    def restore(self, state: State) -> None:
        trace = Trace(**state["traces"])
        self._traces = [trace] if len(trace.time_ns) else []
        self._writer.restore(state)
        self._span_ns = state["span_ns"] and tuple(state["span_ns"])
        if self._span_ns:
            self._loudest = self._loudest_after(self._span_ns[1])
            # Older checkpoints have none.
            if state.get("loudest"):
                self._loudest.restore(state["loudest"])
        if state["packets"] is not None:
            self._packets = tuple(Packet(**packet) for packet in state["packets"])
            self._trace = Trace(**state["trace"])
