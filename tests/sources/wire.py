"""A playback server behind a relay that misbehaves on request, and a reader that keeps what it gets."""

import asyncio
import re
from contextlib import asynccontextmanager, suppress

from tests.sources.waveforms import T0
from tremord.config.models import SeedLinkConfig
from tremord.core.faults import FaultLog
from tremord.core.streams import Selection
from tremord.playback import PlaybackServer
from tremord.sources.seedlink import SeedLinkReader
from tremord.sources.seedlink.connection import Timeouts


async def until(condition):
    async with asyncio.timeout(60):
        while not condition():
            await asyncio.sleep(0.005)


class Relay:
    def __init__(self, server, server_port):
        self.server, self._server_port = server, server_port
        self.refuses = "(?!)"
        """Commands that match are answered with ERROR."""
        self.budgets = []
        """For each coming connection: (bytes that the server may send, "cut" or "stall")."""
        self.alter = lambda frame: frame
        """Rewrites the server's bytes, which come in whole frames."""
        self.commands, self.data_bytes = [], 0
        self._writers, self._tasks = [], set()

    async def start(self, port=0, ssl=None):
        self._listener = await asyncio.start_server(self._accept, "127.0.0.1", port, ssl=ssl)
        self.port = self._listener.sockets[0].getsockname()[1]

    def cut(self):
        for writer in self._writers:
            writer.transport.abort()
        self._writers = []

    async def stop(self):
        self._listener.close()
        self.cut()
        await asyncio.gather(*self._tasks)

    def _accept(self, reader, writer):
        self._writers.append(writer)
        self._tasks.add(asyncio.create_task(self._relay(reader, writer)))

    async def _relay(self, from_client, to_client):
        from_server, to_server = await asyncio.open_connection("127.0.0.1", self._server_port, limit=1 << 24)
        downstream = asyncio.create_task(self._downstream(from_server, to_client))
        with suppress(OSError):
            while line := await from_client.readline():
                self.commands.append(line.decode().strip())
                if re.match(self.refuses, self.commands[-1]):
                    to_client.write(b"ERROR\r\n")
                else:
                    to_server.write(line)
        downstream.cancel()
        to_server.transport.abort()
        to_client.transport.abort()

    async def _downstream(self, from_server, to_client):
        left, ending = self.budgets.pop(0) if self.budgets else (10**12, "cut")
        with suppress(OSError):
            while left > 0 and (data := self.alter(await from_server.read(1 << 24))):
                to_client.write(data[:left])
                left -= len(data)
                self.data_bytes += len(data)
        if ending == "cut":
            to_client.close()


@asynccontextmanager
async def relayed(ssl=None, **options):
    server = PlaybackServer(**options)
    relay = Relay(server, await server.start("127.0.0.1", 0))
    await relay.start(ssl=ssl)
    try:
        yield relay
    finally:
        await relay.stop()
        await server.close()


class Client:
    def __init__(
        self, port, protocol, patterns=("XX.*.*.HH?",), *, start_ns=T0, positions=None, tls=None, **timeouts
    ):
        self.packets, self.faults = [], FaultLog()
        self.open = asyncio.Event()
        self.open.set()
        config = SeedLinkConfig(address=f"127.0.0.1:{port}", protocol=protocol, tls=tls)
        timeouts = Timeouts(
            **{"first_retry_s": 0.01, "longest_retry_s": 0.05, "first_data_s": 60, **timeouts}
        )
        self.reader = SeedLinkReader(
            config,
            patterns if isinstance(patterns, Selection) else Selection(patterns),
            self.faults,
            start_ns=start_ns,
            positions=positions or {},
            timeouts=timeouts,
        )

    async def _deliver(self, packets):
        await self.open.wait()
        self.packets += packets

    async def until(self, condition):
        await until(lambda: self._task.result() if self._task.done() else condition())

    async def has(self, count):
        await self.until(lambda: len(self.packets) >= count)

    async def __aenter__(self):
        self._task = asyncio.create_task(self.reader.run(self._deliver))
        return self

    async def __aexit__(self, *_):
        self._task.cancel()
        with suppress(asyncio.CancelledError):
            await self._task
