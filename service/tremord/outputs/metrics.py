"""Prometheus metrics. They are read off the service at each scrape, so the hot path pays nothing for them."""

import time
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import get_args

from prometheus_client import CollectorRegistry, ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric

from tremord import __version__
from tremord.alarms.message import Alarm
from tremord.analysis.rsam import Rsam
from tremord.core.faults import FaultLog
from tremord.core.kinds import Kind
from tremord.core.status import DetectorStatus, Mode
from tremord.core.times import NS_PER_S
from tremord.outputs.links import LinkStatus

CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"


@dataclass(frozen=True, slots=True, eq=False)
class Readings:
    """The mappings are by detector name or by server address."""

    detectors: Sequence[DetectorStatus]
    links: Sequence[LinkStatus]
    alarms: Mapping[str, int]
    failures: Mapping[str, int]
    backlog_packets: Mapping[str, int]
    packets: Mapping[str, int]
    reconnects: Mapping[str, int]
    published: int | None
    outbox_messages: int
    faults: Sequence[tuple[str, FaultLog]]
    """With the name of their source."""
    ends: Mapping[tuple[str, str], int]
    """By detector and kind."""
    latest: Mapping[str, Alarm]
    rsam: Sequence[Rsam]
    notices_sent: Mapping[str, int]
    notices_waiting: Mapping[str, int]
    """Both by the name of a `[[notify]]`."""

    def collect(self) -> Iterator[Metric]:
        yield _family("build_info", "The version of tremord.", ["version"], {(__version__,): 1})
        yield from _detectors(self, time.time())
        yield from _sizes(self)
        yield from _connections(self)
        yield from _notices(self)


def render(readings: Readings) -> bytes:
    """Takes a while with thousands of channels, so call it off the event loop."""
    registry = CollectorRegistry()
    registry.register(readings)
    ProcessCollector(namespace="tremord", registry=registry)
    lines = [*_station_lines(readings.detectors, time.time()), *_rsam_lines(readings.rsam)]
    return generate_latest(registry) + "".join(lines).encode()


def _family(
    name: str, meaning: str, labels: list[str], values: Mapping[tuple[str, ...], float | None]
) -> Metric:
    kind = CounterMetricFamily if name.endswith("_total") else GaugeMetricFamily
    family = kind(f"tremord_{name}", meaning, labels=labels)
    for label_values, value in values.items():
        if value is not None:
            family.add_metric(label_values, value)
    return family


def _detectors(readings: Readings, now_s: float) -> Iterator[Metric]:
    detectors = readings.detectors
    states: dict[tuple[str, ...], bool] = {
        (each.name, mode): each.mode == mode for each in detectors for mode in get_args(Mode)
    }
    yield _family("detector_state", "1 for the detector's present state.", ["detector", "state"], states)
    lags_s = [None if each.time_ns is None else now_s - each.time_ns / NS_PER_S for each in detectors]
    backlogs, failures, alarms = (
        [counts.get(each.name, 0) for each in detectors]
        for counts in (readings.backlog_packets, readings.failures, readings.alarms)
    )
    missing = [len(each.missing_stations) for each in detectors]
    columns: list[tuple[str, str, Sequence[float | None]]] = [
        ("detector_statistic", "The CUSUM now.", [each.statistic for each in detectors]),
        ("detector_threshold", "The level at which an alarm starts.", [each.threshold for each in detectors]),
        ("detector_lag_seconds", "The clock minus the data time scanned.", lags_s),
        ("detector_stations", "Stations in use.", [each.stations_in_use for each in detectors]),
        ("detector_stations_missing", "Stations that it has lost.", missing),
        ("detector_backlog_packets", "Packets waiting for the detector's turn.", backlogs),
        ("detector_failures_total", "Internal errors that restarted the detector.", failures),
        ("alarms_total", "Alarms started.", alarms),
    ]
    keys: list[tuple[str, ...]] = [(each.name,) for each in detectors]
    for name, meaning, values in columns:
        yield _family(name, meaning, ["detector"], dict(zip(keys, values, strict=True)))
    detectable: dict[tuple[str, ...], float] = {
        (each.name, each.detectable[1]): each.detectable[0] for each in detectors if each.detectable
    }
    meaning = "The amplitude that it could find in the present noise."
    yield _family("detector_detectable_amplitude", meaning, ["detector", "unit"], detectable)


