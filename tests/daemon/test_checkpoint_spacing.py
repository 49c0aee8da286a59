from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from testbed.networks import START_NS, add_burst, noise
from tremord.config.models import DetectorConfig
from tremord.core.times import NS_PER_S
from tremord.daemon.recent_samples import RecentSamples
from tremord.daemon.recovery import Resumption
from tremord.daemon.turns import Turns
from tremord.daemon.watchdog import Watchdog
from tremord.daemon.worker import Worker
from tremord.pipeline import Pipeline
from tremord.stations.responses import Responses
from tremord.store.checkpoints import Checkpoint

RATE_HZ = 20


def checkpoint_times_min(channels):
    config = DetectorConfig(name="quiet", streams="*.*.*.*", band_hz=(2, 8))
    turns, emitted = [], []
    start_s = 0
    worker = Worker(
        Resumption(config, Pipeline(config), START_NS),
        Turns(SimpleNamespace(submit=turns.append)),
        Watchdog(),
        clock_s=lambda: start_s,
        emit=emitted.append,
        record_rsam=list,
        recent=RecentSamples(config, Responses(), 100_000, list),
    )
    for start_s in range(0, len(channels[0].samples) // RATE_HZ, 30):
        piece = slice(start_s * RATE_HZ, (start_s + 30) * RATE_HZ)
        start_ns = START_NS + start_s * NS_PER_S
        worker.put([replace(each, start_ns=start_ns, samples=each.samples[piece]) for each in channels])
        worker.tick(checkpoint=worker.checkpoint_need >= 1)
        while turns:
            turns.pop()()
    return [(item.time_ns - START_NS) / NS_PER_S / 60 for item in emitted if isinstance(item, Checkpoint)]


def test_checkpoints_begin_two_minutes_apart_and_end_an_hour_apart():
    times_min = checkpoint_times_min(noise(4 * 3600, stations=3, rate_hz=RATE_HZ))
    assert np.diff(times_min) == pytest.approx([2, 4, 8, 16, 32, 60, 60], abs=1.1)


def test_a_new_family_is_checkpointed_within_minutes():
    channels = noise(6000, stations=3, rate_hz=RATE_HZ)
    add_burst(channels, 90 * 60, 30, band_hz=(2, 8))
    assert 90 < checkpoint_times_min(channels)[-1] < 96
