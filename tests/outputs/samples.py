"""Alarms, their evidence and a service's state, made without a detector."""

from dataclasses import dataclass, field, replace
from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np

from tremord.alarms.evidence import Evidence, Report
from tremord.alarms.message import Alarm, Station
from tremord.alarms.origin import Arrival, Direction, Location, Outlier
from tremord.alarms.size import Amplitude, Magnitude
from tremord.core.packet import Packet
from tremord.core.status import ChannelStatus, DetectorStatus
from tremord.core.times import NS_PER_S, to_ns
from tremord.detection.engine import Trace
from tremord.outputs.links import LinkStatus

ONSET = datetime(2019, 10, 22, 6, 19, 53, 750000, tzinfo=UTC)
HOSTILE = '<img src=x onerror="document.title=1">&amp; $\\oops$ ]]> "q" \'é\''
LOCATION = Location(
    latitude=38.51,
    longitude=-112.88,
    semi_major_km=2.4,
    semi_minor_km=1.1,
    major_azimuth_deg=40,
    depth_km=3.2,
    depth_error_km=1.5,
    time=ONSET - timedelta(seconds=1.5),
    velocity_m_s=5500,
    method="onsets",
    misfit_s=0.04,
    station_count=5,
    arrivals=(
        Arrival(id="XX.S00..HHZ", phase="P", time=ONSET + timedelta(seconds=0.02), residual_s=-0.01),
        Arrival(id="XX.S00..HHN", phase="S", time=ONSET + timedelta(seconds=1.2), residual_s=0.03),
    ),
    outliers=(Outlier(id="XX.S03..HHZ", residual_s=2.0),),
)
DIRECTION = Direction(
    back_azimuth_deg=318.2,
    back_azimuth_error_deg=1.4,
    apparent_velocity_m_s=371,
    slowness_error_s_km=0.08,
    misfit_s=0.002,
    station_count=4,
)


def started(detector="utah", *, after_s=0, stations=6, **changes):
    onset = ONSET + timedelta(seconds=after_s)
    alarm = Alarm(
        id=f"{detector}-{onset:%Y%m%dT%H%M%S}.750Z",
        state="start",
        detector=detector,
        time=onset + timedelta(seconds=2.5),
        onset=onset,
        statistic=21.5,
        threshold=18.5,
        noise_rate_per_day=0.02,
        stations=[
            Station(
                id=f"XX.S{number:02}..HHZ", delay_s=round(3 * number / stations, 2), weight=stations**-0.5
            )
            for number in range(stations)
        ],
    )
    return alarm.model_copy(update=changes)


def ended(detector="utah", *, after_s=0, **changes):
    onset = ONSET + timedelta(seconds=after_s)
    closing = {"state": "end", "end": onset + timedelta(seconds=6), "time": onset + timedelta(seconds=11)}
    return started(detector, after_s=after_s, **closing | {"peak": 74.0} | changes)


def sized(after_s, *, kind="earthquake", magnitude=None, amplitude=1e-6, **changes):
    size = None if magnitude is None else Magnitude(value=magnitude, uncertainty=0.2, station_count=5)
    peak = Amplitude(value=amplitude, unit="m/s")
    return ended(after_s=after_s, kind=kind, magnitude=size, amplitude=peak, **changes)


def evidence_for(alarm):
    """A 10 Hz burst that reaches each station at its delay, on noise with a large offset."""
    random, first_ns = np.random.default_rng(0), to_ns(alarm.onset) - 10 * NS_PER_S
    times_s = np.arange(2100) / 100 - 10
    packets = []
    for station in alarm.stations:
        since_s = np.maximum(times_s - station.delay_s, 0)
        counts = 1e6 + random.normal(0, 20, len(times_s)) + 900 * np.sin(63 * since_s) * np.exp(-3 * since_s)
        packets.append(Packet(station.id, first_ns, 100.0, counts.astype(np.int32)))
    steps_s = times_s[::25]
    statistic = np.interp(steps_s, [0, 6, 11], [0, alarm.peak, 40]).astype(np.float32)
    threshold = np.full_like(statistic, alarm.threshold)
    time_ns = first_ns + np.arange(len(steps_s)) * NS_PER_S // 4
    return Evidence(tuple(packets), (5, 20), 3, Trace(time_ns, np.gradient(statistic), statistic, threshold))


def status(name, mode="watching", reason="", *, channels=6, statistic=4.0):
    now_ns, scoring = to_ns(ONSET) + 60 * NS_PER_S, mode in ("watching", "alarm")
    healthy = ChannelStatus("", 100.0, now_ns, 0, scoring, channels**-0.5, 0.25)
    rows = [replace(healthy, stream=f"XX.S{number:02}..HHZ") for number in range(channels)]
    rows[-1] = replace(rows[-1], newest_ns=now_ns - 400 * NS_PER_S, gaps=3, in_use=False)
    threshold = None if mode == "warming_up" else 18.5
    return DetectorStatus(
        name, mode, reason, statistic, threshold, now_ns, (channels - 1) * scoring, tuple(rows)
    )


@dataclass
class Service:
    """A ServiceView that a test can change."""

    instance: str = "observatory"
    statuses: list = field(default_factory=lambda: [status("utah")])
    connections: list = field(
        default_factory=lambda: [
            LinkStatus("seedlink", "127.0.0.1:18000", True, ""),
            LinkStatus("mqtt", "127.0.0.1:1883", True, ""),
            LinkStatus("storage", "state_dir", True, ""),
        ]
    )
    alarms: list = field(default_factory=list)
    reports_read: int = 0
    folder: Path = Path("no-such-state-dir")
    open_evidence: Evidence | None = None
    held: list = field(default_factory=list)

    def channels(self, detector):
        return self.held

    def detectors(self):
        return self.statuses

    def links(self):
        return self.connections

    def history(self, detector):
        seconds = np.arange(-540, 60)
        values = np.random.default_rng(1).exponential(2, len(seconds)) + np.interp(
            seconds, [0, 6, 11], [0, 74, 0]
        )
        return [
            (to_ns(ONSET) + int(second) * NS_PER_S, value, 18.5)
            for second, value in zip(seconds, values.tolist(), strict=True)
        ]

    def recent_alarms(self):
        return self.alarms

    async def report(self, alarm_id):
        self.reports_read += 1
        alarm = next((alarm for alarm in self.alarms if alarm.id == alarm_id), None)
        return alarm and Report(alarm, evidence_for(alarm) if alarm.state == "end" else self.open_evidence)
