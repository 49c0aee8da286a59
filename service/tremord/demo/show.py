"""Wires the simulator, a SeedLink server, the daemon, a broker and a subscriber together."""

import asyncio
import time
from contextlib import AsyncExitStack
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
from tremord.simulation.earthquakes import P_VELOCITY_M_S
from tremord.sources.mseed import encode

_DETECTOR = DetectorConfig(
    name="demo", streams=("XX.*..HHZ",), max_delay_s=2, max_wait_s=2, velocity_m_s=P_VELOCITY_M_S
)
_EARTHQUAKE_EVERY_S = 45
_FIRST_EARTHQUAKE_AGO_S = 15
_QUIET_S = 300
"""Beyond the warm-up, so that the page opens on some history."""
_BROKER_WAIT_S = 10


async def show(http: HttpConfig, broker: tuple[str, int] | None, stop: asyncio.Event) -> None:
    # The warm-up and the first earthquake lie in the past, and reach the daemon as a backfill.
    first_s = int(time.time()) - _FIRST_EARTHQUAKE_AGO_S
    start_ns = (first_s - _QUIET_S - round(lead_in_s(_DETECTOR))) * NS_PER_S
    simulator = Simulator(start_ns, earthquakes(first_s * NS_PER_S, _EARTHQUAKE_EVERY_S))
    async with AsyncExitStack() as stack:
        folder = Path(stack.enter_context(TemporaryDirectory(prefix="tremord-demo-")))
        (folder / "stations.csv").write_text(simulator.inventory_csv())
        server = PlaybackServer()
        seedlink = f"127.0.0.1:{await server.start('127.0.0.1', 0)}"
        stack.push_async_callback(server.close)

        host, port = broker or ("127.0.0.1", await stack.enter_async_context(embedded_broker()))
        mqtt = MqttConfig(host=host, port=port)
        subscribed = asyncio.Event()
        topic = f"{mqtt.topic_prefix}/alarms/{_DETECTOR.name}"
        stack.push_async_callback(end_tasks, asyncio.create_task(print_alarms(host, port, topic, subscribed)))
        try:
            await asyncio.wait_for(subscribed.wait(), _BROKER_WAIT_S)
        except TimeoutError:
            await probe_broker(mqtt, send_test_alarm=False)

        config = Config(
            state_dir=folder / "state",
            inventory=folder / "stations.csv",
            instance="demo",
            retention_days=1,
            seedlink=(SeedLinkConfig(address=seedlink, start=to_datetime(start_ns)),),
            mqtt=mqtt,
            http=http,
            detector=(_DETECTOR,),
        )
        _, url = await stack.enter_async_context(running(config, Share()))
        print(
            f"Simulating {len(simulator.coordinates)} stations, with a small earthquake every "
            f"{_EARTHQUAKE_EVERY_S} s. Ctrl-C stops.\n"
            f"  Live page  {url}\n  SeedLink   {seedlink}\n  MQTT       {host}:{port}, topic {topic}\n"
            "The stations glitch now and then, as real ones do, and the log says so.\n"
            "The first run after installing takes about 20 s to compile the detector.",
            flush=True,
        )
        while not stop.is_set():
            if (due_s := (time.time_ns() - simulator.time_ns) // NS_PER_S) > 0:
                server.append(encode(simulator.read(min(due_s, 4))))
                await asyncio.sleep(0)
            else:
                await asyncio.sleep(0.1)
