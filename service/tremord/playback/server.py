"""Serves a buffer of records to SeedLink clients."""

import asyncio
import logging
import os
import re
from collections.abc import AsyncIterator, Iterable

from tremord.core.errors import UserError
from tremord.playback.handshake import V3_RECORD_BYTES, V3_SEQUENCES, Handshake, Request, station_id
from tremord.playback.info import frame_v4, info_v3, info_v4
from tremord.playback.record_buffer import Holding, Record, RecordBuffer
from tremord.sources.span import LONG_GAP_NS

_log = logging.getLogger(__name__)
_MAX_LINE_BYTES = 4096
_RECORDS_A_TURN = 256


class PlaybackServer:
    """Use it from its event loop's thread only. Version 3 clients get only 512-byte miniSEED 2 records."""

    def __init__(self, capacity: int = 100_000, *, first_sequence: int = 1) -> None:
        self._buffer = RecordBuffer(capacity, first_sequence)
        self._server: asyncio.Server | None = None
        self._clients: dict[asyncio.Task[None], asyncio.StreamWriter] = {}
        self._sleepers: set[asyncio.Event] = set()
        self._finished = False

    def announce(self, stream: str, start_ns: int, version: int) -> None:
        """Lists a stream in INFO before its first record is due."""
        self._buffer.streams.setdefault(stream, Holding(start_ns, start_ns, version))

    def append(self, records: Iterable[bytes | Record]) -> None:
        for record in records:
            self._buffer.add(record if isinstance(record, Record) else Record.parse(record))
        for sleeper in self._sleepers:
            sleeper.set()

    def finish(self) -> None:
        """No more records will come, so a time window that reaches past the last can be ended."""
        self._finished = True
        self.append(())

    async def start(self, host: str, port: int) -> int:
        try:
            self._server = await asyncio.start_server(self._accept, host, port)
        except (OSError, UnicodeError) as error:
            number = getattr(error, "errno", None) or 0
            reason = os.strerror(number) if number > 0 else error
            raise UserError(f"cannot listen on {host}:{port} ({reason}); choose another address") from None
        return int(self._server.sockets[0].getsockname()[1])

    async def close(self) -> None:
        """Cuts every connection. The records stay, and it can be started again."""
        if self._server:
            self._server.close()
            self._server = None
        for client, writer in self._clients.items():
            writer.transport.abort()
            client.cancel()
        await asyncio.gather(*self._clients, return_exceptions=True)

    def _accept(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        if self._server is None:  # accepted just as it closed
            writer.transport.abort()
            return
        client = asyncio.create_task(self._serve(reader, writer))
        self._clients[client] = writer
        client.add_done_callback(self._clients.pop)

    async def _serve(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        handshake = Handshake(self._buffer)
        transfer = None
        try:
            async for verb, *arguments in _commands(reader):
                if verb == "BYE":
                    break
                if verb == "INFO":
                    writer.write((info_v4 if handshake.protocol == 4 else info_v3)(self._buffer, arguments))
                elif transfer is None:
                    writer.write(handshake.answer(verb, arguments))
                    if handshake.done:
                        transfer = asyncio.create_task(
                            self._transfer(_Cursor(self._buffer, handshake), writer)
                        )
                await writer.drain()
        except OSError:
            pass  # the client has gone
        finally:
            if transfer:
                transfer.cancel()
            writer.close()

    async def _transfer(self, cursor: "_Cursor", writer: asyncio.StreamWriter) -> None:
        arrived = asyncio.Event()
        self._sleepers.add(arrived)
        try:
            while True:
                arrived.clear()
                while not cursor.caught_up:
                    writer.write(cursor.take())
                    await writer.drain()
                    await asyncio.sleep(0)  # drain does not yield while the socket has room
                if cursor.has_everything(self._finished):
                    writer.write(b"END")
                    return
                await arrived.wait()
        except OSError:
            pass  # the client has gone
        finally:
            self._sleepers.discard(arrived)


async def _commands(reader: asyncio.StreamReader) -> AsyncIterator[list[str]]:
    """Each line's words, in upper case, until the client closes or sends a line without end."""
    pending = b""
    while len(pending) <= _MAX_LINE_BYTES and (received := await reader.read(_MAX_LINE_BYTES)):
        *lines, pending = re.split(rb"[\r\n]", pending + received)
        for line in lines:
            if words := line.decode("ascii", "replace").upper().split():
                yield words


class _Cursor:
    """One client's place in the buffer."""

    def __init__(self, buffer: RecordBuffer, handshake: Handshake) -> None:
        self._buffer = buffer
        self._handshake = handshake
        self._joined = buffer.next_sequence
        earliest = min(map(self._first_sequence, handshake.requests), default=self._joined)
        self._sequence = max(earliest, buffer.oldest_sequence)
        self._wanted: dict[tuple[str, int], tuple[Request | None, bytes]] = {}

    @property
    def caught_up(self) -> bool:
        return self._sequence == self._buffer.next_sequence

    def take(self) -> bytes:
        """The frames for the next few records."""
        if self._sequence < self._buffer.oldest_sequence:
            _log.warning(
                "a client fell behind and lost %d records", self._buffer.oldest_sequence - self._sequence
            )
            self._sequence = self._buffer.oldest_sequence
        first = self._sequence
        self._sequence = min(self._sequence + _RECORDS_A_TURN, self._buffer.next_sequence)
        return b"".join(map(self._frame, range(first, self._sequence)))

    def has_everything(self, finished: bool) -> bool:
        if self._handshake.dial_up:
            return True
        if any(request.end_ns is None for request in self._handshake.requests):
            return False
        past_end_ns = [
            held.end_ns - request.end_ns
            for stream, held in self._buffer.streams.items()
            if (request := self._lookup(stream, held.version)[0]) and request.end_ns is not None
        ]
        # A stream that has stopped is not waited for once another is long past the end.
        return finished or (bool(past_end_ns) and (min(past_end_ns) >= 0 or max(past_end_ns) > LONG_GAP_NS))

    def _first_sequence(self, request: Request) -> int:
        return self._joined if request.first_sequence is None else min(request.first_sequence, self._joined)

    def _lookup(self, stream: str, version: int) -> tuple[Request | None, bytes]:
        if (stream, version) not in self._wanted:
            request = self._handshake.request_for(stream, version)
            self._wanted[stream, version] = request, station_id(stream).encode()
        return self._wanted[stream, version]

    def _frame(self, sequence: int) -> bytes:
        stream, start_ns, end_ns, version, data = self._buffer[sequence]
        request, station = self._lookup(stream, version)
        if (
            request is None
            or sequence < self._first_sequence(request)
            or (request.start_ns is not None and end_ns <= request.start_ns)
            or (request.end_ns is not None and start_ns >= request.end_ns)
        ):
            return b""
        if self._handshake.protocol == 4:
            return frame_v4(b"%dD" % version, sequence, station, data)
        fits_v3 = version == 2 and len(data) == V3_RECORD_BYTES
        return b"SL%06X%b" % (sequence % V3_SEQUENCES, data) if fits_v3 else b""
