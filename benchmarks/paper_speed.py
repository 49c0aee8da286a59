"""The paper preset at the paper's size, on one core, beside its NumPy transcription and the core's limit."""

import argparse
import os
import time

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import numpy as np
from numba import njit

from testbed import paper_oracle as oracle
from tremord.config.models import DetectorConfig
from tremord.detection.paper.alignment import Aligner
from tremord.detection.paper.conditioning import Conditioner
from tremord.detection.paper.engine import PaperEngine
from tremord.detection.paper.projector import settings_of
from tremord.detection.plan import make_plan
from tremord.detection.simd import WIDTH, multiply_add, splat, total
from tremord.timeline.frames import Frames

RATE_HZ = 250
CONFIG = DetectorConfig(name="speed", streams="*.*.*.*", preset="paper", warmup_s=10)


def network(sensors, seconds):
    streams = tuple(f"XX.S{number:03}..DP1" for number in range(sensors))
    samples = np.random.default_rng(0).standard_normal((sensors, seconds * RATE_HZ), np.float32)
    return make_plan(CONFIG, dict.fromkeys(streams, RATE_HZ)), streams, samples


def cpu_s(work):
    start_s = time.process_time()
    work()
    return time.process_time() - start_s


def engine_s_per_sample(sensors, seconds):
    """Filter to alarms, in one-second frames. The first 10 s, with no sensor in use, are not timed."""
    plan, streams, samples = network(sensors, seconds + 10)
    engine = PaperEngine(plan)

    def feed(starts):
        for start in starts:
            engine.process(Frames(start, streams, samples[:, start : start + RATE_HZ]))

    starts = range(0, samples.shape[1], RATE_HZ)
    feed(starts[:10])
    return cpu_s(lambda: feed(starts[10:])) / (seconds * RATE_HZ)


@njit
def multiply_adds_in_registers(rounds, factor):
    a, b, c, d, e, f = splat(1), splat(2), splat(3), splat(4), splat(5), splat(6)
    half = splat(factor)
    for _ in range(rounds):
        a, b, c = multiply_add(a, half, half), multiply_add(b, half, half), multiply_add(c, half, half)
        d, e, f = multiply_add(d, half, half), multiply_add(e, half, half), multiply_add(f, half, half)
    return total(a) + total(b) + total(c) + total(d) + total(e) + total(f)


def peak_multiply_adds_per_s():
    rounds = 100_000_000
    multiply_adds_in_registers(1, 0.5)
    return 6 * WIDTH * rounds / cpu_s(lambda: multiply_adds_in_registers(rounds, 0.5))


def multiply_adds_per_sample(sensors, settings, passes):
    """Without padding, and without the eigenvector's few thousand."""
    lags = 2 * settings.max_delay + 1
    table = sensors**2 * (2 * lags - 1) * (2 + settings.window / settings.refresh)
    correlations = sensors * lags * (1 + sensors * (passes - 1))
    covariances = (passes - 1) * sensors * (sensors + 1) / 2 * settings.window
    return table + correlations + covariances


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=int, default=600, help="of data")
    seconds = parser.parse_args().seconds

    engine_s_per_sample(13, 2)
    ours_s = engine_s_per_sample(13, seconds)
    plan, _, samples = network(13, 30)
    settings = settings_of(plan)
    conditioner = Conditioner(plan.band_hz, RATE_HZ)
    conditioner.grow(13)
    x = conditioner.run(0, samples)[:, 10 * RATE_HZ :]
    times = range(settings.behind, x.shape[1] - settings.ahead, 2)
    peer_s = cpu_s(lambda: oracle.project(x, times, *settings[:3], loudest=True)) / len(times)
    print(f"13 sensors, {RATE_HZ} Hz, w = {settings.window}, τmax = {settings.max_delay}, every sample")
    for name, each_s in ("tremord", ours_s), ("NumPy", peer_s):
        print(f"{name:8} {each_s * 1e6:7.1f} µs a sample, {1 / each_s / RATE_HZ:6.1f} times real time")
    print(f"ratio    {peer_s / ours_s:7.1f}")

    passes = Aligner(13, settings).run(x).iterations.mean()
    work, peak = multiply_adds_per_sample(13, settings, passes), peak_multiply_adds_per_s()
    print(
        f"\n{passes:.1f} passes and {work / 1e3:.0f} thousand multiply-adds a sample: "
        f"{work / ours_s / 1e9:.1f} billion a second, {work / ours_s / peak:.0%} of a peak {peak / 1e9:.0f}"
    )

    print("\nsensors  seconds  µs a sample  times real time")
    for sensors, share in (13, 10), (26, 10), (52, 40), (130, 200):
        each_s = engine_s_per_sample(sensors, length := max(seconds // share, 1))
        print(f"{sensors:7} {length:8} {each_s * 1e6:12.1f} {1 / each_s / RATE_HZ:16.1f}")


if __name__ == "__main__":
    main()
