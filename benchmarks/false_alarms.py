"""The false-alarm rate that tremord gives, against the rate that it was told.

    python -m benchmarks.false_alarms [--presets earthquake tremor array] [--rates 24 1] [--expected 30]
                                      [--noises slid simulated bursty shared]

Each run lasts as long as `--expected` false alarms should take: 30 days at one a day.
"""

import argparse
import logging

import numpy as np
from scipy import ndimage, signal

from benchmarks.recordings import START_NS, looped
from benchmarks.sensitivity.scenes import SCENES
from tremord.config.models import DetectorConfig
from tremord.core.packet import Packet
from tremord.core.times import NS_PER_S
from tremord.pipeline import Pipeline
from tremord.simulation import Simulator

PIECE_S = 6 * 3600
MADE_RATE_HZ = 20
REAL = {"earthquake": "quakes/utah_swarm", "tremor": "tremor/utah_swarm", "array": "array/adak"}
SIMULATED = {
    "earthquake": {"band_hz": (3, 15), "max_delay_s": 3},
    "tremor": {"band_hz": (2, 8), "max_delay_s": 10},
    "array": {"band_hz": (0.5, 2), "max_delay_s": 0.5},
}


def simulated(preset):
    """Coloured noise that drifts with the hour and the weather, with spikes and knocks on each station."""
    simulator = Simulator(START_NS, stations=6, rate_hz=40)
    return SIMULATED[preset], lambda _: simulator.read(PIECE_S)


def slid(preset):
    """Real noise, in which each station loops with a period of its own."""
    (scene,) = [scene for scene in SCENES if scene.name == REAL[preset]]
    noise = scene.noise(scene.band_hz)

    def piece(start_ns):
        rows = looped(noise, PIECE_S, np.random.default_rng(0), (start_ns - START_NS) / NS_PER_S).samples
        return [
            Packet(stream, start_ns, noise.rate_hz, row)
            for stream, row in zip(noise.streams, rows, strict=True)
        ]

    return {"band_hz": scene.band_hz, "max_delay_s": scene.max_delay_s}, piece


def bursty(preset):
    """Each of six stations is 1.5 to 4 times as loud for a fifth of the time, as if beside a road of its own.

    The bursts last about 5, 10, 20 or 40 s, by station. With exact lengths they would begin together.
    """
    rng = np.random.default_rng(0)

    def row(burst_s):
        blocks = 2 * PIECE_S // burst_s
        sizes = np.where(rng.random(blocks) < 0.2, rng.uniform(1.5, 4, blocks), 1)
        lengths = np.ceil(rng.uniform(0.5, 1.5, blocks) * burst_s * MADE_RATE_HZ).astype(int)
        samples = PIECE_S * MADE_RATE_HZ
        return np.repeat(sizes, lengths)[:samples] * rng.normal(0, 100, samples)

    def piece(start_ns):
        return [
            Packet(f"XX.S{index}..HHZ", start_ns, MADE_RATE_HZ, row(burst_s))
            for index, burst_s in enumerate((5, 10, 10, 20, 20, 40))
        ]

    return SIMULATED["array"] if preset == "array" else {"band_hz": (1.5, 8), "max_delay_s": 10}, piece


def shared(preset):
    """Noise that all six stations share, over a part of their own.

    Surf comes from one place, so it is coherent. It swells by a tenth over minutes, and by a third over days.
    Traffic triples the stations' own noise from 6 to 20 o'clock, and less at weekends. Every six days or so
    a storm brings gusts of up to four times the noise, for about half a day.
    """
    rng = np.random.default_rng(0)
    hours = np.arange(0, 400 * 24, 1 / 60)

    def wander(scale_hours):
        values = ndimage.gaussian_filter1d(rng.normal(size=len(hours)), 60 * scale_hours, mode="wrap")
        return values / values.std()

    surf = np.exp(0.1 * wander(0.05) + 0.3 * wander(12))
    is_day = np.clip(7.5 - np.abs(hours % 24 - 13), 0, 1)
    traffic = 1 + is_day * np.where(hours // 24 % 7 < 5, 2, 1) * np.exp(0.1 * wander(1))
    storms_hours = np.cumsum(rng.exponential(6 * 24, 100))
    storm = sum(4 * np.exp(-(((hours - at) / 5) ** 2)) for at in storms_hours) * np.exp(0.3 * wander(0.02))
    surf_band = signal.butter(2, 2.5, fs=MADE_RATE_HZ, output="sos")

    def piece(start_ns):
        now = ((start_ns - START_NS) / NS_PER_S + np.arange(PIECE_S * MADE_RATE_HZ) / MADE_RATE_HZ) / 3600
        waves = 3 * np.interp(now, hours, surf) * signal.sosfilt(surf_band, rng.normal(size=len(now)))
        own = np.interp(now, hours, np.hypot(traffic, storm))
        rows = [100 * (own * rng.normal(size=len(now)) + np.roll(waves, 23 * index)) for index in range(6)]
        return [Packet(f"XX.S{index}..HHZ", start_ns, MADE_RATE_HZ, row) for index, row in enumerate(rows)]

    return {"band_hz": (1.5, 8), "max_delay_s": 10}, piece


def count(source, preset, rate_per_day, days):
    """The alarms, and those of them that a family raised."""
    settings, piece = source(preset)
    config = DetectorConfig(
        name="x", streams="*.*.*.*", preset=preset, false_alarms_per_day=rate_per_day, **settings
    )
    pipeline, alarms = Pipeline(config), []
    for index in range(round(days * 86400 / PIECE_S)):
        start_ns = START_NS + index * PIECE_S * NS_PER_S
        for packet in piece(start_ns):
            pipeline.add(packet)
        alarms += [report.alarm for report in pipeline.advance_to(start_ns + PIECE_S * NS_PER_S)]
    starts = [alarm for alarm in alarms if alarm.state == "start"]
    return len(starts), sum(alarm.family is not None for alarm in starts)


NOISES = {"slid": slid, "simulated": simulated, "bursty": bursty, "shared": shared}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--presets", nargs="+", default=list(REAL))
    parser.add_argument("--noises", nargs="+", choices=NOISES, default=list(NOISES))
    parser.add_argument("--rates", nargs="+", type=float, default=[24, 1])
    parser.add_argument("--expected", type=int, default=30)
    arguments = parser.parse_args()
    logging.disable(logging.WARNING)
    print("| Preset | Noise | Stated a day | Days | Alarms | By families | Measured ÷ stated |")
    print("|---" * 7 + "|")
    for preset in arguments.presets:
        for name in arguments.noises:
            source = NOISES[name]
            if source is shared and preset == "array":
                # To an array, surf is a signal.
                continue
            for rate in arguments.rates:
                days = max(round(arguments.expected / rate), 3)
                alarms, by_families = count(source, preset, rate, days)
                ratio = f"{alarms / (rate * days):.2f} ± {alarms**0.5 / (rate * days):.2f}"
                cells = (preset, name, f"{rate:g}", days, alarms, by_families, ratio)
                print(f"| {' | '.join(map(str, cells))} |", flush=True)


if __name__ == "__main__":
    main()
