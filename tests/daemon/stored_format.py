"""Makes the state_dir that stands for version 1 of the stored format: python -m tests.daemon.stored_format

Once a version is released its folder stays as it is, and a change of format adds another beside it.
"""

import math
import shutil
import zipfile
from pathlib import Path
from tempfile import TemporaryDirectory

from testbed.daemon import DaemonThread, write_config
from testbed.processes import free_port, wait_for
from testbed.scene import FeedServer, Scene, seconds_in

FOLDER = Path(__file__).with_name("state_v1")
DETECTORS = [
    {"name": "earthquake", "streams": ["XX.*..HHZ"], "max_delay_s": 2, "max_wait_s": 1},
    *(
        {"name": preset, "preset": preset, "streams": ["ZZ.*..HHZ"], "warmup_s": 60, "max_delay_s": 0.2}
        for preset in ("tremor", "array", "paper")
    ),
]
"""The first stops inside its second alarm, with no message delivered. The rest hear only noise."""


def make():
    scene, quiet = Scene(440), Scene(80, networks=("ZZ",))
    second = scene.replay(DETECTORS[0])[2]
    stop_s = math.ceil(seconds_in(second["time"]) + 0.1)
    with TemporaryDirectory() as folder, FeedServer() as feed:
        feed.append([*quiet.records(), *scene.records(0, stop_s)])
        sections = {"seedlink": [feed.settings], "mqtt": {"port": free_port()}}
        with DaemonThread(write_config(Path(folder, "c.toml"), detector=DETECTORS, **sections)) as daemon:
            wait_for(
                lambda: second["id"] in [each.id for each in daemon.overview.recent_alarms()],
                "the second alarm",
            )
            wait_for(lambda: all(each.threshold for each in daemon.overview.detectors()), "the warm-ups")
        shutil.rmtree(FOLDER, ignore_errors=True)
        shutil.copytree(Path(folder, "state"), FOLDER)
    for path in FOLDER.glob("*/*.zip"):
        compress(path)


def compress(path):
    """The daemon does not spend the time, but reads either, and a repository keeps every byte for ever."""
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=9) as archive:
        for name, content in members.items():
            archive.writestr(name, content)


if __name__ == "__main__":
    make()
