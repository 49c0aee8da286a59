"""What one detector of 20 channels at 100 Hz writes in a quiet day, once it has run for hours (Linux).

python -m benchmarks.disk_writes
"""

import logging
from contextlib import closing
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import psutil

from testbed.scene import START_NS
from tremord.analysis.rsam import MINUTE_NS, Rsam
from tremord.config.models import DetectorConfig
from tremord.daemon.worker import WIDEST_CHECKPOINT_SPACING_NS
from tremord.outputs.waveforms import FREQUENCY_BINS
from tremord.pipeline import Pipeline
from tremord.simulation import Simulator
from tremord.store.checkpoints import Checkpoint, CheckpointFiles
from tremord.store.overviews import BLOCK_NS, BLOCK_S, Overview, OverviewStore
from tremord.store.rsam import RsamStore

STREAMS = [f"XX.S{number:02}..HHZ" for number in range(20)]
DAY_NS = 1440 * MINUTE_NS
BAND_HZ = (2, 20)


def checkpoints_bytes(folder, preset):
    pipeline = Pipeline(DetectorConfig(name=preset, streams="*.*.*.*", preset=preset))
    simulator = Simulator(START_NS, stations=len(STREAMS))
    for _ in range(4):
        for packet in simulator.read(3600):
            pipeline.add(packet)
        pipeline.advance_to(simulator.time_ns)
    files = CheckpointFiles(folder)
    files.write(Checkpoint(preset, simulator.time_ns, None, pipeline.snapshot()))
    return files.path(preset).stat().st_size * DAY_NS / WIDEST_CHECKPOINT_SPACING_NS


def history_bytes(store, every_ns, item_of):
    """All that SQLite writes, to its log and to the file."""
    before = psutil.Process().io_counters().write_chars
    with closing(store):
        for time_ns in range(START_NS, START_NS + DAY_NS, every_ns):
            store.append([item_of(stream, time_ns) for stream in STREAMS], time_ns / 1e9)
    return psutil.Process().io_counters().write_chars - before


def rsam(stream, time_ns):
    return Rsam("x", stream, BAND_HZ, "counts", time_ns, np.random.default_rng(time_ns).random())


def overview(stream, time_ns):
    return Overview("x", stream, 100, BAND_HZ, "counts", time_ns, np.ones(BLOCK_S), np.ones(FREQUENCY_BINS))


def main():
    logging.disable(logging.WARNING)
    with TemporaryDirectory() as name:
        folder = Path(name)
        written = {
            "Checkpoints, `earthquake`": checkpoints_bytes(folder, "earthquake"),
            "Checkpoints, `tremor`": checkpoints_bytes(folder, "tremor"),
            "RSAM": history_bytes(RsamStore(folder), MINUTE_NS, rsam),
            "The page's overviews": history_bytes(OverviewStore(folder), BLOCK_NS, overview),
        }
    print("| Written | MB a day |\n|---|---|")
    for what, size_bytes in written.items():
        print(f"| {what} | {size_bytes / 1e6:.0f} |")


if __name__ == "__main__":
    main()
