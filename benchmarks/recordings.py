"""The public recordings as arrays, and hours of noise looped from them."""

from dataclasses import dataclass, replace

import numpy as np
import obspy
from scipy import signal

from testbed.needs import DATA
from tremord.config.models import DetectorConfig
from tremord.core.packet import Packet
from tremord.core.times import NS_PER_S, to_ns
from tremord.detection.assembly import make_engine
from tremord.pipeline import Pipeline

START_NS = 1_600_000_000 * NS_PER_S


@dataclass(frozen=True)
class Record:
    streams: tuple
    rate_hz: float
    samples: np.ndarray
    """[channel, sample]"""

    @property
    def seconds(self):
        return self.samples.shape[1] / self.rate_hz

    def between(self, start_s, end_s):
        return replace(
            self, samples=self.samples[:, round(start_s * self.rate_hz) : round(end_s * self.rate_hz)]
        )

    def band_passed(self, band_hz):
        sections = signal.butter(4, band_hz, "bandpass", fs=self.rate_hz, output="sos").astype(np.float32)
        return replace(self, samples=signal.sosfilt(sections, self.samples))


def read(folder, band_hz, channels="*", keep=lambda stream: True):
    """High-passed well below the band, so that it can be looped, and decimated where the band allows."""
    traces = obspy.read(str(DATA / folder / "waveforms" / "*")).select(channel=channels).sort()
    traces = [trace for trace in traces if keep(trace.id)]
    rate_hz, length = traces[0].stats.sampling_rate, min(trace.stats.npts for trace in traces)
    samples = signal.detrend(np.array([trace.data[:length] for trace in traces], float))
    samples = signal.sosfiltfilt(
        signal.butter(2, band_hz[0] / 4, "highpass", fs=rate_hz, output="sos"), samples
    )
    factor = max(int(rate_hz / (3 * band_hz[1])), 1)
    samples = signal.resample_poly(samples, 1, factor, axis=1).astype(np.float32)
    return Record(tuple(trace.id for trace in traces), rate_hz / factor, samples)


def looped(record, seconds, rng, from_s=0):
    """Each station loops with a period and a phase of its own, so nothing real lines up any more."""
    length, fade = record.samples.shape[1], min(round(4 * record.rate_hz), record.samples.shape[1] // 20)
    rising = np.sin(np.linspace(0, np.pi / 2, fade, dtype=np.float32))
    out, loops = np.empty((len(record.streams), round(seconds * record.rate_hz)), np.float32), {}
    for stream, samples, row in zip(record.streams, record.samples, out, strict=True):
        period, phase = loops.setdefault(
            stream.rsplit(".", 1)[0], (round((length - fade) * rng.uniform(0.8, 1)), rng.integers(length))
        )
        loop = samples[:period].copy()
        loop[:fade] = loop[:fade] * rising + samples[period : period + fade] * rising[::-1]
        row[:] = np.resize(np.roll(loop, (phase - round(from_s * record.rate_hz)) % period), len(row))
    return replace(record, samples=out)


def scan(record, settings, engine_for=make_engine):
    """Runs tremord. Returns each alarm's decision time, onset and end, in seconds from the start."""
    pipeline = Pipeline(
        DetectorConfig(name="benchmark", streams="*.*.*.*", **settings), engine_for=engine_for
    )
    for stream, samples in zip(record.streams, record.samples, strict=True):
        pipeline.add(Packet(stream, START_NS, record.rate_hz, samples))
    alarms = [report.alarm for report in pipeline.finish()]
    times = [(start.time, end.onset, end.end) for start, end in zip(alarms[::2], alarms[1::2], strict=True)]
    return np.array([[(to_ns(time) - START_NS) / NS_PER_S for time in row] for row in times]).reshape(-1, 3)
