"""A SeedLink server with the habits of SeisComP's, as its source (apps/seedlink/iosystem.cc) has them."""

import asyncio
import re
from bisect import bisect_left
from collections import defaultdict
from contextlib import suppress
from datetime import UTC, datetime

from tremord.core.faults import FaultLog
from tremord.core.streams import station_of
from tremord.core.times import iso, to_datetime, to_ns
from tremord.playback.info import frames_v3
from tremord.sources.mseed import decode_record


class SeisComP:
    """`async with SeisComP(records) as server`.

    STATION takes no wildcard, a reply overwrites one that is not sent yet, BATCH silences the replies, and a
    backlog goes out one record a station in turn. `levels` are those of INFO that it answers.
    """

    def __init__(self, records=(), levels=("STATIONS", "STREAMS")):
        self._levels = levels
        self._held = defaultdict(list)
        self._talks = set()
        self.commands = []
        self.replies = 0
        self.transfers = 0
        self.append(records)

    def append(self, records):
        decoded = ((decode_record(record, FaultLog(), ""), record) for record in records)
        for end_ns, stream, record in sorted((each.end_ns, each.stream, record) for each, record in decoded):
            self._held[station_of(stream)].append((end_ns, stream, record))

    async def __aenter__(self):
        self._listener = await asyncio.start_server(self._accept, "127.0.0.1", 0)
        self.port = self._listener.sockets[0].getsockname()[1]
        return self

    async def __aexit__(self, *_):
        self._listener.close()
        for talk in self._talks:
            talk.cancel()
        await asyncio.gather(*self._talks, return_exceptions=True)

    def _accept(self, reader, writer):
        self._talks.add(asyncio.create_task(self._talk(reader, writer)))

    async def _talk(self, reader, writer):
        session = {"wishes": {}, "wish": None, "batch": False}
        sending = None
        unread = b""
        try:
            with suppress(OSError):
                while received := await reader.read(1024):
                    *lines, unread = (unread + received).split(b"\r\n")
                    replies = [self._answer(line.decode(), session) for line in lines]
                    if replies := [reply for reply in replies if reply]:
                        self.replies += 1
                        writer.write(replies[-1])
                    if b"END" in lines:
                        self.transfers += 1
                        sending = asyncio.create_task(self._send(writer, session["wishes"]))
        finally:
            if sending:
                sending.cancel()
            writer.transport.abort()

    def _answer(self, line, session):
        self.commands.append(line)
        verb, *arguments = line.split()
        if verb == "HELLO":
            return b"SeedLink v3.3 (2024.020)\r\ntest\r\n"
        if verb == "INFO":
            return self._info(arguments[0])
        if verb == "CAT":
            return "".join(f"{name.replace('.', ' ')} END OF ROAD\n" for name in self._held).encode() + b"END"
        if verb == "END":
            return None
        is_quiet = session["batch"]
        session["batch"] |= verb == "BATCH"
        accepted = verb == "BATCH" or self._obey(verb, arguments, session)
        return None if is_quiet else b"OK\r\n" if accepted else b"ERROR\r\n"

    def _obey(self, verb, arguments, session):
        if verb == "STATION":
            name = ".".join(reversed(arguments))
            fresh = {"name": name, "selectors": [], "next": None}
            session["wish"] = session["wishes"].setdefault(name, fresh) if name in self._held else None
        wish = session["wish"]
        if wish and verb == "SELECT":
            wish["selectors"].append(".*" + arguments[0].replace("?", "."))
        if wish and verb == "TIME":
            start_ns = to_ns(datetime(*map(int, arguments[0].split(",")), tzinfo=UTC))
            wish["next"] = bisect_left(self._held[wish["name"]], (start_ns,))
        return bool(wish) and verb in ("STATION", "SELECT", "TIME")

    def _info(self, level):
        body = ""
        for name, held in self._held.items() if level in self._levels else ():
            body += '<station network="{}" name="{}">'.format(*name.split("."))
            ends_ns = {stream: end_ns for end_ns, stream, _ in held} if level == "STREAMS" else {}
            for stream, end_ns in ends_ns.items():
                body += '<stream location="{2}" seedname="{3}" type="D"'.format(*stream.split("."))
                body += (
                    f' begin_time="{iso(to_datetime(held[0][0]))}" end_time="{iso(to_datetime(end_ns))}"/>'
                )
            body += "</station>"
        return frames_v3(f'<seedlink software="test">{body}</seedlink>'.encode())

    async def _send(self, writer, wishes):
        with suppress(OSError):
            while True:
                turn = b"".join(self._next_frame(wish) for _, wish in sorted(wishes.items()))
                writer.write(turn)
                await writer.drain()
                await asyncio.sleep(0 if turn else 0.01)

    def _next_frame(self, wish):
        held = self._held[wish["name"]]
        while wish["next"] is not None and wish["next"] < len(held):
            _, stream, record = held[wish["next"]]
            wish["next"] += 1
            if re.fullmatch("|".join(wish["selectors"]) or ".*", stream):
                return b"SL%06X" % wish["next"] + record
        return b""