def _station_lines(detectors: Sequence[DetectorStatus], now_s: float) -> Iterator[str]:
    """Written directly: for 2,000 channels the library takes 0.1 s, in which alarms would wait for the GIL.

    Nothing needs escaping, as detector names and stream ids hold only letters, digits and `_ . -`.
    """
    labels = [
        f'{{detector="{each.name}",stream="{channel.stream}"}}'
        for each in detectors
        for channel in each.channels
    ]
    channels = [channel for each in detectors for channel in each.channels]
    latencies_s = [now_s - channel.newest_ns / NS_PER_S for channel in channels]
    columns: list[tuple[str, str, Sequence[float]]] = [
        ("latency_seconds", "The clock minus the end of the newest packet.", latencies_s),
        ("gaps_total", "Gaps in the data.", [channel.gaps for channel in channels]),
        ("in_use", "1 if it gave usable samples for the last step.", [each.in_use for each in channels]),
        ("weight", "Its element of the vector projected on.", [channel.weight for channel in channels]),
        ("delay_seconds", "Its delay after the earliest station.", [channel.delay_s for channel in channels]),
    ]
    for suffix, meaning, values in columns:
        name = f"tremord_station_{suffix}"
        kind = "counter" if suffix.endswith("_total") else "gauge"
        yield f"# HELP {name} {meaning}\n# TYPE {name} {kind}\n"
        yield from (f"{name}{label} {value:.13g}\n" for label, value in zip(labels, values, strict=True))


def _rsam_lines(minutes: Sequence[Rsam]) -> Iterator[str]:
    name = "tremord_station_rsam"
    yield f"# HELP {name} Mean absolute amplitude in the band over the last minute.\n# TYPE {name} gauge\n"
    for each in minutes:
        yield f'{name}{{detector="{each.detector}",stream="{each.stream}",unit="{each.unit}"}} {each.value}\n'


def _sizes(readings: Readings) -> Iterator[Metric]:
    # Every kind starts at zero, or `increase` would miss its first alarm.
    ends: dict[tuple[str, ...], int] = {
        (each.name, kind): readings.ends.get((each.name, kind), 0)
        for each in readings.detectors
        for kind in get_args(Kind)
    }
    yield _family("alarms_ended_total", "Alarms ended, by kind.", ["detector", "kind"], ends)
    latest = readings.latest.values()
    amplitudes: dict[tuple[str, ...], float] = {
        (each.detector, each.amplitude.unit): each.amplitude.value for each in latest if each.amplitude
    }
    yield _family("alarm_amplitude", "The latest alarm's amplitude.", ["detector", "unit"], amplitudes)
    magnitudes: dict[tuple[str, ...], float] = {
        (each.detector,): each.magnitude.value for each in latest if each.magnitude
    }
    yield _family("alarm_magnitude", "The latest alarm's ML, if it has one.", ["detector"], magnitudes)


def _notices(readings: Readings) -> Iterator[Metric]:
    is_ok = {link.name: link.ok for link in readings.links if link.kind == "notify"}
    for name, meaning, by_sink in (
        ("notify_ok", "0 from a notice that failed until one is sent.", is_ok),
        ("notify_sent_total", "Notices that the service took.", readings.notices_sent),
        ("notify_waiting", "Alarms and changes of health not yet told.", readings.notices_waiting),
    ):
        yield _family(name, meaning, ["sink"], {(sink,): value for sink, value in by_sink.items()})


def _connections(readings: Readings) -> Iterator[Metric]:
    def all_ok(kind: str) -> bool | None:
        states = [link.ok for link in readings.links if link.kind == kind]
        return all(states) if states else None

    connected = {link.name: link.ok for link in readings.links if link.kind == "seedlink"}
    for name, meaning, by_server in (
        ("seedlink_connected", "1 while connected to the server.", connected),
        ("seedlink_packets_total", "Packets received.", readings.packets),
        ("seedlink_reconnects_total", "Attempts to connect again.", readings.reconnects),
    ):
        yield _family(name, meaning, ["server"], {(server,): value for server, value in by_server.items()})
    for name, meaning, value in (
        ("mqtt_connected", "1 while connected to the broker.", all_ok("mqtt")),
        ("mqtt_published_total", "Alarm messages that the broker acknowledged.", readings.published),
        ("outbox_messages", "Alarm messages that the broker has not acknowledged.", readings.outbox_messages),
        ("storage_ok", "0 while state_dir cannot be written.", all_ok("storage")),
    ):
        if value is not None:
            yield _family(name, meaning, [], {(): value})

    # A fault's subject can come from the wire, so it is no label.
    faults: Counter[tuple[str, ...]] = Counter()
    for source, log in readings.faults:
        for (kind, _), count in log.counts.copy().items():
            faults[source, kind] += count
    yield _family("faults_total", "Faults by kind; the log names the stream.", ["source", "kind"], faults)
