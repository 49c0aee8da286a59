"""One connection to a server, with a time limit on every wait.

seedlink-client's parsers are used, but not its client: that has one start time for all stations, no limit on
a stall inside a packet, and no way past a record that it cannot decode.
"""

import asyncio
import os
import socket
import ssl
import time
from collections.abc import AsyncIterator, Iterator, Sequence
from contextlib import asynccontextmanager, contextmanager
from dataclasses import dataclass
from typing import cast

from seedlink_client.mseed import extract_info_text
from seedlink_client.protocol import (
    DEFAULT_PORT,
    TLS_PORT,
    Protocol,
    SeedLinkError,
    parse_hello,
    parse_reply,
    select_protocol,
)

from tremord import __version__
from tremord.config.models import SeedLinkConfig, split_address
from tremord.core.faults import FaultLog
from tremord.sources.seedlink.framing import Frame, Framer

_READ_BYTES = 1 << 15
"""About sixty records, so that decoding them holds the event loop for a millisecond or two."""
_GATHER_S = 0.01
_MAX_INFO_BYTES = 1 << 26


class LinkError(Exception):
    """The connection is of no more use. Says why, and where there is one, the fix."""


@dataclass(frozen=True)
class Timeouts:
    reply_s: float = 20
    """For the connection, for an answer, and for any byte at all after a keep-alive."""
    keepalive_s: float = 10
    """Silence after which the server is asked whether it is there."""
    no_data_s: float = 600
    """A server that sends no data is asked afresh after this. New stations are sought as often."""
    first_data_s: float = 3
    """On a first run, silence after which the server is suspected of playing old data."""
    first_retry_s: float = 0.25
    longest_retry_s: float = 15


