"""Says how a detector is doing, and in words why it is not watching."""

from dataclasses import dataclass

from tremord.config.models import DetectorConfig
from tremord.core.status import ChannelStatus, DetectorStatus, Mode
from tremord.core.streams import Selection
from tremord.detection.engine import Plan, Reading
from tremord.detection.plan import site_of
from tremord.timeline.timeline import Timeline

_STALL_SLACK_S = 2


@dataclass(frozen=True, slots=True)
class Diagnosis:
    """A pipeline as it stands at one moment."""

    config: DetectorConfig
    selection: Selection
    timeline: Timeline
    plan: Plan | None
    """None until enough channels have sent data to choose a grid."""
    reading: Reading
    unusable: str | None
    """Why the first channel that was left out is of no use."""
    idle_s: float
    """Since network time last moved."""

    def status(self) -> DetectorStatus:
        mode, reason = self._mode()
        return DetectorStatus(
            name=self.config.name,
            mode=mode,
            reason=reason,
            statistic=self.reading.statistic,
            threshold=self.reading.threshold,
            time_ns=self.timeline.scanned_ns if self.plan else None,
            stations_in_use=0 if self._is_stalled else len(self._sites_in_use()),
            channels=self._channels(mode),
        )

    def why_never_watched(self) -> str:
        if not self.timeline.channels:
            return self.unusable or f"no channel matches {self.selection}; check streams"
        if len(self._sites) < self._needed:
            return f"it needs {self._needed} stations and streams matches only {', '.join(self._sites)}"
        if self.plan is None or self.reading.warmup_fraction == 0:
            return f"{self._needed} stations never had usable data at the same time"
        warmup_s = self.plan.warmup / self.plan.rate_hz
        return (
            f"the data ended {self.reading.warmup_fraction:.0%} of the way through the warm-up of "
            f"{warmup_s:.0f} s; give it a longer record or a shorter warmup_s"
        )

    @property
    def _needed(self) -> int:
        return self.plan.min_stations if self.plan else self.config.min_stations or 2

    @property
    def _sites(self) -> list[str]:
        streams = (stream for stream in self.timeline.channels if not self.timeline.twins.is_spare(stream))
        return sorted(set(map(site_of(self.config), streams)))

    @property
    def _is_stalled(self) -> bool:
        record_s = max((channel.record_s for channel in self.timeline.channels.values()), default=0.0)
        return self.idle_s > record_s + self.config.max_wait_s + _STALL_SLACK_S

    def _sites_in_use(self) -> set[str]:
        return {site_of(self.config)(station.stream) for station in self.reading.stations}

    def _mode(self) -> tuple[Mode, str]:
        needed = self._needed
        sites = len(self._sites)
        if sites < needed:
            found = f"only {sites} of the {needed} stations that it needs" if sites else "no channel"
            reason = self.unusable or f"{found} has sent data that matches {self.selection}"
            return "blind" if self._is_stalled or self.plan else "warming_up", reason
        if self._is_stalled:
            return "blind", f"fewer than {needed} stations have sent new data for {self.idle_s:.0f} s"
        if self.reading.mode == "blind":
            return "blind", f"fewer than {needed} stations have usable data"
        if self.reading.mode == "warming_up":
            return "warming_up", f"learning the noise: {self.reading.warmup_fraction:.0%} done"
        return self.reading.mode, ""

    def _channels(self, mode: Mode) -> tuple[ChannelStatus, ...]:
        site = site_of(self.config)
        contributions = {site(station.stream): station for station in self.reading.stations}
        statuses = []
        for stream, channel in sorted(self.timeline.channels.items()):
            if stream not in self.selection:
                continue
            is_current = mode != "blind" and channel.latest_ns >= self.timeline.scanned_ns
            station = contributions.get(site(stream)) if is_current else None
            statuses.append(
                ChannelStatus(
                    stream=stream,
                    rate_hz=channel.rate_hz,
                    newest_ns=channel.latest_ns,
                    gaps=channel.gaps,
                    in_use=station is not None,
                    weight=station.weight if station else 0.0,
                    delay_s=station.delay_s if station else 0.0,
                    is_spare=self.timeline.twins.is_spare(stream),
                )
            )
        return tuple(statuses)
