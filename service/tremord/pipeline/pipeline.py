"""One detector, from packets to alarm messages. Live and replay both run this; it has no I/O and no clock."""

import logging
import math
from collections.abc import Callable, Collection
from dataclasses import asdict, dataclass

import numpy as np

from tremord.alarms.evidence import Report
from tremord.alarms.lifecycle import Lifecycle
from tremord.config.models import DetectorConfig
from tremord.core.errors import UserError
from tremord.core.faults import FaultLog
from tremord.core.limits import BACKLOG_SAMPLES, MAX_RATE_HZ
from tremord.core.packet import Packet
from tremord.core.state import State
from tremord.core.status import ChannelStatus, DetectorStatus, Mode
from tremord.core.streams import Selection
from tremord.core.times import NS_PER_S
from tremord.detection.engine import Engine, Plan, Reading, Trace
from tremord.detection.plan import make_plan, site_of, too_slow
from tremord.detection.presets import make_engine
from tremord.stations.inventory import Inventory
from tremord.timeline.frames import Grid, carries_band
from tremord.timeline.inbox import NEVER_NS
from tremord.timeline.patience import Patience
from tremord.timeline.resampling import resampler_for
from tremord.timeline.timeline import ROLL_CALL_NS, Timeline

_log = logging.getLogger("tremord")
_LEARNING_KEYS = {"preset", "band_hz", "max_delay_s", "window_s", "step_s"}
_PAPER_LEARNING_KEYS = set(DetectorConfig.model_fields) - {"max_wait_s", "velocity_m_s", "expect", "streams"}
"""What a detector has learned holds only while these settings stay as they were."""


@dataclass(frozen=True, slots=True)
class _Stages:
    """What can be built only once the channels' rates are known."""

    rates_hz: dict[str, float]
    plan: Plan
    grid: Grid
    engine: Engine
    lifecycle: Lifecycle


