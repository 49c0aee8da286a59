"""ObsPy's recursive STA/LTA in a coincidence trigger, tuned in hindsight over a grid of settings."""

from dataclasses import dataclass
from itertools import product

import numpy as np
import obspy
from obspy.signal.trigger import coincidence_trigger, recursive_sta_lta
from scipy.ndimage import maximum_filter1d

_BAND_PARTS = ((0, 1), (0, 0.5), (0.5, 1), (0.2, 0.7))
_STA_BANDWIDTHS = {"earthquake": (3, 7.5, 15, 37), "tremor": (12, 30, 75, 180), "array": (4, 12, 30, 80)}
"""Window lengths times the bandwidth; from 0.2 to 2.5 s for earthquakes at 5–20 Hz."""
_LTA_PER_STA = (8, 25, 80)


@dataclass(frozen=True)
class Setting:
    band_hz: tuple
    sta_s: float
    lta_s: float
    stations: int
    extension_s: float

    def __str__(self):
        windows = f"{self.sta_s:.2g}/{self.lta_s:.3g} s"
        return (
            f"{band_label(self.band_hz)}, {windows}, {self.stations} stations within {self.extension_s:g} s"
        )


def band_choices(band_hz):
    """The band that tremord is told, and the parts of it that every rival may choose instead."""
    return [tuple(float(band_hz[0] + part * np.ptp(band_hz)) for part in parts) for parts in _BAND_PARTS]


def band_label(band_hz):
    return f"{band_hz[0]:.3g}–{band_hz[1]:.3g} Hz"


def _station_amplitudes(record, band_hz):
    """Components are combined by their energy."""
    filtered, stations = (
        record.band_passed(band_hz).samples,
        [stream.rsplit(".", 1)[0] for stream in record.streams],
    )
    if len(set(stations)) == len(stations):
        return filtered
    return [
        np.sqrt((filtered[np.array(stations) == name] ** 2).sum(axis=0)) for name in dict.fromkeys(stations)
    ]


def _ratio(amplitudes, sta_s, lta_s, rate_hz):
    return recursive_sta_lta(amplitudes, max(round(sta_s * rate_hz), 1), round(lta_s * rate_hz))


def grid(record, preset, band_hz, max_delay_s):
    """Yields each setting, the seconds in a block, and each block's highest threshold that triggers."""
    width_hz = np.ptp(band_hz)
    block = max(round(_STA_BANDWIDTHS[preset][0] / width_hz * record.rate_hz), 1)
    block_s = block / record.rate_hz
    for band in band_choices(band_hz):
        stations = [
            np.asarray(row[: len(row) // block * block], float) for row in _station_amplitudes(record, band)
        ]
        counts = sorted({2, 3, *np.linspace(2, len(stations), 5).round().astype(int).tolist()})
        for sta_bandwidths, lta_per_sta in product(_STA_BANDWIDTHS[preset], _LTA_PER_STA):
            sta_s = float(sta_bandwidths / width_hz)
            ratios = [_ratio(row, sta_s, lta_per_sta * sta_s, record.rate_hz) for row in stations]
            starts = np.arange(0, len(ratios[0]), block)
            peaks = np.array([np.maximum.reduceat(ratio, starts) for ratio in ratios], np.float32)
            for blocks in sorted({0, round(max_delay_s / 2 / block_s), round(max_delay_s / block_s)}):
                extended = maximum_filter1d(peaks, blocks + 1, origin=blocks // 2)
                ranked = np.sort(np.ascontiguousarray(extended.T), axis=1)
                for count in counts:
                    setting = Setting(band, sta_s, lta_per_sta * sta_s, count, round(blocks * block_s, 2))
                    yield setting, block_s, ranked[:, -count]


def separate_peaks(levels, apart_blocks, count=200):
    """The highest levels that are the highest within `apart_blocks` of themselves, falling."""
    tops = np.flatnonzero((levels == maximum_filter1d(levels, 2 * apart_blocks + 1)) & (levels > 0))
    tops = tops[np.diff(tops, prepend=-2 * apart_blocks - 1) > apart_blocks]
    return np.sort(levels[tops])[::-1][:count]


def obspy_trigger(record, setting):
    """Returns a function from a threshold to the starts of `coincidence_trigger`'s own events, in seconds."""
    stream = obspy.Stream()
    for index, row in enumerate(_station_amplitudes(record, setting.band_hz)):
        ratio = _ratio(row, setting.sta_s, setting.lta_s, record.rate_hz).astype(np.float32)
        stream += obspy.Trace(ratio, {"sampling_rate": record.rate_hz, "station": f"S{index}"})

    def starts_s(threshold):
        events = coincidence_trigger(
            None, threshold, threshold, stream, setting.stations, trigger_off_extension=setting.extension_s
        )
        return np.array([event["time"].timestamp for event in events])

    return starts_s
