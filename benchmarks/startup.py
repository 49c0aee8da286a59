"""How long `tremord --help` takes, and a second start of the daemon.

python -m benchmarks.startup [--runs 5]
"""

import argparse
import statistics
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

from testbed.daemon import Daemon, write_config
from testbed.mosquitto import Mosquitto, Subscriber
from testbed.processes import Process, tremord
from testbed.scene import FeedServer, Scene

EARTHQUAKE_EVERY_S = 50


def time_to_exit_s(start):
    began_s = time.monotonic()
    with start() as process:
        process.popen.wait()
    return time.monotonic() - began_s


def time_restarts_s(folder, runs):
    """Until it is connected to the server, and until an alarm waiting there reaches a subscriber."""
    scene = Scene(230 + runs * EARTHQUAKE_EVERY_S, every_s=EARTHQUAKE_EVERY_S)
    (folder / "stations.csv").write_text(scene.simulators[0].inventory_csv())
    connected_s, alarmed_s, played_s = [], [], 0
    with FeedServer() as feed, Mosquitto(folder) as broker, Subscriber(broker) as subscriber:
        sections = {"seedlink": [feed.settings], "mqtt": broker.settings}
        detector = {"name": "north", "streams": ["XX.*..HHZ"]}
        config = write_config(folder / "c.toml", inventory="stations.csv", detector=[detector], **sections)
        for until_s in range(230, scene.duration_s + 1, EARTHQUAKE_EVERY_S):
            feed.append(scene.records(played_s, until_s))
            played_s, before, began_s = until_s, len(subscriber.alarms()), time.monotonic()
            with Daemon(config) as daemon:
                daemon.wait_for_log("connected over SeedLink")
                connected_s.append(time.monotonic() - began_s)
                daemon.wait_for(lambda before=before: len(subscriber.alarms()) > before, "an alarm")
                alarmed_s.append(time.monotonic() - began_s)
                daemon.stop()
    return connected_s[1:], alarmed_s[1:]


def time_demo_s(folder):
    began_s = time.monotonic()
    with tremord("demo", "--listen", "127.0.0.1:0", env={"NUMBA_CACHE_DIR": str(folder / "empty")}) as demo:
        demo.wait_for(lambda: "ALARM" in demo.output, "an alarm", 300)
        took_s = time.monotonic() - began_s
        demo.stop()
    return took_s


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=5)
    runs = parser.parse_args().runs
    obspy = (sys.executable, "-c", "import obspy.clients.seedlink.easyseedlink, obspy.signal.trigger")
    with TemporaryDirectory() as folder:
        connected_s, alarmed_s = time_restarts_s(Path(folder), runs)
        for name, times_s in {
            "tremord --help": [time_to_exit_s(lambda: tremord("--help")) for _ in range(runs)],
            "second start, until reading data": connected_s,
            "second start, until a waiting alarm is delivered": alarmed_s,
            "peer: importing ObsPy's client and trigger": [
                time_to_exit_s(lambda: Process(*obspy)) for _ in range(runs)
            ],
            "tremord demo, until the first alarm, nothing compiled": [time_demo_s(Path(folder))],
        }.items():
            print(f"{name:55} {statistics.median(times_s):6.2f} s")


if __name__ == "__main__":
    main()
