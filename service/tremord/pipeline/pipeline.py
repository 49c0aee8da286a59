"""Drives one detector's stages. Live and replay both run this."""

import logging
import math
from collections.abc import Callable
from functools import lru_cache

from tremord.alarms.evidence import Evidence, Report
from tremord.config.models import DetectorConfig
from tremord.core.errors import UserError
from tremord.core.faults import FaultLog
from tremord.core.limits import BACKLOG_SAMPLES, MAX_RATE_HZ
from tremord.core.packet import Packet
from tremord.core.state import State, UnfitStateError
from tremord.core.status import DetectorStatus
from tremord.core.streams import Selection
from tremord.core.times import NS_PER_S
from tremord.detection.assembly import make_engine
from tremord.detection.engine import Plan, Reading, Trace
from tremord.detection.families.library import Library
from tremord.detection.plan import site_of, too_slow
from tremord.detection.presets import preset_of
from tremord.pipeline.diagnosis import Diagnosis
from tremord.pipeline.inheritance import Inheritance, load_taught
from tremord.pipeline.stages import EngineFactory, Stages, build_stages, learning_settings
from tremord.stations.inventory import Inventory
from tremord.timeline.frames import Frames, carries_band
from tremord.timeline.inbox import NEVER_NS
from tremord.timeline.timeline import ROLL_CALL_NS, Timeline
from tremord.timeline.twins import IN_A_NETWORK, IN_AN_ARRAY
from tremord.timeline.waiting import WaitPolicy

_log = logging.getLogger("tremord")
_RECENT_NS = 60 * NS_PER_S
_REMEMBERED_STREAMS = 65_536
_ROOM_MADE = 0.9
"""A full backlog is scanned down to this share, so that it is not full again at the next packet."""


