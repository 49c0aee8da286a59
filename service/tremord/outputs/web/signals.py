"""The JSON of the plots of signals: live waveforms, the helicorder, spectrograms and stacks. Calls block."""

from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from tremord.alarms.ground_motion import band_passed, settling_ns
from tremord.alarms.message import Alarm
from tremord.core.streams import is_vertical, sensor_of
from tremord.core.times import NS_PER_S, to_ns
from tremord.outputs import phrases, waveforms
from tremord.outputs.web.replies import NS_PER_MS, Missing, encode
from tremord.outputs.web.view import Channel
from tremord.stations.responses import Response
from tremord.store.alarm_filter import AlarmFilter
from tremord.store.families import checkpointed_library
from tremord.store.journal_reader import JournalReader
from tremord.store.overviews import BLOCK_NS, BLOCK_S, read_overviews

_DAY_NS = 86_400 * NS_PER_S
_LIVE_COLUMNS = 800
_LIVE_STEPS = 100
"""From zero to a lane's peak."""
_STEPS_PER_NOISE = 10
_MOST_PEAKS = 45_000
_MOST_SPECTRA = 720
_RECENT_NS = 600 * NS_PER_S
_WINDOW_SAMPLES = 400
"""Two periods of a spectrogram's lowest frequency."""
_AHEAD_NS = 30 * NS_PER_S
MAX_MARKS = 2000


