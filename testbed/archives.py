"""Simulated recordings on disk, and `tremord replay` run on them."""

import json
import shutil
from dataclasses import replace
from datetime import datetime

import numpy as np
from click.testing import CliRunner

from testbed.scene import START_NS
from tremord.cli import main
from tremord.core.times import NS_PER_S
from tremord.simulation import Simulator
from tremord.sources.mseed import encode

RATE_HZ = 50
BLOCK_S = 600
TREMOR_COUNTS = 60
"""Two to three times the simulator's noise."""


def write_archive(folder, duration_s, earthquakes=(), *, tremors_s=(), stations=6, network="XX", seed=0):
    """One file a channel. `tremors_s` are (from, to) pairs. Returns the simulator, for its coordinates."""
    folder.mkdir(exist_ok=True)
    simulator = Simulator(
        START_NS, earthquakes, stations=stations, rate_hz=RATE_HZ, network=network, seed=seed
    )
    random = np.random.default_rng(seed)
    for block_s in range(0, duration_s, BLOCK_S):
        for packet in simulator.read(min(BLOCK_S, duration_s - block_s)):
            times_s = (packet.start_ns - START_NS) / NS_PER_S + np.arange(len(packet.samples)) / RATE_HZ
            shaking = sum((start_s <= times_s) & (times_s < end_s) for start_s, end_s in tremors_s)
            swell = 1 + 0.4 * np.sin(times_s / 5)
            tremor = shaking * swell * random.normal(0, TREMOR_COUNTS, len(times_s))
            shaken = replace(packet, samples=packet.samples + tremor.astype(np.int32))
            with (folder / f"{packet.stream}.mseed").open("ab") as file:
                file.writelines(encode([shaken], record_bytes=4096))
    return simulator


def copy_as_sds(folder, root):
    for path in folder.iterdir():
        network, station, _, channel = path.stem.split(".")
        days = root / "2020" / network / station / f"{channel}.D"
        days.mkdir(parents=True)
        shutil.copy(path, days / f"{path.stem}.D.2020.001")


def replay(*arguments):
    return CliRunner().invoke(main, ["replay", *map(str, arguments)], catch_exceptions=False)


def messages(*arguments):
    result = replay("--json", *arguments)
    assert result.exit_code == 0, result.stderr
    return [json.loads(line) for line in result.stdout.splitlines()]


def ends(found):
    return [message for message in found if message["state"] == "end"]


def overlap(one, other):
    """Of two end messages."""
    (start, end), (other_start, other_end) = (
        map(datetime.fromisoformat, (message["onset"], message["end"])) for message in (one, other)
    )
    shares_time = (start < other_end and other_start < end) or start == other_start
    return one["detector"] == other["detector"] and shares_time
