"""What a daemon shows from outside: its routes, topics, metrics, messages and CSV columns."""

import re
import subprocess
import sys
import urllib.error
import urllib.request

from prometheus_client.parser import text_string_to_metric_families

from testbed.daemon import Daemon, write_config
from testbed.mosquitto import Mosquitto, Subscriber
from testbed.scene import FeedServer, Scene

DETECTOR = {"name": "north", "streams": ["XX.*..HHZ"], "max_delay_s": 2}


def observe(folder, routes):
    """Runs the tremord that a child process finds. `routes` are the paths to try."""
    scene = Scene(300)
    (folder / "stations.csv").write_text(scene.simulators[0].inventory_csv())
    with FeedServer() as feed, Mosquitto(folder) as broker, Subscriber(broker) as subscriber:
        sections = {"seedlink": [feed.settings], "mqtt": broker.settings, "detector": [DETECTOR]}
        config = write_config(folder / "tremord.toml", instance="site", inventory="stations.csv", **sections)
        # The gap is a fault, without which the metric of faults would have no labels to show.
        feed.append([*scene.records(0, 20), *scene.records(22)])

        def messages():
            return [payload for payload in subscriber.on("") if payload.get("state") in ("start", "end")]

        with Daemon(config) as daemon:
            daemon.wait_for(lambda: len(messages()) >= 4, "two alarms")
            names = {"name": DETECTOR["name"], "id": messages()[0]["id"]}
            served = {route: _content_type(daemon.url + route.format(**names)) for route in routes}
            metrics = _metrics(daemon.get("/metrics")[1])
            daemon.stop()
        # Its verdict on the feed's stale data does not matter here.
        _tremord("check", config, "--test-alarm")
        table = _tremord("alarms", config, "--format", "csv")
        return {
            "routes": {"properties": {route: {"serves": kind} for route, kind in served.items() if kind}},
            "topics": {
                "properties": {topic: {} for topic in sorted({each[0] for each in subscriber.received})}
            },
            "metrics": metrics,
            "csv": _columns(table),
            "examples": messages()[:2],
        }


def _tremord(*arguments):
    return subprocess.run(
        [sys.executable, "-m", "tremord", *arguments], capture_output=True, text=True
    ).stdout


def _content_type(url):
    """None if there is no such route."""
    try:
        reply = urllib.request.build_opener(urllib.request.ProxyHandler({})).open(url, timeout=60)
    except urllib.error.HTTPError as error:
        reply = error
    with reply:
        # A health check answers 503 when its answer is no.
        return reply.headers.get_content_type() if reply.status in (200, 503) else None


def _metrics(text):
    types = dict(re.findall(r"(?m)^# TYPE (\S+) (\S+)$", text))
    metrics = {name: {"type": kind, "properties": {}} for name, kind in types.items()}
    for family in text_string_to_metric_families(text):
        for sample in family.samples:
            if sample.name in metrics:
                metrics[sample.name]["properties"] |= {label: {} for label in sample.labels}
    return {"properties": metrics}


def _columns(table):
    """With their positions, since scripts cut columns by number: new ones go at the end."""
    names = table.partition("\n")[0].split(",")
    return {"properties": {name: {"position": position} for position, name in enumerate(names)}}
