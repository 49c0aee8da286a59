"""What many families cost: false alarms, a live detector's time and memory, and the correlation's speed.

python -m benchmarks.families [false-alarms] [live] [correlation]
"""

import argparse
import logging
import resource
import time
from dataclasses import replace

import numpy as np
from obspy.signal.cross_correlation import correlate_template
from scipy import signal

from benchmarks.recordings import START_NS, looped, read
from testbed.networks import due_s, noise, onsets, pipeline, records
from tremord.core.packet import Packet
from tremord.core.times import NS_PER_S
from tremord.detection.families.correlation import PART, control_gain, match_templates
from tremord.detection.families.screening import Screen

SLID_HOURS = 30
SLID_PER_DAY = 24


def add_sources(rows, rate_hz, band_hz, times_s, rng, components=1):
    """Each is a clear event with waveforms, delays and strengths of its own. `rows` change in place."""
    sections = signal.butter(4, band_hz, "bandpass", fs=rate_hz, output="sos")
    levels = np.median(np.abs(signal.sosfilt(sections, rows[:, :60_000])), axis=1)
    decay = np.exp(-np.arange(4 * rate_hz) / rate_hz)
    for at_s in times_s:
        sites = len(rows) // components
        delays_s = np.repeat(rng.uniform(0, 2, sites), components)
        sizes = levels * np.repeat(10 ** rng.uniform(1.3, 1.7, sites), components)
        for row, delay_s, size in zip(rows, delays_s, sizes, strict=True):
            wave = signal.sosfilt(sections, rng.normal(size=len(decay)) * decay)
            row[round((at_s + delay_s) * rate_hz) :][: len(wave)] += size * wave


def false_alarms():
    """Teaches 200 families, and counts the alarms on the slid noise of Utah that follows."""
    rng = np.random.default_rng(0)
    band_hz = (5, 20)
    times_s = 600 + 30 * np.arange(200)
    taught_s = times_s[-1] + 60
    record = read("utah_2019_quiet", band_hz, "??Z", lambda stream: "FOR4" not in stream)
    record = looped(record, taught_s + SLID_HOURS * 3600, rng)
    add_sources(record.samples, round(record.rate_hz), band_hz, times_s, rng)
    detector = pipeline(band_hz=band_hz, false_alarms_per_day=SLID_PER_DAY)
    for stream, row in zip(record.streams, record.samples, strict=True):
        detector.add(Packet(stream, START_NS, record.rate_hz, row))
    count = sum(onset_s > taught_s for onset_s in onsets([report.alarm for report in detector.finish()]))
    stated = SLID_PER_DAY * SLID_HOURS / 24
    families = len(detector.snapshot()["families"]["families"])
    print(
        f"{families} families: {count} false alarms where {stated:g} were stated, {count / stated:.2f} times"
    )


def live():
    """500 families on ten stations of three components at 100 Hz, fed in records of one second."""
    times_s = 200 + 12 * np.arange(520)
    taught_s = times_s[-1] + 30
    live_s = 600
    packets = noise(taught_s + live_s, stations=30)
    rows = np.array([packet.samples for packet in packets], np.float32)
    add_sources(rows, 100, (2, 20), times_s, np.random.default_rng(0), components=3)
    streams = [f"XX.S{index // 3}..HH{'ZNE'[index % 3]}" for index in range(30)]
    packets = [
        replace(each, stream=stream, samples=row)
        for each, stream, row in zip(packets, streams, rows, strict=True)
    ]
    detector = pipeline()
    pieces = records(packets)
    for piece in pieces[: 30 * taught_s]:
        detector.add(piece)
        if piece.stream == streams[-1] and due_s(piece) % 60 == 0:
            detector.advance_to(piece.end_ns - NS_PER_S)
    detector.advance_to(START_NS + (taught_s - 1) * NS_PER_S)
    began_s = time.process_time()
    for piece in pieces[30 * taught_s :]:
        detector.add(piece, due_s(piece))
        detector.advance(due_s(piece))
    cores = (time.process_time() - began_s) / live_s
    families = len(detector.snapshot()["families"]["families"])
    peak_mb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    print(f"{families} families live: {cores:.3f} of a core; {peak_mb:.0f} MB, with the made-up data")


def correlation():
    """An hour of six channels at 50 Hz against 20 templates of 3.2 s, both with their normalisation.

    A replay screens the data, and scores exactly only what could reach a usual threshold. A live detector
    scores every sample.
    """
    rng = np.random.default_rng(0)
    step = 10
    steps = 1024
    threshold_nats = 20
    samples = rng.normal(size=(6, 180_000)).astype(np.float32)
    waves = rng.normal(size=(20 * 6, 160)).astype(np.float32)
    waves /= np.sqrt(6 * 160)
    parts = np.array([(family, site, site, 0) for family in range(20) for site in range(6)], PART)
    by_step = samples.reshape(6, -1, step).swapaxes(1, 2)

    def pieces():
        for first in range(0, by_step.shape[2] - 20, steps):
            levelled = control_gain(np.ascontiguousarray(by_step[:, :, first : first + steps + 20]), 3)
            yield levelled, levelled.shape[1] // step - 20

    def screened():
        screen = Screen(parts, waves, step)
        for levelled, count in pieces():
            screen.match(levelled, count, threshold_nats)

    def direct():
        for levelled, count in pieces():
            match_templates(levelled, parts, waves, step, count)

    def obspy():
        for family in range(20):
            sum(correlate_template(samples[site], waves[6 * family + site]) for site in range(6))

    times_s = {}
    for run in (screened, direct, obspy) * 3:
        began_s = time.process_time()
        run()
        times_s[run] = min(time.process_time() - began_s, times_s.get(run, np.inf))
    for run, time_s in times_s.items():
        print(f"{run.__name__}: {time_s:.3f} s, {times_s[obspy] / time_s:.1f} times as fast as ObsPy")


def main():
    parts = {"false-alarms": false_alarms, "live": live, "correlation": correlation}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"any of {', '.join(parts)}")
    logging.disable(logging.WARNING)
    for name in parser.parse_args().parts or parts:
        parts[name]()


if __name__ == "__main__":
    main()
