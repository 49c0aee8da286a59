"""An alarm's raw packets, band-passed onto one time grid, for the sensors whose positions are known."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tremord.alarms.evidence import Evidence
from tremord.core.packet import Packet
from tremord.core.streams import sensor_of
from tremord.core.times import NS_PER_S
from tremord.stations.inventory import Inventory
from tremord.stations.site import LocalMap, Site

Floats = NDArray[np.float64]
Indices = NDArray[np.intp]

_SAMPLES_PER_PERIOD = 4
_FILTER_POLES = np.exp(1j * np.pi * np.array([2, 3, 4]) / 3)


class UnlocatedError(Exception):
    """Says, in words for the operator, why there is no answer."""


@dataclass(frozen=True, slots=True)
class Layout:
    ids: tuple[str, ...]
    """One stream for each sensor: the vertical, if there is one."""
    channels: tuple[tuple[str, ...], ...]
    """All of each sensor's streams, that one first."""
    positions_m: Floats
    """East, north and up; a row for each sensor."""
    map: LocalMap

    @property
    def aperture_m(self) -> float:
        flat = self.positions_m[:, :2]
        return float(np.linalg.norm(flat[:, None] - flat, axis=-1).max())

    def subset(self, rows: Indices) -> "Layout":
        return Layout(
            tuple(self.ids[row] for row in rows),
            tuple(self.channels[row] for row in rows),
            self.positions_m[rows],
            self.map,
        )


def lay_out(evidence: Evidence, inventory: Inventory, onset_ns: int) -> Layout:
    by_sensor: dict[str, list[str]] = {}
    for stream in sorted({packet.stream for packet in evidence.packets}):
        by_sensor.setdefault(sensor_of(stream), []).append(stream)
    # Sensors in one place add no geometry, and must not pass for independent witnesses.
    by_site: dict[Site, list[str]] = {}
    for streams in by_sensor.values():
        streams.sort(key=lambda stream: not stream.endswith("Z"))
        if site := inventory.get(streams[0], onset_ns):
            by_site.setdefault(site, []).extend(streams)
    if len({(site.north, site.east) for site in by_site}) < 3:
        raise UnlocatedError("the inventory gives fewer than three different positions for these sensors")
    local = LocalMap(list(by_site))
    known_m = [site.elevation_m for site in by_site if site.elevation_m is not None]
    usual_m = float(np.median(known_m)) if known_m else 0.0
    positions_m = [
        (*local.project(site), usual_m if site.elevation_m is None else site.elevation_m) for site in by_site
    ]
    channels = tuple(tuple(streams) for streams in by_site.values())
    return Layout(tuple(streams[0] for streams in channels), channels, np.array(positions_m), local)


class Gather:
    """A stretch of the evidence. Times are seconds after the alarm's onset, and gaps are NaN."""

    def __init__(self, evidence: Evidence, onset_ns: int, first_s: float, last_s: float) -> None:
        self.band_hz = evidence.band_hz
        self.rate_hz = _SAMPLES_PER_PERIOD * self.band_hz[1]
        self._onset_ns = onset_ns
        self._packets: dict[str, list[Packet]] = {}
        settle_s = 3 / min(self.band_hz[0], self.band_hz[1] - self.band_hz[0])
        span_ns = (onset_ns + round((first_s - settle_s) * NS_PER_S), onset_ns + round(last_s * NS_PER_S))
        parts = [part for packet in evidence.packets if (part := packet.between(*span_ns))]
        for part in parts:
            if len(part.samples) > settle_s * part.rate_hz:
                self._packets.setdefault(part.stream, []).append(part)
        if not self._packets:
            raise UnlocatedError("too little data was recorded around the onset")
        first_s = max(first_s, (min(part.start_ns for part in parts) - onset_ns) / NS_PER_S)
        last_s = min(last_s, (max(part.end_ns for part in parts) - onset_ns) / NS_PER_S)
        self.times_s = np.arange(first_s, last_s, 1 / self.rate_hz)
        if len(self.times_s) < 32:
            raise UnlocatedError("too little data was recorded around the onset")

    def waveform(self, stream: str) -> Floats:
        wave = np.full(len(self.times_s), np.nan)
        for packet in self._packets.get(stream, ()):
            samples, rate_hz = _band_passed(packet, self.band_hz, 2 * self.rate_hz)
            times_s = (packet.start_ns - self._onset_ns) / NS_PER_S + np.arange(len(samples)) / rate_hz
            piece = np.interp(self.times_s, times_s, samples, left=np.nan, right=np.nan)
            wave = np.where(np.isnan(piece), wave, piece)
        return wave

    def energy(self, streams: tuple[str, ...]) -> Floats:
        """The mean over a sensor's components, each in units of its own usual level."""
        powers = []
        for stream in streams:
            power = self.waveform(stream) ** 2
            present = power[np.isfinite(power)]
            if len(present) > len(power) / 4:
                powers.append(power / np.median(present))
        return np.mean(powers, axis=0) if powers else np.full(len(self.times_s), np.nan)


def _band_passed(packet: Packet, band_hz: tuple[float, float], rate_hz: float) -> tuple[Floats, float]:
    """Through a causal Butterworth filter, so that onsets stay sharp, and at about the rate asked for."""
    samples = packet.samples.astype(np.float64)
    dead = _dead(samples)
    if dead.all():
        return np.full(2, np.nan), rate_hz
    index = np.arange(len(samples))
    if dead.any():
        samples = np.interp(index, index[~dead], samples[~dead])
    samples -= samples[0] + (samples[-1] - samples[0]) * index / index[-1]
    low_hz, high_hz = band_hz
    size = fast_length(len(samples) + round(3 * packet.rate_hz / min(low_hz, high_hz - low_hz)))
    new_size = fast_length(round(size * rate_hz / packet.rate_hz))
    spectrum = np.fft.rfft(samples, size)[: new_size // 2 + 1]
    frequency_hz = np.arange(1, len(spectrum)) * packet.rate_hz / size
    s = 1j * (frequency_hz - low_hz * high_hz / frequency_hz) / (high_hz - low_hz)
    spectrum[0] = 0
    spectrum[1:] /= (s - _FILTER_POLES[0]) * (s - _FILTER_POLES[1]) * (s - _FILTER_POLES[2])
    ratio = new_size / size
    filtered = np.fft.irfft(spectrum, new_size)[: int((len(samples) - 1) * ratio) + 1] * ratio
    if dead.any():
        filtered[dead[(np.arange(len(filtered)) / ratio).astype(np.intp)]] = np.nan
    return filtered, packet.rate_hz * ratio


def _dead(samples: Floats) -> NDArray[np.bool_]:
    """Samples that are not finite, or in a long constant run, whose end would pass for an onset."""
    edges = np.flatnonzero(np.r_[True, samples[1:] != samples[:-1], True])
    lengths = np.diff(edges)
    return np.repeat(lengths >= 50, lengths) | ~np.isfinite(samples)


def fast_length(least: int) -> int:
    """A length at or just above `least` that the FFT is quick at."""
    return min(odd << max(-(-least // odd) - 1, 1).bit_length() for odd in (1, 3, 5, 9, 15))


def best_rows(merit: NDArray[Any], most: int) -> Indices:
    """Those of the highest merit, in their original order."""
    return np.sort(np.argsort(-merit, kind="stable")[:most])
