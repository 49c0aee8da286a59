"""Hands each packet to the detectors that want it, and slows the readers down when they fall behind."""

import asyncio
import time
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

from tremord.core.packet import Packet
from tremord.core.streams import Selection
from tremord.daemon.worker import Worker

_MAX_ROUTES = 65_536
_RECHECK_S = 0.005
_LONGEST_BREAK_S = 60
"""Several attempts to reconnect. After that, what has come of a backlog is scanned without the rest."""


class FeedClock:
    """Stands still while a reader is held back, since a station is not late when it is we who wait."""

    def __init__(self) -> None:
        self._holders = 0
        self._reading: tuple[float, float | None] = (0.0, time.monotonic())
        """The time shown, and when that was if the clock runs. One value, as worker threads read it."""

    def now_s(self) -> float:
        shown_s, since_s = self._reading
        return shown_s if since_s is None else shown_s + time.monotonic() - since_s

    def hold(self) -> None:
        self._holders += 1
        self._reading = (self.now_s(), None)

    def release(self) -> None:
        self._holders -= 1
        if not self._holders:
            self._reading = (self.now_s(), time.monotonic())


@dataclass(frozen=True, slots=True, eq=False)
class Route:
    worker: Worker
    selection: Selection
    floor_ns: int
    """What ends before this was fetched for another detector, and this one has scanned it before."""


class Feed:
    def __init__(self, routes: list[Route], clock: FeedClock, is_backed_up: Callable[[str], bool]) -> None:
        self._clock = clock
        self._is_backed_up = is_backed_up
        self._break: asyncio.TimerHandle | None = None
        self._routes_of = lru_cache(_MAX_ROUTES)(
            lambda stream: tuple(route for route in routes if stream in route.selection)
        )

    async def deliver(self, packets: list[Packet]) -> None:
        """No packets stand for a break in a backlog, during which no station is to be given up on."""
        self._end_break()
        if not packets:
            self._clock.hold()
            self._break = asyncio.get_running_loop().call_later(_LONGEST_BREAK_S, self._end_break)
        batches: defaultdict[Worker, list[Packet]] = defaultdict(list)
        for packet in packets:
            for route in self._routes_of(packet.stream):
                if not route.floor_ns or packet.start_ns >= route.floor_ns or packet.end_ns > route.floor_ns:
                    batches[route.worker].append(packet)
        for worker, batch in batches.items():
            worker.put(batch)
        if any(map(self._must_wait_for, batches)):
            self._clock.hold()
            try:
                while any(map(self._must_wait_for, batches)):
                    await asyncio.sleep(_RECHECK_S)
            finally:
                self._clock.release()

    def _end_break(self) -> None:
        if self._break:
            self._break.cancel()
            self._break = None
            self._clock.release()

    def _must_wait_for(self, worker: Worker) -> bool:
        return (worker.is_full and not worker.is_stuck) or self._is_backed_up(worker.config.name)
