"""Fills Numba's cache by putting simulated data through every preset, live and from files."""

import sys
import time
from importlib import import_module
from pathlib import Path
from pkgutil import walk_packages
from tempfile import TemporaryDirectory
from typing import get_args

from numba.extending import is_jitted

import tremord
from tremord.config.models import DetectorConfig, Preset
from tremord.core.faults import FaultLog
from tremord.core.packet import Packet
from tremord.core.streams import Selection
from tremord.core.times import NS_PER_S
from tremord.daemon.turns import Shaking
from tremord.pipeline import Pipeline
from tremord.simulation import Simulator, earthquakes
from tremord.sources.mseed import decode_record, encode
from tremord.sources.recordings import open_recordings
from tremord.stations.inventory import load_inventory

START_NS = 1_600_000_000 * NS_PER_S
DURATION_S = 600
INVENTORY = "network,station,x_km,y_km\n" + "".join(
    f"{network},S0{number},{number / 20},{row * number**2 / 50}\n"
    for row, network in enumerate(("XA", "XB"))
    for number in (1, 2, 3)
)
"""A small array, so that the array preset tries plane waves."""


def simulated_packets() -> list[Packet]:
    """Two rates, so that channels are resampled too."""
    return [
        packet
        for network, rate_hz in (("XA", 100), ("XB", 50))
        for packet in Simulator(
            START_NS, earthquakes(START_NS + 400 * NS_PER_S, 60), stations=3, rate_hz=rate_hz, network=network
        ).read(DURATION_S)
    ]


def run_live(config: DetectorConfig, records: list[bytes]) -> None:
    pipeline = Pipeline(config)
    shaking = Shaking(time.monotonic)
    packets = filter(None, (decode_record(record, FaultLog(), "simulation") for record in records))
    for packet in sorted(packets, key=lambda packet: packet.end_ns):
        shaking.note([packet])
        pipeline.add(packet)
        pipeline.advance()
    pipeline.finish()


def run_from_files(config: DetectorConfig, folder: str) -> None:
    with TemporaryDirectory() as scratch:
        Path(scratch, "stations.csv").write_text(INVENTORY)
        pipeline, faults = Pipeline(config, load_inventory(Path(scratch, "stations.csv"))), FaultLog()
    recordings = open_recordings([folder], Selection(config.streams), faults)
    for packets, complete_ns in recordings.read(None, None, faults):
        for packet in packets:
            pipeline.add(packet)
        pipeline.advance_to(complete_ns)
    pipeline.finish()


def uncompiled_kernels() -> list[str]:
    modules = [module.name for module in walk_packages(tremord.__path__, "tremord.")]
    return [
        f"{module}.{name}"
        for module in modules
        if module != "tremord.__main__"
        for name, value in vars(import_module(module)).items()
        if is_jitted(value)
        and value.__module__ == module
        and not any(Path(value.stats.cache_path).glob(f"*.{value.py_func.__name__}-*.nbi"))
    ]


def main() -> None:
    packets = simulated_packets()
    with TemporaryDirectory() as folder:
        for version, share in (2, packets[::2]), (3, packets[1::2]):
            Path(folder, f"version{version}.mseed").write_bytes(b"".join(encode(share, version=version)))
        for preset in get_args(Preset):
            config = DetectorConfig(name=preset, streams=("*.*.*.*",), preset=preset, warmup_s=200)
            run_live(config, list(encode(packets)))
            run_from_files(config, folder)
    if missed := uncompiled_kernels():
        sys.exit(f"the simulation reached none of {', '.join(missed)}; extend it so that it does")


if __name__ == "__main__":
    main()
