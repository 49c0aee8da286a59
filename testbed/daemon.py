"""`tremord run` as a process, or on a thread."""

import asyncio
import json
import re
import sys
import threading
import urllib.error
import urllib.request
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait

from prometheus_client.parser import text_string_to_metric_families

from testbed.processes import Process
from tremord.config.loading import load_config
from tremord.daemon.service import running
from tremord.daemon.share import Share

_direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))


def write_config(path, **keys):
    """A dict becomes a [section], a list of dicts [[sections]]. HTTP takes a free port unless it is given."""

    def assignments(table):
        return [f"{key} = {json.dumps(value)}" for key, value in table.items()]

    keys = {"http": {"listen": "127.0.0.1:0"}} | keys
    lines = assignments({key: value for key, value in keys.items() if not isinstance(value, dict | list)})
    for key, value in keys.items():
        if isinstance(value, dict):
            lines += [f"[{key}]", *assignments(value)]
        elif isinstance(value, list):
            for table in value:
                lines += [f"[[{key}]]", *assignments(table)]
    path.write_text("\n".join(lines) + "\n")
    return path


def get(url):
    """(status, text)"""
    try:
        with _direct.open(url, timeout=60) as reply:
            return reply.status, reply.read().decode(errors="replace")
    except urllib.error.HTTPError as error:
        with error:
            return error.code, error.read().decode()


class _Endpoints:
    def get(self, path):
        return get(self.url + path)

    def modes(self):
        return {entry["name"]: entry["state"] for entry in json.loads(self.get("/readyz")[1])["detectors"]}

    def metric(self, name, **labels):
        """The sum over the series that have these labels, or None if there is none."""
        values = [
            sample.value
            for family in text_string_to_metric_families(self.get("/metrics")[1])
            for sample in family.samples
            if sample.name == name and labels.items() <= sample.labels.items()
        ]
        return sum(values) if values else None


class Daemon(Process, _Endpoints):
    """`with Daemon(config_path, "--share", "1/2") as daemon`"""

    def __init__(self, config, *options, env=None):
        super().__init__(sys.executable, "-m", "tremord", "run", config, *options, env=env)

    @property
    def url(self):
        """Waits until it serves."""
        return self.wait_for(lambda: re.search(r"serving (http://\S+)/", self.log), "the HTTP server")[1]


class DaemonThread(_Endpoints):
    """The same inside this process, which starts faster and can be patched. Leaving stops it cleanly."""

    def __init__(self, config, share="1/1"):
        self._started, self._stop = Future(), threading.Event()
        self._pool = ThreadPoolExecutor(1)
        self._ended = self._pool.submit(asyncio.run, self._run(load_config(config), Share.parse(share)))

    async def _run(self, config, share):
        async with running(config, share) as parts:
            self._started.set_result(parts)
            await asyncio.to_thread(self._stop.wait)

    def __enter__(self):
        self._pool.shutdown(wait=False)
        (first, *_), _ = wait([self._started, self._ended], return_when=FIRST_COMPLETED)
        self.overview, url = first.result()
        self.url = url.rstrip("/")
        return self

    def __exit__(self, *_):
        self._stop.set()
        self._ended.result(120)
