"""The share of a core that the SeedLink reader needs for one-second packets, over a real socket.

python -m benchmarks.seedlink_reader [--channels 2000] [--seconds 10]
"""

import argparse
import asyncio
import multiprocessing
import time

import numpy as np

from tremord.config.models import SeedLinkConfig
from tremord.core.faults import FaultLog
from tremord.core.packet import Packet
from tremord.core.streams import Selection
from tremord.playback import PlaybackServer
from tremord.sources.mseed import encode
from tremord.sources.seedlink import SeedLinkReader

START_NS = 1_571_702_400 * 10**9


def serve(pipe, channels, seconds):
    """Spreads each second's packets evenly over it, which costs a reader more than a burst does."""

    async def run():
        noise = np.random.default_rng(0).normal(0, 60, 100).astype(np.int32)
        packets = (
            Packet(f"XX.S{channel}..HHZ", START_NS + second * 10**9, 100, noise)
            for second in range(seconds)
            for channel in range(channels)
        )
        records = list(encode(packets))
        server = PlaybackServer()
        pipe.send(await server.start("127.0.0.1", 0))
        began_s = time.monotonic()
        for number, record in enumerate(records):
            await asyncio.sleep(began_s + number / channels - time.monotonic())
            server.append([record])
        await asyncio.to_thread(pipe.recv)
        await server.close()

    asyncio.run(run())


async def read(port, protocol, expected):
    done = asyncio.Event()

    async def deliver(packets):
        if reader.packets + len(packets) == expected:
            done.set()

    config = SeedLinkConfig(address=f"127.0.0.1:{port}", protocol=protocol)
    reader = SeedLinkReader(config, Selection(["XX.*.*.HHZ"]), FaultLog(), start_ns=START_NS, positions={})
    began_s, cpu_s = time.monotonic(), time.process_time()
    reading = asyncio.create_task(reader.run(deliver))
    await done.wait()
    reading.cancel()
    return time.process_time() - cpu_s, time.monotonic() - began_s


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--channels", type=int, default=2000)
    parser.add_argument("--seconds", type=int, default=10)
    options = parser.parse_args()
    expected = options.channels * options.seconds
    for protocol in (3, 4):
        ours, theirs = multiprocessing.Pipe()
        server = multiprocessing.Process(target=serve, args=(theirs, options.channels, options.seconds))
        server.start()
        cpu_s, wall_s = asyncio.run(read(ours.recv(), protocol, expected))
        ours.send("stop")
        server.join()
        print(
            f"SeedLink {protocol}: {cpu_s / wall_s:.1%} of a core, {1e6 * cpu_s / expected:.0f} µs a packet"
        )


if __name__ == "__main__":
    main()
