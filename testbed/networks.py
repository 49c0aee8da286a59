"""Small networks as lists of packets, and ways to run a pipeline on them."""

from dataclasses import replace
from functools import cache

import numpy as np
from scipy import signal

from testbed.needs import recording
from tremord.config.models import DetectorConfig
from tremord.core.packet import Packet
from tremord.core.times import NS_PER_S, to_ns
from tremord.pipeline import Pipeline
from tremord.sources.obspy_stream import packets_of

START_NS = 1_600_000_000 * NS_PER_S


def noise(seconds, stations=6, rate_hz=100.0, seed=0):
    """White, with a standard deviation of 100 counts."""
    rows = np.random.default_rng(seed).normal(0, 100, (stations, round(seconds * rate_hz)))
    return [Packet(f"XX.S{index}..HHZ", START_NS, rate_hz, row) for index, row in enumerate(rows)]


def add_burst(
    packets, at_s, size, *, length_s=1.0, spread_s=1.0, decays=True, coherent=False, band_hz=(3, 18)
):
    """In place. `size` is against the noise; the stations are reached in order over `spread_s`."""
    rng, rate_hz = np.random.default_rng(round(at_s * 100)), packets[0].rate_hz
    times_s = np.arange(0, 6 * length_s if decays else length_s, 1 / rate_hz)
    sections = signal.butter(4, band_hz, "bandpass", fs=rate_hz, output="sos")
    wave = None
    for packet, delay_s in zip(packets, np.linspace(0, spread_s, len(packets)), strict=True):
        if wave is None or not coherent:
            wave = signal.sosfilt(sections, rng.normal(0, 100 * size, len(times_s)))
            wave *= np.exp(-times_s / length_s) if decays else 1
        part = packet.samples[round((at_s + delay_s) * rate_hz) :][: len(wave)]
        part += wave[: len(part)]
    return packets


@cache
def _recorded(folder, channel):
    import obspy

    return packets_of(obspy.read(str(recording(folder) / "waveforms" / "*")).select(channel=channel).sort())


def recorded(folder, channel="*", from_s=0, to_s=86400):
    """A copy that may be changed, with times that count from START_NS like those of `noise`."""
    packets = _recorded(folder, channel)
    shift_ns = START_NS - round(min(packet.start_ns for packet in packets), -9)
    moved = [
        replace(one, start_ns=one.start_ns + shift_ns, samples=one.samples.astype(float)) for one in packets
    ]
    return [between(packet, from_s, to_s) for packet in moved]


def between(packet, from_s, to_s):
    return packet.between(START_NS + round(from_s * NS_PER_S), START_NS + round(to_s * NS_PER_S))


def without(packet, from_s, to_s):
    return [between(packet, -1, from_s), between(packet, to_s, 10**6)]


def records(packets, length_s=1.0):
    """Cut up, in the order in which a punctual feed would send them."""
    pieces = [
        Packet(packet.stream, packet.time_ns(first), packet.rate_hz, packet.samples[first : first + count])
        for packet in packets
        for count in [max(round(length_s * packet.rate_hz), 1)]
        for first in range(0, len(packet.samples), count)
    ]
    return sorted(pieces, key=lambda piece: piece.end_ns)


def due_s(packet):
    return (packet.end_ns - START_NS) / NS_PER_S


def pipeline(**settings):
    return Pipeline(DetectorConfig(**{"name": "test", "streams": "*.*.*.*", **settings}))


def replayed(packets, detector=None, **settings):
    detector = detector or pipeline(**settings)
    for packet in packets:
        detector.add(packet)
    return [report.alarm for report in detector.finish()]


def live(detector, arrivals):
    """`arrivals` are (clock, packet). Leaves the detector running."""
    alarms = []
    for clock_s, packet in sorted(arrivals, key=lambda arrival: arrival[0]):
        detector.add(packet, clock_s)
        alarms += [report.alarm for report in detector.advance(clock_s)]
    return alarms


def seconds(moment):
    return (to_ns(moment) - START_NS) / NS_PER_S


def onsets(alarms):
    return [seconds(alarm.onset) for alarm in alarms if alarm.state == "start"]


def spans(alarms):
    return [(seconds(alarm.onset), seconds(alarm.end)) for alarm in alarms if alarm.state == "end"]


def fault_kinds(detector):
    return {kind for kind, _ in detector.faults.counts}
