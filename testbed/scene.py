"""Simulated data, the messages that a replay of it gives, and a SeedLink server to play it from."""

import asyncio
import json
import threading
from datetime import UTC, datetime

from testbed.processes import free_port
from tremord.analysis.chain import AnalysisChain
from tremord.config.models import DetectorConfig
from tremord.core.times import NS_PER_S, iso, to_ns
from tremord.pipeline import Pipeline
from tremord.playback import PlaybackServer
from tremord.playback.record_buffer import Record
from tremord.simulation import Simulator, earthquakes
from tremord.sources.mseed import encode

START = datetime(2020, 1, 1, tzinfo=UTC)
START_NS = to_ns(START)


def seconds_in(time):
    """Of a time in a message."""
    return (datetime.fromisoformat(time) - START).total_seconds()


def records_of(packets, from_s, to_s):
    """One a second for each."""
    for second in range(from_s, to_s):
        start_ns = START_NS + second * NS_PER_S
        for packet in packets:
            for data in encode([packet.between(start_ns, start_ns + NS_PER_S)]):
                yield Record(packet.stream, start_ns, start_ns + NS_PER_S, 2, data)


class Scene:
    """Networks of five stations, in one-second records, with an earthquake every so often after 200 s."""

    def __init__(self, duration_s, networks=("XX",), every_s=50, seed=0):
        self.duration_s = duration_s
        self.simulators = [
            Simulator(
                START_NS,
                earthquakes(START_NS + (200 + 7 * number) * NS_PER_S, every_s, seed + number),
                stations=5,
                network=network,
                seed=seed + number,
            )
            for number, network in enumerate(networks)
        ]
        self._packets = [packet for simulator in self.simulators for packet in simulator.read(duration_s)]

    def records(self, from_s=0, to_s=None):
        return records_of(self._packets, from_s, self.duration_s if to_s is None else to_s)

    def replay(self, detector, inventory=None):
        """The messages, parsed. An alarm that is open when the data ends stays open, as it does live."""
        config = DetectorConfig(**detector)
        pipeline = Pipeline(config, inventory)
        for packet in self._packets:
            if pipeline.accepts(packet.stream):
                pipeline.add(packet)
        reports = pipeline.advance_to(START_NS + self.duration_s * NS_PER_S)
        chain = AnalysisChain(config, inventory)
        return [json.loads(chain.analyse(report).alarm.to_json()) for report in reports]


class FeedServer:
    """A playback server on a thread of its own: `with FeedServer() as feed`."""

    def __init__(self, capacity=100_000):
        self.port = free_port()
        self.settings = {"address": f"127.0.0.1:{self.port}", "start": iso(START)}
        self._capacity = capacity
        self._server = PlaybackServer(capacity)
        self._loop = asyncio.new_event_loop()
        self._thread = threading.Thread(target=self._loop.run_forever, daemon=True)

    def _run(self, coroutine):
        asyncio.run_coroutine_threadsafe(coroutine, self._loop).result()

    def append(self, records):
        self._loop.call_soon_threadsafe(self._server.append, list(records))

    def start(self):
        self._run(self._server.start("127.0.0.1", self.port))

    def stop(self):
        self._run(self._server.close())

    def forget(self):
        """Restarts without its records, so that it cannot backfill."""
        self.stop()
        self._server = PlaybackServer(self._capacity)
        self.start()

    def __enter__(self):
        self._thread.start()
        self.start()
        return self

    def __exit__(self, *_):
        self.stop()
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()
        self._loop.close()
