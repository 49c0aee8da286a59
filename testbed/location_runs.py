"""Runs a detector over a recording, and compares the locations of its alarms with the truth."""

import csv
from dataclasses import replace
from datetime import datetime

import numpy as np

from testbed.location_scenes import START_NS, Scene, Source, band_noise, offset_m
from tremord.analysis.locating import locate
from tremord.config.models import DetectorConfig
from tremord.core.faults import FaultLog
from tremord.core.packet import Packet
from tremord.core.streams import Selection
from tremord.core.times import NS_PER_S, to_ns
from tremord.pipeline import Pipeline
from tremord.sources.recordings import open_recordings
from tremord.stations.inventory import load_inventory
from tremord.stations.site import Site

# What InfraPy finds for the first signal of the BRP recording.
INFRAPY_DEG = 318.2
INFRAPY_M_S = 371

# What a user would write for each recording. A short one needs a short warm-up.
SETTINGS = {
    "brp_2012_infrasound": {"preset": "array", "band_hz": (1, 5), "max_delay_s": 0.6, "warmup_s": 120},
    "utah_2019_swarm": {"band_hz": (5, 20), "max_delay_s": 5},
    "utah_2019_quiet": {"band_hz": (5, 20), "max_delay_s": 5},
    "rutford_2009_icequakes": {"band_hz": (20, 124), "max_delay_s": 1, "false_alarms_per_day": 144},
    "mesetas_2019_aftershocks": {"band_hz": (2, 12), "max_delay_s": 40, "warmup_s": 200},
    "st_helens_2004_swarm": {"band_hz": (2, 20), "max_delay_s": 3},
    "forge_2019_nodal": {"band_hz": (10, 40), "max_delay_s": 1, "warmup_s": 60},
    "kilauea_2018_tremor": {"preset": "tremor", "band_hz": (1, 6), "max_delay_s": 5, "warmup_s": 25},
    "cascadia_2020_tremor_envelopes": {"preset": "tremor", "band_hz": (2, 8), "max_delay_s": 30},
}


def real_scene(folder, *, least_magnitude=None, travel_s=0.0):
    """Its sources are the catalogue's, each arriving `travel_s` after its origin time."""
    faults = FaultLog()
    recordings = open_recordings([str(folder / "waveforms")], Selection(["*.*.*.*"]), faults)
    packets = [packet for batch, _ in recordings.read(None, None, faults) for packet in batch]
    if folder.name.endswith("envelopes"):
        packets = _with_carrier(packets)
    catalogue = folder / "catalog.csv"
    rows = list(csv.DictReader(catalogue.read_text().splitlines())) if catalogue.exists() else []
    sources = [
        Source(
            (to_ns(datetime.fromisoformat(row["time"])) - START_NS) / NS_PER_S + travel_s,
            Site(float(row["latitude"]), float(row["longitude"])) if row["latitude"] else None,
        )
        for row in rows
        if least_magnitude is None or float(row["magnitude"] or "nan") >= least_magnitude
    ]
    return Scene(packets, load_inventory(folder / "stations.csv"), sources, SETTINGS[folder.name])


def _with_carrier(packets):
    """A detector needs waveforms, so each real envelope modulates simulated noise of its own."""
    rng = np.random.default_rng(0)
    carried = []
    for packet in packets:
        envelope = np.repeat(packet.samples, round(100 / packet.rate_hz))
        carried.append(
            Packet(packet.stream, packet.start_ns, 100, envelope * band_noise(rng, len(envelope), 2, 8))
        )
    return carried


def with_wrong_clock(scene, station, ahead_s):
    ahead_ns = round(ahead_s * NS_PER_S)
    packets = [
        replace(packet, start_ns=packet.start_ns + ahead_ns) if f".{station}." in packet.stream else packet
        for packet in scene.packets
    ]
    return replace(scene, packets=packets)


def slid(scene, step_s):
    """Each station's record moved by a different time, so that every alarm is chance."""
    stations = sorted({packet.stream.split(".")[1] for packet in scene.packets})
    for index, station in enumerate(stations):
        scene = with_wrong_clock(scene, station, index * step_s)
    return scene


def config_of(scene, **changes):
    return DetectorConfig(**{"name": "bench", "streams": "*.*.*.*", **scene.settings, **changes})


def end_reports(scene, **changes):
    pipeline = Pipeline(config_of(scene, **changes), scene.inventory)
    for packet in scene.packets:
        if pipeline.accepts(packet.stream):
            pipeline.add(packet)
    return [report for report in pipeline.finish() if report.alarm.state == "end"]


def alarms_of(scene, *, locator=locate, **changes):
    config = config_of(scene, **changes)
    return [locator(report, scene.inventory, config).alarm for report in end_reports(scene, **changes)]


def matched(scene, alarms, within_s):
    """Each source with the alarm whose onset is nearest, by time alone. Undetected sources are left out."""
    onsets_s = np.array([(to_ns(alarm.onset) - START_NS) / NS_PER_S for alarm in alarms] + [np.inf])
    nearest = [(source, np.abs(onsets_s - source.arrival_s).argmin()) for source in scene.sources]
    return [
        (source, alarms[at]) for source, at in nearest if abs(onsets_s[at] - source.arrival_s) <= within_s
    ]


def miss_km(location, site):
    """East and north, from the location to the truth."""
    return offset_m(Site(location.latitude, location.longitude), site) / 1000


def ellipse_holds(location, site):
    east, north = miss_km(location, site)
    azimuth = np.radians(location.major_azimuth_deg)
    along = east * np.sin(azimuth) + north * np.cos(azimuth)
    across = east * np.cos(azimuth) - north * np.sin(azimuth)
    return bool(np.hypot(along / location.semi_major_km, across / location.semi_minor_km) <= 1)


def turn_deg(one_deg, other_deg):
    return abs((one_deg - other_deg + 180) % 360 - 180)