class Connection:
    def __init__(
        self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter, timeouts: Timeouts, framer: Framer
    ) -> None:
        self._reader, self._writer, self._timeouts = reader, writer, timeouts
        self._framer = framer
        self._next_read_s = 0.0
        self.protocol = 3
        self.software = ""

    async def greet(self, wanted_protocol: int | None) -> None:
        self.send("HELLO")
        greeting = await self._line()
        if not greeting.lower().startswith("seedlink"):
            raise LinkError(f"not a SeedLink server: it answered {greeting[:60]!r}. Check the port")
        self.software, _, _, versions = parse_hello(greeting, await self._line())
        try:
            chosen = select_protocol(versions, Protocol(str(wanted_protocol)) if wanted_protocol else None)
        except SeedLinkError as error:
            raise LinkError(f"{error}; remove `protocol` from the config, or change it") from None
        if chosen is Protocol.V3:
            return
        if refusal := await self.ask("SLPROTO 4.0"):
            if wanted_protocol or "3" not in versions:
                raise LinkError(f"the server refused SeedLink 4 ({refusal})")
            return
        self.protocol = self._framer.protocol = 4
        await self.ask(f"USERAGENT tremord/{__version__}")

    def send(self, command: str) -> None:
        self._writer.write(f"{command}\r\n".encode())

    async def ask(self, command: str) -> str | None:
        """The server's refusal, or None if it said OK."""
        self.send(command)
        return await self._refusal(command)

    async def ask_at_once(self, commands: Sequence[str]) -> bool:
        """In one round trip. False if the server is known not to have taken them all.

        Version 3 needs BATCH for this, as SeisComP overwrites a reply that it has not sent yet. After that,
        the server answers nothing, so no other question can follow.
        """
        if self.protocol == 3 and await self.ask("BATCH"):
            return False
        self.send("\r\n".join(commands))
        return self.protocol == 3 or not any([await self._refusal(command) for command in commands])

    async def catalogue(self) -> list[str]:
        """The lines that version 3 answers to CAT, which SeisComP allows even where it withholds INFO."""
        self.send("CAT")
        text = b""
        with _explained():
            while not (b"\n" + text).endswith(b"\nEND") and len(text) < _MAX_INFO_BYTES:
                async with asyncio.timeout(self._timeouts.reply_s):
                    received = await self._reader.read(_READ_BYTES)
                text += received
                if not received or text.startswith((b"ERROR", b"CAT ")):
                    raise LinkError("the server does not answer CAT")
        return text.decode(errors="replace").splitlines()[:-1]

    async def _refusal(self, command: str) -> str | None:
        line = await self._line()
        status = parse_reply(line)
        if status.status not in ("OK", "ERROR"):
            raise LinkError(f"the server answered {command.split()[0]} with {line[:60]!r}")
        return None if status else line[:200]

    async def info(self, request: str) -> str | None:
        """XML or JSON, or None if the server will not say. Only before the data has been asked for."""
        self.send(f"INFO {request}")
        parts: list[str] = []
        size = 0
        while size < _MAX_INFO_BYTES:
            frames = await self.receive(self._timeouts.reply_s)
            if frames is None:
                raise LinkError(f"no answer to INFO in {self._timeouts.reply_s:g} s")
            for payload, _, more_follows in frames:
                try:
                    parts.append(
                        payload.decode(errors="replace") if self.protocol == 4 else extract_info_text(payload)
                    )
                except SeedLinkError:
                    return None
                if not more_follows:
                    return "".join(parts)
                size += len(payload)
        return None

    async def receive(self, timeout_s: float) -> list[Frame] | None:
        """The frames that the next bytes complete, perhaps none; None if no byte came in time."""
        if ending := self._framer.ending:
            raise LinkError(f"the server ended the transfer with {ending!r}")
        await self._let_packets_gather()
        with _explained():
            try:
                async with asyncio.timeout(timeout_s) as limit:
                    received = await self._reader.read(_READ_BYTES)
            except TimeoutError:
                if limit.expired():
                    return None
                raise
        if not received:
            raise LinkError("the server closed the connection")
        self._next_read_s = time.monotonic() + _GATHER_S if len(received) < _READ_BYTES else 0
        frames = self._framer.feed(received)
        return await self.receive(0) if self._framer.ending and not frames else frames

    async def _let_packets_gather(self) -> None:
        """Waking for each packet of a busy feed costs several times more than decoding it.

        It also gives other tasks a turn during a backlog, when a read would return without yielding.
        """
        transport = cast("asyncio.Transport", self._writer.transport)
        pause_s = self._next_read_s - time.monotonic()
        if pause_s <= 0 or transport.is_closing() or not transport.is_reading():
            await asyncio.sleep(0)
            return
        transport.pause_reading()
        await asyncio.sleep(pause_s)
        if not transport.is_closing():
            transport.resume_reading()

    async def _line(self) -> str:
        with _explained():
            try:
                async with asyncio.timeout(self._timeouts.reply_s):
                    line = await self._reader.readline()
            except TimeoutError:
                raise LinkError(
                    f"connected, but no answer in {self._timeouts.reply_s:g} s; is this a SeedLink port?"
                ) from None
            except ValueError:
                raise LinkError("not a SeedLink server: its answer has no end. Check the port") from None
        if not line.endswith(b"\n"):
            raise LinkError(
                "the server closed the connection without answering; check the port, `tls`, "
                "and that the server admits this machine"
            )
        text = line.decode(errors="replace").strip()
        return "".join(letter if letter.isprintable() else " " for letter in text)


@asynccontextmanager
async def connect(config: SeedLinkConfig, faults: FaultLog, timeouts: Timeouts) -> AsyncIterator[Connection]:
    host, port = split_address(config.address, DEFAULT_PORT)
    use_tls = port == TLS_PORT if config.tls is None else config.tls
    with _explained():
        # Loading the system's certificates reads the disk.
        context = await asyncio.to_thread(ssl.create_default_context) if use_tls else None
        async with asyncio.timeout(timeouts.reply_s):
            reader, writer = await asyncio.open_connection(host, port, ssl=context)
    try:
        connection = Connection(reader, writer, timeouts, Framer(faults, config.address))
        await connection.greet(config.protocol)
        yield connection
    finally:
        writer.transport.abort()


@contextmanager
def _explained() -> Iterator[None]:
    try:
        yield
    except ssl.SSLCertVerificationError as error:
        raise LinkError(
            f"its TLS certificate is not trusted ({error.verify_message}); use the name on the certificate, "
            "and for a private authority set SSL_CERT_FILE"
        ) from None
    except ssl.SSLError as error:
        raise LinkError(f"TLS failed ({error.reason}); if the port is a plain one, set tls = false") from None
    except (socket.gaierror, UnicodeError):
        raise LinkError("the host name is not known; check its spelling") from None
    except ConnectionRefusedError:
        raise LinkError("connection refused; check the port, and that the server is running") from None
    except TimeoutError:
        raise LinkError("timed out; check the address, `tls` and any firewall") from None
    except OSError as error:
        reason = os.strerror(error.errno) if error.errno else str(error) or "connection lost"
        raise LinkError(f"{reason}; check the address, and that the server is running") from None
