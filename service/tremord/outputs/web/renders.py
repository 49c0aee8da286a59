"""Makes figures, snippets and plots' data off the event loop, one at a time, and remembers the latest."""

import asyncio
from collections import OrderedDict
from collections.abc import Awaitable, Callable, Hashable
from concurrent.futures import ThreadPoolExecutor

MAX_WAITING = 8
MAX_CACHED_BYTES = 16_000_000

Prepare = Callable[[], Awaitable[Callable[[], bytes]]]
"""Loads what is needed, and returns the blocking work."""


class Busy(Exception):
    """Too many are waiting already."""


class Renders:
    def __init__(self) -> None:
        # One thread: Matplotlib is not thread-safe, and visitors must not take the detectors' cores.
        self._thread = ThreadPoolExecutor(1, "tremord-figures")
        self._waiting: dict[Hashable, asyncio.Task[bytes]] = {}
        self._cache: OrderedDict[Hashable, bytes] = OrderedDict()
        self._passing: set[Hashable] = set()

    async def get(self, key: Hashable, prepare: Prepare) -> bytes:
        """Requests for one key share the work."""
        if key in self._cache:
            self._cache.move_to_end(key)
            return self._cache[key]
        if key not in self._waiting:
            if len(self._waiting) >= MAX_WAITING:
                raise Busy
            self._waiting[key] = asyncio.create_task(self._render(key, prepare))
        # A visitor who leaves must not cancel the work that another waits for.
        return await asyncio.shield(self._waiting[key])

    def do_not_keep(self, key: Hashable) -> None:
        """For `prepare` to call, when it finds that the result will soon be out of date."""
        self._passing.add(key)

    async def _render(self, key: Hashable, prepare: Prepare) -> bytes:
        try:
            content = await asyncio.get_running_loop().run_in_executor(self._thread, await prepare())
        finally:
            del self._waiting[key]
            is_passing = key in self._passing
            self._passing.discard(key)
        if not is_passing:
            self._cache[key] = content
        while sum(map(len, self._cache.values())) > MAX_CACHED_BYTES:
            self._cache.popitem(last=False)
        return content

    def close(self) -> None:
        self._thread.shutdown(wait=False, cancel_futures=True)
