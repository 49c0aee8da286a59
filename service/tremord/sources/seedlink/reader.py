"""Keeps one server's data coming, whatever happens to the connection."""

import asyncio
import logging
import random
import time
from collections.abc import Awaitable, Callable, Mapping

from tremord.config.models import SeedLinkConfig
from tremord.core.faults import FaultLog
from tremord.core.packet import Packet
from tremord.core.streams import Selection
from tremord.core.tasks import end_tasks
from tremord.core.times import iso, to_datetime
from tremord.sources.mseed import decode_record
from tremord.sources.seedlink.connection import Connection, LinkError, Timeouts, connect
from tremord.sources.seedlink.framing import Frame
from tremord.sources.seedlink.listing import Held, list_stations, list_streams
from tremord.sources.seedlink.pacing import Pacer
from tremord.sources.seedlink.progress import Progress
from tremord.sources.seedlink.subscription import AskAgain, Subscriber

_log = logging.getLogger(__name__)
Deliver = Callable[[list[Packet]], Awaitable[None]]


class SeedLinkReader:
    """`positions` says from when each stream is needed, and `start_ns` does so for any other."""

    def __init__(
        self,
        config: SeedLinkConfig,
        selection: Selection,
        faults: FaultLog,
        *,
        start_ns: int,
        positions: Mapping[str, int],
        timeouts: Timeouts | None = None,
    ) -> None:
        self._config, self._selection, self._faults = config, selection, faults
        self._timeouts = timeouts or Timeouts()
        self._progress = Progress(start_ns, {name: at for name, at in positions.items() if name in selection})
        self._subscriber = Subscriber(selection, faults, config.address)
        self._pacer = Pacer()
        self._stations: set[str] | None = None
        """From the server's listing, if that is needed and to be had."""
        self._lead_in_ns = max(time.time_ns() - start_ns, 0)
        self._is_unproven = True
        """No data has come yet, and the silence has not been looked into."""
        self.connected = False
        self.last_error = ""
        """Why it is not connected; empty while it is."""
        self.packets = 0
        self.reconnects = 0

    async def run(self, deliver: Deliver) -> None:
        """Until cancelled. Nothing is read while `deliver` is awaited, which is the back-pressure.

        An empty delivery says that the link is being renewed amid a backlog, and that no station is late.
        """
        retry_s = self._timeouts.first_retry_s
        while True:
            packets_before = self.packets
            try:
                await self._session(deliver)
            except AskAgain:
                self.reconnects += self.connected
                await self._announce_break(deliver, packets_before)
                continue
            except LinkError as error:
                self._note_failure(str(error))
                self._stations = None
                await self._announce_break(deliver, packets_before)
            finally:
                self.connected = False
            if self.packets > packets_before:
                retry_s = self._timeouts.first_retry_s
            await asyncio.sleep(retry_s * random.uniform(0.5, 1))
            retry_s = min(2 * retry_s, self._timeouts.longest_retry_s)
            self.reconnects += 1

    async def _announce_break(self, deliver: Deliver, packets_before: int) -> None:
        if self.packets > packets_before and self._pacer.is_spread_out:
            await deliver([])

    def _note_failure(self, reason: str) -> None:
        address = self._config.address
        # The fault log speaks only the first time, but an operator needs to see each outage begin.
        if ("disconnected", address) in self._faults.counts and reason != self.last_error:
            _log.warning("%s: %s", address, reason)
        self._faults.note("disconnected", address, reason)
        self.last_error = reason

    async def _session(self, deliver: Deliver) -> None:
        subscriber = self._subscriber
        self._pacer.begin_connection(self._progress.waited_s)
        points = self._progress.begin_connection(time.time_ns(), self._pacer.slowest_ns)
        # A server that has to be told each station also keeps to each one's own start time.
        if points.has_stragglers and not subscriber.refuses_wildcards:
            points = points.without_the_dead(await self._selected_streams())
        if subscriber.needs_listing and not self._stations:
            self._stations = await list_stations(self._config, self._selection, self._timeouts)
        async with connect(self._config, self._faults, self._timeouts) as connection:
            await subscriber.subscribe(connection, points, self._progress.sequences, self._stations)
            if self.last_error or not self.reconnects:
                _log.info("%s: connected over SeedLink %d", self._config.address, connection.protocol)
            self.connected = True
            self.last_error = ""
            looking = asyncio.create_task(self._until_more_stations())
            try:
                await self._listen(connection, deliver, looking)
            finally:
                await end_tasks(looking)

    async def _until_more_stations(self) -> None:
        """Looks now and then, on connections of its own, so that a healthy link is left alone."""
        subscriber = self._subscriber
        while True:
            await asyncio.sleep(self._timeouts.no_data_s)
            if not (subscriber.needs_listing or subscriber.refused):
                continue
            try:
                if subscriber.needs_listing:
                    listed = await list_stations(self._config, self._selection, self._timeouts)
                    self._stations = listed or self._stations
                async with connect(self._config, FaultLog(), self._timeouts) as connection:
                    if await subscriber.would_grant_more(connection, self._stations):
                        _log.info("%s: has more of the stations now; asking for them", self._config.address)
                        return
            except LinkError:
                # A digitiser may allow only one connection, and then that one has to do the asking.
                if subscriber.refused:
                    return

    async def _selected_streams(self) -> dict[str, Held] | None:
        held = await list_streams(self._config, self._selection, self._timeouts)
        return (
            None if held is None else {name: each for name, each in held.items() if name in self._selection}
        )

    async def _listen(self, connection: Connection, deliver: Deliver, looking: asyncio.Task[None]) -> None:
        timeouts = self._timeouts
        data_s = time.monotonic()
        waiting_s = 0.0
        while True:
            asked_s = time.monotonic()
            frames = await self._next_frames(connection)
            waiting_s += time.monotonic() - asked_s
            if any(frame.sequence is not None for frame in frames):
                self._progress.waited_s += min(waiting_s, timeouts.keepalive_s)
                await self._pass_on(frames, deliver)
                data_s, waiting_s = time.monotonic(), 0.0
            elif self._is_unproven and time.monotonic() - data_s >= timeouts.first_data_s:
                await self._look_into_silence()
            elif time.monotonic() - data_s > timeouts.no_data_s:
                raise LinkError(f"the server answers, but has sent no data for {timeouts.no_data_s:g} s")
            elif self._pacer.is_holding:
                self._pacer.review(self._progress.waited_s + waiting_s)
            if looking.done():
                looking.result()
                raise AskAgain
            if self._pacer.must_ask_again:
                raise AskAgain

    async def _next_frames(self, connection: Connection) -> list[Frame]:
        timeouts = self._timeouts
        quiet_s = timeouts.keepalive_s
        if self._is_unproven or self._pacer.is_holding:
            quiet_s = min(timeouts.first_data_s, quiet_s)
        if (frames := await connection.receive(quiet_s)) is None:
            connection.send("INFO ID")
            if (frames := await connection.receive(timeouts.reply_s)) is None:
                raise LinkError(f"the server has been silent for {quiet_s + timeouts.reply_s:g} s")
        return frames

    async def _pass_on(self, frames: list[Frame], deliver: Deliver) -> None:
        packets = []
        sequences = []
        now_ns = time.time_ns()
        for payload, sequence, _ in frames:
            if sequence is None:
                continue
            packet = decode_record(payload, self._faults, self._config.address)
            if not packet or packet.stream not in self._selection or self._progress.is_resent(packet):
                continue
            if self._pacer.admits(packet, self._progress.waited_s, now_ns):
                packets.append(packet)
                sequences.append(sequence)
        if packets:
            await deliver(packets.copy())
            self.packets += len(packets)
            self._is_unproven = False
            for packet, sequence in zip(packets, sequences, strict=True):
                self._progress.add(packet, sequence)

    async def _look_into_silence(self) -> None:
        """A first run that gets nothing has a wrong pattern, or a server that plays data from the past."""
        self._is_unproven = False
        try:
            held = await self._selected_streams()
        except LinkError:  # a digitiser may allow only one connection
            return
        address = self._config.address
        if held == {}:
            self._faults.note(
                "no_streams", address, f"has no stream that matches {self._selection}; check `streams`"
            )
        if not held or not self._progress.is_untouched:
            return
        ends_ns = sorted(each.end_ns for each in held.values())
        if ends_ns[-1] >= self._progress.start_ns:
            return
        newest = iso(to_datetime(ends_ns[-1]))
        if self._config.start is not None:
            self._faults.note(
                "old_data", address, f"its data ends at {newest}, before `start`; waiting for more"
            )
            return
        _log.warning("%s: its newest data is from %s, so starting just before that", address, newest)
        self._progress.start_ns = ends_ns[-1] - self._lead_in_ns
        raise AskAgain
