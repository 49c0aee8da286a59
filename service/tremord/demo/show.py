"""Wires the simulator, a SeedLink server, the daemon, a broker and a subscriber together."""

import asyncio
import heapq
import time
from collections.abc import Iterator
from contextlib import AsyncExitStack
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

from tremord.config.models import Config, DetectorConfig, HttpConfig, MqttConfig, SeedLinkConfig
from tremord.core.tasks import end_tasks
from tremord.core.times import NS_PER_S, to_datetime
from tremord.daemon.service import running
from tremord.daemon.share import Share
from tremord.demo.broker import embedded_broker
from tremord.demo.subscriber import print_alarms
from tremord.detection.plan import lead_in_s
from tremord.outputs.mqtt import probe_broker
from tremord.playback import PlaybackServer
from tremord.simulation import Simulator, earthquakes
from tremord.simulation.earthquakes import P_VELOCITY_M_S, Source
from tremord.simulation.unrest import swarm, tremor_episodes
from tremord.sources.mseed import encode

_EARTHQUAKE_BAND_HZ = (7, 24)
"""Apart from the tremor's, so that each detector has only its own signals to answer."""
_DETECTORS = (
    DetectorConfig(
        name="demo",
        streams=("XX.*..HHZ",),
        band_hz=_EARTHQUAKE_BAND_HZ,
        max_delay_s=2,
        max_wait_s=2,
        velocity_m_s=P_VELOCITY_M_S,
    ),
    DetectorConfig(
        name="demo-tremor",
        preset="tremor",
        streams=("XX.*..HHZ",),
        band_hz=(1, 4),
        max_delay_s=4,
        max_wait_s=2,
    ),
)
_SWARM_EVERY_S = 45
_OTHER_EARTHQUAKE_EVERY_S = 6 * _SWARM_EVERY_S
_TREMOR_EVERY_S = 600
_UNREST_AGO_S = 1260
"""So that the page opens on a family and two episodes of tremor, with the third about to begin."""
_QUIET_S = 400
"""Beyond the warm-up, so that the tremor has a background to rise from."""
_BROKER_WAIT_S = 10


def _sources(first_ns: int) -> Iterator[Source]:
    # The others fall between the swarm's earthquakes, so that each gets an alarm of its own.
    others = earthquakes(first_ns + round(2.7 * _SWARM_EVERY_S * NS_PER_S), _OTHER_EARTHQUAKE_EVERY_S)
    tremor = tremor_episodes(first_ns + 90 * NS_PER_S, _TREMOR_EVERY_S)
    quakes = heapq.merge(swarm(first_ns, _SWARM_EVERY_S), others, key=lambda quake: quake.time_ns)
    above_tremor = (replace(quake, lowest_hz=_EARTHQUAKE_BAND_HZ[0]) for quake in quakes)
    return heapq.merge(above_tremor, tremor, key=lambda source: source.time_ns)


async def show(http: HttpConfig, broker: tuple[str, int] | None, stop: asyncio.Event) -> None:
    # The warm-up and the beginning of the unrest lie in the past, and reach the daemon as a backfill.
    unrest_s = int(time.time()) - _UNREST_AGO_S
    start_ns = (unrest_s - _QUIET_S - round(max(map(lead_in_s, _DETECTORS)))) * NS_PER_S
    simulator = Simulator(start_ns, _sources(unrest_s * NS_PER_S))
    async with AsyncExitStack() as stack:
        folder = Path(stack.enter_context(TemporaryDirectory(prefix="tremord-demo-")))
        (folder / "stations.xml").write_text(simulator.inventory_xml())
        server = PlaybackServer()
        seedlink = f"127.0.0.1:{await server.start('127.0.0.1', 0)}"
        stack.push_async_callback(server.close)

        host, port = broker or ("127.0.0.1", await stack.enter_async_context(embedded_broker()))
        mqtt = MqttConfig(host=host, port=port)
        subscribed = asyncio.Event()
        topics = [f"{mqtt.topic_prefix}/alarms/{detector.name}" for detector in _DETECTORS]
        stack.push_async_callback(
            end_tasks, asyncio.create_task(print_alarms(host, port, topics, subscribed))
        )
        try:
            await asyncio.wait_for(subscribed.wait(), _BROKER_WAIT_S)
        except TimeoutError:
            await probe_broker(mqtt, send_test_alarm=False)

        config = Config(
            state_dir=folder / "state",
            inventory=folder / "stations.xml",
            instance="demo",
            retention_days=1,
            seedlink=(SeedLinkConfig(address=seedlink, start=to_datetime(start_ns)),),
            mqtt=mqtt,
            http=http,
            detector=_DETECTORS,
        )
        _, url = await stack.enter_async_context(running(config, Share()))
        print(
            f"Simulating {len(simulator.coordinates)} stations on a volcano that has been restless for "
            f"{_UNREST_AGO_S // 60} minutes. Ctrl-C stops.\n"
            f"A swarm has an earthquake about every {_SWARM_EVERY_S} s, and tremor comes back stronger "
            f"every {_TREMOR_EVERY_S // 60} minutes.\n"
            f"  Live page  {url}\n  SeedLink   {seedlink}\n"
            f"  MQTT       {host}:{port}, topics {', '.join(topics)}\n"
            "The stations glitch now and then, as real ones do, and the log says so.\n"
            "The first run after installing compiles the detectors, which takes up to two minutes.",
            flush=True,
        )
        while not stop.is_set():
            if (due_s := (time.time_ns() - simulator.time_ns) // NS_PER_S) > 0:
                server.append(encode(simulator.read(min(due_s, 4))))
                await asyncio.sleep(0)
            else:
                await asyncio.sleep(0.1)