def live(channels: Sequence[Channel], alarms: Iterable[Alarm], span_ns: int) -> bytes:
    shown = [channels[index] for index in _one_a_sensor([channel.stream for channel in channels])]
    if not shown:
        raise Missing("No data has come yet.")
    ends_ns = sorted(channel.packets[-1].end_ns for channel in shown)
    bin_ns = span_ns // _LIVE_COLUMNS
    # One station whose clock is ahead must not carry the window away from the others.
    end_ns = min(ends_ns[-1], ends_ns[-2:][0] + _AHEAD_NS)
    # On whole bins, so that the traces do not shimmer as they move.
    start_ns = (end_ns // bin_ns + 1 - _LIVE_COLUMNS) * bin_ns
    return encode(
        {
            **_period(start_ns, start_ns + _LIVE_COLUMNS * bin_ns),
            "steps": _LIVE_STEPS,
            "lanes": [_lane(channel, start_ns, bin_ns) for channel in shown],
            "marks": _marks(alarms),
        }
    )


def _one_a_sensor(streams: Sequence[str]) -> list[int]:
    """The index of each sensor's vertical, or else of its first channel."""
    by_sensor: dict[str, int] = {}
    for index, stream in enumerate(streams):
        if is_vertical(stream) or sensor_of(stream) not in by_sensor:
            by_sensor[sensor_of(stream)] = index
    return list(by_sensor.values())


def _lane(channel: Channel, start_ns: int, bin_ns: int) -> dict[str, object]:
    lead_ns = start_ns - settling_ns(channel.band_hz)
    runs = waveforms.unbroken_runs(packet for packet in channel.packets if packet.end_ns > lead_ns)
    motions = [band_passed(run, channel.band_hz, channel.response) for run in runs]
    low, high = waveforms.extremes(motions, start_ns, bin_ns, _LIVE_COLUMNS)
    peak = float(np.fmax.reduce(np.abs([low, high]), axis=None, initial=0))
    scale = _LIVE_STEPS / (peak or 1)
    return {
        "stream": channel.stream,
        "band_hz": channel.band_hz,
        "peak": phrases.quantity(peak, channel.unit) if np.isfinite(low).any() else "no data",
        "low": _whole(scale * low),
        "high": _whole(scale * high),
    }


def stack(folder: Path, detector: str, family_id: str) -> bytes:
    """A family's template as of the latest checkpoint, each waveform at its time after the onset."""
    library = checkpointed_library(folder, detector)
    family = next((each for each in library.families if each.id == family_id), None) if library else None
    if library is None or family is None:
        raise Missing("No stack is stored. A new family's comes within minutes; a forgotten one has none.")
    template = family.template
    sampling = library.sampling
    shown = sorted(_one_a_sensor(template.streams), key=lambda index: template.first_steps[index])
    first_step = min(template.first_steps)
    count = (max(template.first_steps) - first_step) * sampling.step + template.waves.shape[1]
    lanes = []
    for index in shown:
        wave = template.waves[index].astype(np.float64)
        samples = np.full(count, np.nan)
        offset = (template.first_steps[index] - first_step) * sampling.step
        samples[offset : offset + len(wave)] = _LIVE_STEPS * wave / (np.abs(wave).max() or 1)
        lanes.append({"stream": template.streams[index], "samples": _whole(samples)})
    start_s = first_step * sampling.step * sampling.period_ns / NS_PER_S
    return encode(
        {
            "start_s": start_s,
            "end_s": start_s + count * sampling.period_ns / NS_PER_S,
            "band_hz": sampling.band_hz,
            "stacked": template.stacked,
            "steps": _LIVE_STEPS,
            "lanes": lanes,
        }
    )


def recent_spectrogram(channel: Channel, alarms: Iterable[Alarm]) -> bytes:
    """In windows that overlap by half, or by less where there would be too many."""
    rate_hz = channel.packets[-1].rate_hz
    end_ns = channel.packets[-1].end_ns
    runs = waveforms.unbroken_runs(
        packet for packet in channel.packets if end_ns - _RECENT_NS < packet.end_ns <= end_ns
    )
    runs = [run for run in runs if abs(run.rate_hz / rate_hz - 1) < 0.01]
    start_ns = runs[0].start_ns
    step_ns = max(round(_WINDOW_SAMPLES / 2 / rate_hz * NS_PER_S), (end_ns - start_ns) // _MOST_SPECTRA)
    starts_ns = range(start_ns, end_ns, step_ns)
    power = [waveforms.power_density(runs, at - step_ns // 2, at + 3 * step_ns // 2) for at in starts_ns]
    return encode(
        {
            **_period(start_ns, starts_ns[-1] + step_ns),
            **_spectrogram(np.array(power), rate_hz, channel.response),
            "marks": _marks(alarms),
        }
    )


def day(folder: Path, detector: str, stream: str, end_ns: int, response: Response | None) -> bytes:
    """The helicorder and the spectrogram of the 24 hours before `end_ns`, or of as much as is stored."""
    overviews = read_overviews(folder, detector, stream, end_ns - _DAY_NS, end_ns)
    if not overviews:
        raise Missing("Nothing of this channel is stored for the last day.")
    newest = overviews[-1]
    start_ns = overviews[0].start_ns
    blocks = -((start_ns - end_ns) // BLOCK_NS)
    blocks_per_spectrum = -(-blocks // _MOST_SPECTRA)
    blocks += -blocks % blocks_per_spectrum
    rows = [(each.start_ns - start_ns) // BLOCK_NS for each in overviews]
    peaks = np.full((blocks, BLOCK_S), np.nan)
    peaks[rows] = [each.peaks for each in overviews]
    power = np.full((blocks, waveforms.FREQUENCY_BINS), np.nan)
    power[rows] = [each.power for each in overviews]

    # Of a dead channel, any scale will do.
    noise = float(np.median(peaks[peaks > 0])) if (peaks > 0).any() else 1.0
    step_s = 1 if peaks.size <= _MOST_PEAKS else 2
    wanted = AlarmFilter(detector=detector, start_ns=start_ns, end_ns=end_ns)
    journal = JournalReader(folder)
    return encode(
        {
            **_period(start_ns, start_ns + blocks * BLOCK_NS),
            "band_hz": newest.band_hz,
            "noise": phrases.quantity(noise, newest.unit),
            "steps": _STEPS_PER_NOISE,
            "peak_ms": 1000 * step_s,
            "peaks": _whole(np.fmax.reduce(peaks.reshape(-1, step_s), axis=1) * _STEPS_PER_NOISE / noise),
            **_spectrogram(_mean_of_each(power, blocks_per_spectrum), newest.rate_hz, response),
            "marks": _marks(
                journal.alarms(limit=MAX_MARKS, detector=detector, start_ns=start_ns, end_ns=end_ns)
            ),
            "alarms": journal.count(wanted),
        }
    )


def _mean_of_each(power: NDArray[np.float64], count: int) -> NDArray[np.float64]:
    """Of each `count` rows; NaN only where all of them are."""
    groups = power.reshape(-1, count, power.shape[1])
    with np.errstate(invalid="ignore"):
        return np.asarray(np.nansum(groups, axis=1) / np.isfinite(groups).sum(axis=1))


def _spectrogram(power: NDArray[np.float64], rate_hz: float, response: Response | None) -> dict[str, object]:
    """`power` is [time, frequency] in counts²/Hz."""
    edges_hz = waveforms.frequency_edges_hz(rate_hz)
    if response:
        power = power / np.abs(response.at(np.sqrt(edges_hz[1:] * edges_hz[:-1]))) ** 2
    with np.errstate(divide="ignore", invalid="ignore"):
        power_db = 10 * np.log10(power)
    finite = power_db[np.isfinite(power_db)]
    # The lowest tenth is mostly the digitiser's filter, near the Nyquist frequency.
    range_db = np.percentile(finite, [10, 99.9]) if finite.size else np.zeros(2)
    return {
        "range_hz": (edges_hz[0], edges_hz[-1]),
        "range_db": (int(np.floor(range_db[0])), int(np.floor(range_db[1])) + 1),
        "power_unit": f"({response.unit})²/Hz" if response else "counts²/Hz",
        "spectra": [_whole(row) for row in power_db],
    }


def _period(start_ns: int, end_ns: int) -> dict[str, object]:
    return {"start_ms": start_ns // NS_PER_MS, "end_ms": end_ns // NS_PER_MS}


def _marks(alarms: Iterable[Alarm]) -> list[dict[str, object]]:
    return [
        {
            "id": alarm.id,
            "onset_ms": to_ns(alarm.onset) // NS_PER_MS,
            "end_ms": alarm.end and to_ns(alarm.end) // NS_PER_MS,
            "what": ", ".join(filter(None, [alarm.kind, phrases.size(alarm)])),
        }
        for alarm in alarms
    ]


def _whole(values: NDArray[np.float64]) -> list[int | None]:
    """Whole numbers make the reply a quarter of the size."""
    is_known = np.isfinite(values)
    whole = np.rint(np.clip(np.where(is_known, values, 0), -1e9, 1e9)).astype(np.int64)
    return [value if known else None for value, known in zip(whole.tolist(), is_known.tolist(), strict=True)]
