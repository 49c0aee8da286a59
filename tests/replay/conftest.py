from types import SimpleNamespace

import pytest

from testbed.archives import write_archive
from testbed.daemon import write_config
from testbed.scene import START_NS
from tremord.core.times import NS_PER_S
from tremord.simulation import earthquakes


@pytest.fixture(scope="session")
def archive(tmp_path_factory):
    """An hour of two networks. Every other earthquake of the first falls on a multiple of 360 s."""
    root = tmp_path_factory.mktemp("archive")
    times_s = {"XX": range(359, 3590, 180), "YY": range(400, 3590, 500)}
    for seed, (network, own_s) in enumerate(times_s.items()):
        series = earthquakes(START_NS + own_s.start * NS_PER_S, own_s.step, seed)
        simulator = write_archive(root / network, 3590, series, network=network, seed=seed)
        (root / f"{network}.csv").write_text(simulator.inventory_csv())
    # So rare that every alarm in the hour is an earthquake.
    settings = {"warmup_s": 120, "false_alarms_per_day": 0.001}
    detectors = [{"name": name.lower(), "streams": [f"{name}.*.*.*"], **settings} for name in times_s]
    return SimpleNamespace(
        folders=[root / network for network in times_s],
        times_s={name.lower(): own_s for name, own_s in times_s.items()},
        detectors=detectors,
        inventory=root / "XX.csv",
        config=write_config(root / "tremord.toml", detector=detectors),
    )