class Pipeline:
    """For one thread at a time."""

    def __init__(
        self,
        config: DetectorConfig,
        inventory: Inventory | None = None,
        *,
        keep_trace: bool = False,
        backlog_samples: int = BACKLOG_SAMPLES,
        engine_for: Callable[[Plan], Engine] | None = None,
    ) -> None:
        self.config, self.inventory = config, inventory
        self.faults = FaultLog(config.name)
        if config.guard and config.preset != "paper":
            _log.warning("%s: guard has no effect on the %s preset", config.name, config.preset)
        self._selection = Selection(config.streams)
        self._site_of = site_of(config)
        self._timeline = Timeline(self._site_of, self.faults)
        self._patience = Patience(config.max_wait_s)
        self._backlog_samples = backlog_samples
        self._engine_for = engine_for
        self._stages: _Stages | None = None
        self._traces: list[Trace] | None = [] if keep_trace else None
        self._unusable: dict[str, str] = {}
        """Why each channel that was left out is of no use."""
        self._has_watched = False
        self._peak = 0.0
        self._network_ns = NEVER_NS
        self._now_s = self._moved_s = self._newcomer_s = math.nan
        """On the caller's clock: now, when network time last moved, and when a channel last appeared."""

    @property
    def awaited_stream(self) -> str | None:
        """Until this one sends or is given up on, `advance` can scan nothing more."""
        return self._patience.awaited_stream

    def accepts(self, stream: str) -> bool:
        return stream in self._selection

    def add(self, packet: Packet, received_s: float | None = None) -> None:
        """`received_s` is on any monotonic clock. Without one, the network's own time is the clock."""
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
            self._patience.heard(packet.stream, packet.end_ns, clock_s)
        return None

    def _leave_out(self, stream: str, problem: str) -> None:
        self.faults.note("unusable", stream, problem)
        if len(self._unusable) < 8:
            self._unusable[stream] = problem

    def advance(self, now_s: float | None = None) -> list[Report]:
        """Live: scans what is complete, or has been waited for long enough."""
        timeline = self._timeline
        network_ns = timeline.network_ns(self._stages.plan.min_stations if self._stages else 2)
        self._now_s = network_ns / NS_PER_S if now_s is None else now_s
        if network_ns > self._network_ns or math.isnan(self._moved_s):
            self._moved_s = self._now_s
            if self._stages and network_ns > timeline.scanned_ns > self._network_ns - 60 * NS_PER_S:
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
            horizon_ns = self._patience.horizon_ns(
                channels, period_ns, timeline.scanned_ns, network_ns, self._now_s
            )
            reports = self._scan(self._stages, horizon_ns)
            if full and timeline.backlog() > self._backlog_samples:
                self.faults.note(
                    "backlog", "streams", "the backlog is full; going on without the slowest stations"
                )
                reports += self._scan(self._stages, network_ns - self._reach_ns())
        if full and timeline.backlog() > self._backlog_samples:
            timeline.shed(self._backlog_samples // 2)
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
            raise UserError(f"detector {self.config.name}: {next(iter(self._unusable.values()))}")

    def _reach_ns(self) -> int:
        period_ns = self._timeline.grid.period_ns
        return max(channel.reach_ns(period_ns) for channel in self._timeline.channels.values())

    def _begin(self, known_until_ns: int) -> None:
        first_ns = self._timeline.first_ns()
        if first_ns is not None and known_until_ns >= first_ns + ROLL_CALL_NS:
            self._stages = self._build(self._timeline.roll_call(first_ns))
            self._timeline.begin(self._stages.grid, first_ns)
            band_hz = self._stages.plan.band_hz
            for stream, channel in list(self._timeline.channels.items()):
                if not carries_band(channel.rate_hz, band_hz):
                    self._timeline.remove(stream)
                    self._leave_out(stream, too_slow(stream, channel.rate_hz, band_hz))

    def _build(self, rates_hz: dict[str, float]) -> _Stages:
        plan = make_plan(self.config, rates_hz)
        gap_steps = (2 * plan.window + 4 * plan.max_delay) // plan.step + 64
        grid = Grid(plan.period_ns, plan.step, plan.band_hz, gap_steps)
        reach_ns = max(
            resampler_for(rate_hz, plan.period_ns).reach_ns
            for rate_hz in rates_hz.values()
            if carries_band(rate_hz, plan.band_hz)
        )
        inventory = self.inventory if self._geometry(rates_hz) else None
        engine = self._engine_for(plan) if self._engine_for else make_engine(plan, inventory=inventory)
        return _Stages(rates_hz, plan, grid, engine, Lifecycle(plan, self._timeline, reach_ns))

    def _geometry(self, streams: Collection[str]) -> list[State]:
        """The positions that detection rests on: those of an array's sensors, if all are known."""
        if self.inventory is None or self.config.preset != "array":
            return []
        sites = [site for stream in sorted(streams) if (site := self.inventory.get(stream))]
        return [asdict(site) for site in sites] if len(sites) == len(streams) else []

    def _scan(self, stages: _Stages, horizon_ns: int) -> list[Report]:
        reports = []
        for frames in self._timeline.frames(horizon_ns):
            transitions, trace = stages.engine.process(frames)
            reports += stages.lifecycle.follow(transitions, trace)
            if (peak := float(np.fmax.reduce(trace.statistic, initial=-1))) >= 0:
                self._has_watched, self._peak = True, max(self._peak, peak)
            if self._traces is not None:
                self._traces.append(trace)
        return reports

    def take_trace(self) -> Trace:
        """Everything since the last call. Needs `keep_trace`."""
        assert self._traces is not None
        trace, self._traces = Trace.joined(self._traces), []
        return trace

    def take_peak(self) -> float:
        """The largest statistic since the last call."""
        peak, self._peak = self._peak, 0.0
        return peak

    def positions(self) -> dict[str, int]:
        """For each stream, the time from which a pipeline restored from `snapshot` needs its packets."""
        if self._stages:
            return self._timeline.positions()
        inboxes = {stream: channel.inbox.packets for stream, channel in self._timeline.channels.items()}
        return {stream: packets[0].start_ns for stream, packets in inboxes.items() if packets}

    def _learning_settings(self) -> State:
        keys = _PAPER_LEARNING_KEYS if self.config.preset == "paper" else _LEARNING_KEYS
        return self.config.model_dump(mode="json", include=keys, exclude_defaults=True)

    def snapshot(self) -> State:
        state: State = {"settings": self._learning_settings()}
        if self._stages:
            state["rates_hz"] = dict(self._stages.rates_hz)
            state["geometry"] = self._geometry(self._stages.rates_hz)
            state["timeline"] = self._timeline.snapshot()
            state["engine"] = self._stages.engine.snapshot()
            state["lifecycle"] = self._stages.lifecycle.snapshot()
        return state

    def restore(self, state: State) -> bool:
        """Call before any packet. Returns False, and starts afresh, if the settings void what was learned."""
        if state["settings"] != self._learning_settings():
            return False
        if "rates_hz" in state:
            if state["geometry"] != self._geometry(state["rates_hz"]):
                return False
            self._stages = self._build(state["rates_hz"])
            self._timeline.restore(self._stages.grid, state["timeline"])
            self._stages.engine.restore(state["engine"])
            self._stages.lifecycle.restore(state["lifecycle"])
        return True

    def status(self) -> DetectorStatus:
        reading = self._stages.engine.reading() if self._stages else Reading()
        mode, reason = self._diagnose(reading)
        used = {self._site_of(station.stream): station for station in reading.stations}
        channels = []
        for stream, channel in sorted(self._timeline.channels.items()):
            if not self.accepts(stream):
                continue
            station = used.get(self._site_of(stream))
            in_use = (
                mode != "blind" and station is not None and channel.latest_ns >= self._timeline.scanned_ns
            )
            weight, delay_s = (station.weight, station.delay_s) if station and in_use else (0.0, 0.0)
            channels.append(
                ChannelStatus(
                    stream, channel.rate_hz, channel.latest_ns, channel.gaps, in_use, weight, delay_s
                )
            )
        return DetectorStatus(
            name=self.config.name,
            mode=mode,
            reason=reason,
            statistic=reading.statistic,
            threshold=reading.threshold,
            time_ns=self._timeline.scanned_ns if self._stages else None,
            stations_in_use=0 if self._is_stalled() else len(used),
            channels=tuple(channels),
        )

    def _is_stalled(self) -> bool:
        record_s = max((channel.record_s for channel in self._timeline.channels.values()), default=0.0)
        return self._now_s - self._moved_s > record_s + self.config.max_wait_s + 2

    def _diagnose(self, reading: Reading) -> tuple[Mode, str]:
        needed = self._stages.plan.min_stations if self._stages else self.config.min_stations or 2
        sites = len(set(map(self._site_of, self._timeline.channels)))
        if sites < needed:
            found = f"only {sites} of the {needed} stations that it needs" if sites else "no channel"
            reason = f"{found} has sent data that matches {', '.join(self.config.streams)}"
            reason = next(iter(self._unusable.values()), reason)
            return "blind" if self._is_stalled() or self._stages else "warming_up", reason
        if self._is_stalled():
            return (
                "blind",
                f"fewer than {needed} stations have sent new data for {self._now_s - self._moved_s:.0f} s",
            )
        if reading.mode == "blind":
            return "blind", f"fewer than {needed} stations have usable data"
        if reading.mode == "warming_up":
            return "warming_up", f"learning the noise: {reading.warmup_fraction:.0%} done"
        return reading.mode, ""

    def explain_silence(self) -> str | None:
        """After `finish`: why the detector never got to watch, if it did not."""
        if self._has_watched:
            return None
        if not self._timeline.channels:
            return (
                next(iter(self._unusable.values()), None)
                or f"no channel matches {', '.join(self.config.streams)}; check streams"
            )
        sites = sorted(set(map(self._site_of, self._timeline.channels)))
        needed = self._stages.plan.min_stations if self._stages else self.config.min_stations or 2
        if len(sites) < needed:
            return f"it needs {needed} stations and streams matches only {', '.join(sites)}"
        if self._stages is None or (done := self._stages.engine.reading().warmup_fraction) == 0:
            return f"{needed} stations never had usable data at the same time"
        warmup_s = self._stages.plan.warmup / self._stages.plan.rate_hz
        return (
            f"the data ended {done:.0%} of the way through the warm-up of {warmup_s:.0f} s; "
            "give it a longer record or a shorter warmup_s"
        )