class Pipeline:
    """For one thread at a time."""

    def __init__(
        self,
        config: DetectorConfig,
        inventory: Inventory | None = None,
        *,
        keep_trace: bool = False,
        backlog_samples: int = BACKLOG_SAMPLES,
        engine_for: EngineFactory = make_engine,
        on_frames: Callable[[Plan, Frames], None] | None = None,
        inheritance: Inheritance | None = None,
    ) -> None:
        """`on_frames` sees the cleaned samples as they are scanned, and must not change them."""
        self.inheritance = inheritance or Inheritance(config, load_taught(config))
        self.on_frames = on_frames
        self.on_trace: Callable[[Trace], None] | None = None
        self.config = config
        self.inventory = inventory
        self.faults = FaultLog(config.name)
        if config.guard and not preset_of(config).is_published:
            _log.warning("%s: guard has no effect on the %s preset", config.name, config.preset)
        self._selection = Selection.of(config)
        # With a hundred detectors, matching every packet against every pattern would rival the scan.
        self._is_selected = lru_cache(_REMEMBERED_STREAMS)(self._selection.__contains__)
        self._timeline = Timeline(site_of(config), self.faults)
        self._timeline.twins.inventory = inventory
        self._timeline.twins.one_place = IN_AN_ARRAY if preset_of(config).aligns_waveforms else IN_A_NETWORK
        self._waiting = WaitPolicy(config.max_wait_s)
        self._backlog_samples = backlog_samples
        self._engine_for = engine_for
        self._stages: Stages | None = None
        self._traces: list[Trace] | None = [] if keep_trace else None
        self._unusable: str | None = None
        """Why the first channel that was left out is of no use."""
        self._has_watched = False
        self._network_ns = NEVER_NS
        self._now_s = self._moved_s = self._newcomer_s = math.nan
        """On the caller's clock: now, when network time last moved, and when a channel last appeared."""

    @property
    def awaited_stream(self) -> str | None:
        """Until this one sends or is given up on, `advance` can scan nothing more."""
        return self._waiting.awaited_stream

    @property
    def library(self) -> Library | None:
        return self._stages.engine.library if self._stages else None

    def accepts(self, stream: str) -> bool:
        return self._is_selected(stream)

    def add(self, packet: Packet, received_s: float | None = None) -> None:
        """`received_s` is on any monotonic clock. Without one, the network's own time is the clock."""
        if not self.accepts(packet.stream):
            return None
        band_hz = self._stages.plan.band_hz if self._stages else self.config.band_hz
        if band_hz and not carries_band(packet.rate_hz, band_hz):
            return self._leave_out(packet.stream, too_slow(packet.stream, packet.rate_hz, band_hz))
        if packet.rate_hz > MAX_RATE_HZ:
            problem = (
                f"{packet.stream} is sampled at {packet.rate_hz:g} Hz, above the limit of {MAX_RATE_HZ:g}"
            )
            return self._leave_out(packet.stream, f"{problem}; leave the channel out of streams")
        if self._timeline.add(packet):
            self._newcomer_s = math.nan
        if packet.stream in self._timeline.channels:
            clock_s = self._network_ns / NS_PER_S if received_s is None else received_s
            self._waiting.heard(packet.stream, packet.end_ns, clock_s)
        return None

    def _leave_out(self, stream: str, problem: str) -> None:
        self.faults.note("unusable", stream, problem)
        self._unusable = self._unusable or problem

    def advance(self, now_s: float | None = None) -> list[Report]:
        """Live: scans what is complete, or has been waited for long enough."""
        timeline = self._timeline
        network_ns = timeline.network_ns(self._stages.plan.min_stations if self._stages else 2)
        self._now_s = network_ns / NS_PER_S if now_s is None else now_s
        if network_ns > self._network_ns or math.isnan(self._moved_s):
            self._moved_s = self._now_s
            if self._stages and network_ns > timeline.scanned_ns > self._network_ns - _RECENT_NS:
                timeline.drop_far_future(network_ns)
        self._network_ns = network_ns
        if math.isnan(self._newcomer_s):
            self._newcomer_s = self._now_s
        full = timeline.backlog() > self._backlog_samples
        if self._stages is None and (full or self._now_s - self._newcomer_s >= self.config.max_wait_s):
            self._begin(network_ns)
        reports = []
        if self._stages:
            period_ns, channels = timeline.grid.period_ns, timeline.channels.values()
            horizon_ns = self._waiting.horizon_ns(
                channels, period_ns, timeline.scanned_ns, network_ns, self._now_s
            )
            scanned_ns = timeline.scanned_ns
            reports = self._scan(self._stages, horizon_ns)
            if scanned_ns < timeline.scanned_ns < network_ns - _RECENT_NS:
                # In a backlog, the stations in front are held back while the others catch up.
                self._moved_s = self._now_s
            if full and timeline.backlog() > self._backlog_samples:
                reports += self._make_room(self._stages, network_ns)
        if full and timeline.backlog() > self._backlog_samples:
            timeline.shed(self._backlog_samples // 2)
        return reports

    def _make_room(self, stages: Stages, network_ns: int) -> list[Report]:
        """Stops waiting for holes, and then for as few stations as will do, the slowest first."""
        timeline = self._timeline
        reports = []
        ahead = [each for each in timeline.channels.values() if each.latest_ns > timeline.scanned_ns]
        passed = None
        for channel in sorted(ahead, key=lambda each: each.latest_ns):
            if passed:
                self.faults.note("backlog", passed.stream, "the backlog is full; going on without it")
            reports += self._scan(stages, min(channel.latest_ns, network_ns) - self._reach_ns())
            if channel.latest_ns >= network_ns or timeline.backlog() <= _ROOM_MADE * self._backlog_samples:
                break
            passed = channel
        return reports

    def advance_to(self, time_ns: int) -> list[Report]:
        """Replay: the caller promises that nothing older than `time_ns` will come."""
        self._refuse_unusable()
        if self._stages is None:
            self._begin(time_ns)
        if self._stages:
            return self._scan(self._stages, time_ns - self._reach_ns())
        if self._timeline.first_ns() is None:
            for channel in self._timeline.channels.values():
                channel.inbox.drop_before(time_ns - ROLL_CALL_NS)
        return []

    def finish(self) -> list[Report]:
        """Scans what is left, and ends an open alarm."""
        self._refuse_unusable()
        if self._stages is None:
            self._begin(-NEVER_NS)
        if self._stages is None:
            return []
        reports = self._scan(self._stages, self._timeline.network_ns(2))
        return reports + self._stages.lifecycle.follow(self._stages.engine.interrupt(), None)

    def _refuse_unusable(self) -> None:
        """Only a band that the user chose can be a mistake of theirs."""
        if self._unusable and self.config.band_hz:
            raise UserError(f"detector {self.config.name}: {self._unusable}")

    def _reach_ns(self) -> int:
        period_ns = self._timeline.grid.period_ns
        return max(channel.reach_ns(period_ns) for channel in self._timeline.channels.values())

    def _begin(self, known_until_ns: int) -> None:
        first_ns = self._timeline.first_ns()
        if first_ns is not None and known_until_ns >= first_ns + ROLL_CALL_NS:
            self._stages = self._build(self._timeline.roll_call(first_ns), first_ns)
            self._timeline.begin(self._stages.grid, first_ns)
            band_hz = self._stages.plan.band_hz
            for stream, channel in list(self._timeline.channels.items()):
                if not carries_band(channel.rate_hz, band_hz):
                    self._timeline.remove(stream)
                    self._leave_out(stream, too_slow(stream, channel.rate_hz, band_hz))

    def _build(self, rates_hz: dict[str, float], time_ns: int | None) -> Stages:
        """`time_ns` chooses the inventory's epochs."""
        inventory = self.inventory.at(time_ns) if self.inventory and time_ns else self.inventory
        if inventory and len(inventory.sites(rates_hz)) < len(rates_hz):
            inventory = None  # Plane waves need every sensor's position, and none that is misplaced.
        stages = build_stages(self.config, inventory, rates_hz, self._timeline, self._engine_for)
        self.inheritance.fill(stages.engine.library)
        return stages

    def _scan(self, stages: Stages, horizon_ns: int) -> list[Report]:
        reports = []
        for frames in self._timeline.frames(horizon_ns):
            if self.on_frames:
                self.on_frames(stages.plan, frames)
            transitions, trace = stages.engine.process(frames)
            reports += stages.lifecycle.follow(transitions, trace)
            self._has_watched = self._has_watched or bool((trace.statistic >= 0).any())
            if self.on_trace:
                self.on_trace(trace)
            if self._traces is not None:
                self._traces.append(trace)
        return reports

    def take_trace(self) -> Trace:
        """Everything since the last call. Needs `keep_trace`."""
        assert self._traces is not None
        trace, self._traces = Trace.joined(self._traces), []
        return trace

    def open_evidence(self) -> Evidence | None:
        """Of the open alarm so far, if there is one."""
        return self._stages.lifecycle.evidence_so_far() if self._stages else None

    def positions(self) -> dict[str, int]:
        """For each stream, the time from which a pipeline restored from `snapshot` needs its packets."""
        if self._stages:
            return self._timeline.positions()
        inboxes = {stream: channel.inbox.packets for stream, channel in self._timeline.channels.items()}
        return {stream: packets[0].start_ns for stream, packets in inboxes.items() if packets}

    def snapshot(self) -> State:
        state: State = {"settings": learning_settings(self.config), **self.inheritance.snapshot(self.library)}
        if self._stages:
            state["rates_hz"] = dict(self._stages.rates_hz)
            state["geometry"] = self._stages.positions
            state["timeline"] = self._timeline.snapshot()
            state["engine"] = self._stages.engine.snapshot()
            state["matches_families"] = self.library is not None
            state["lifecycle"] = self._stages.lifecycle.snapshot()
        return state

    def restore(self, state: State) -> bool:
        """Call before any packet. Returns False, and starts afresh, if the config voids what was learned.

        Raises UnfitStateError, and is then of no use, if another version of the detector learned it.
        """
        self.inheritance.keep(state)
        if state["settings"] != learning_settings(self.config):
            return False
        if "rates_hz" in state:
            scanned_ns = (channel["scanned_ns"] for channel in state["timeline"]["channels"].values())
            stages = self._build(state["rates_hz"], max(scanned_ns, default=None))
            if state["geometry"] != stages.positions:
                return False
            if state.get("matches_families", False) != bool(stages.engine.library):
                raise UnfitStateError("families were switched on or off, which moves every threshold")
            stages.engine.restore(state["engine"])
            stages.lifecycle.restore(state["lifecycle"])
            self._timeline.restore(stages.grid, state["timeline"])
            self._stages = stages
        return True

    def status(self) -> DetectorStatus:
        return self._diagnosis().status()

    def explain_silence(self) -> str | None:
        """After `finish`: why the detector never got to watch, if it did not."""
        return None if self._has_watched else self._diagnosis().why_never_watched()

    def _diagnosis(self) -> Diagnosis:
        return Diagnosis(
            config=self.config,
            selection=self._selection,
            timeline=self._timeline,
            plan=self._stages.plan if self._stages else None,
            reading=self._stages.engine.reading() if self._stages else Reading(),
            unusable=self._unusable,
            idle_s=self._now_s - self._moved_s,
        )
