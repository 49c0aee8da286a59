"""The way from a decision to the broker: through the journal, or through memory while the disk fails."""

import asyncio
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from itertools import chain
from typing import TypeVar

from tremord.alarms.message import Alarm
from tremord.daemon.disk import DiskHealth
from tremord.daemon.watchdog import Watchdog
from tremord.store.journal import Journal, Message

MAX_UNSAVED_MESSAGES = 10_000
_Key = tuple[str, str]
_Result = TypeVar("_Result")


class Outbox:
    """The journal and the two collections that stand in for it are used on one thread only."""

    def __init__(self, journal: Journal, disk: DiskHealth, watchdog: Watchdog, *, has_broker: bool) -> None:
        self._journal, self._disk, self._watchdog, self._has_broker = journal, disk, watchdog, has_broker
        self._thread = ThreadPoolExecutor(1, "journal")
        self._unsaved: dict[_Key, Alarm] = {}
        self._unmarked: set[_Key] = set()
        """Acknowledged by the broker, which the journal does not know yet."""
        self._next: Message | None = None
        self._changed = asyncio.Event()
        self.waiting = 0
        """Messages that the broker has not acknowledged."""

    @property
    def is_saved(self) -> bool:
        """Everything added is in the journal."""
        return not self._unsaved

    async def add(self, alarm: Alarm) -> bool:
        """False for a message that was added before, as happens while backfilling."""
        return await self._run(lambda: self._add(alarm))

    async def next_message(self) -> Message:
        while (message := self._next) is None:
            self._changed.clear()
            await self._changed.wait()
        return message

    async def acknowledge(self, message: Message) -> None:
        def mark() -> None:
            self._unmarked.add((message.id, message.state))
            self._save()

        # Shielded, or losing the connection now would have the message sent again for no reason.
        await asyncio.shield(self._run(mark))

    async def retry(self) -> None:
        """Writes what the disk refused before."""
        await self._run(self._save)

    async def prune(self, stored_before_s: float) -> None:
        def prune_some() -> bool:
            with self._disk.attempt("journal", is_write=False):
                return self._journal.prune(stored_before_s)
            return False

        # In small steps, with alarms let through between them.
        while await self._run(prune_some):
            pass

    async def close(self) -> None:
        # What is committed is safe without this, so a disk that hangs is not waited for.
        await asyncio.wait([asyncio.wrap_future(self._thread.submit(self._journal.close))], timeout=2)
        self._thread.shutdown(wait=False)

    async def _run(self, work: Callable[[], _Result]) -> _Result:
        def run() -> _Result:
            with self._watchdog.watching("journal"):
                result = work()
                self._look_ahead()
            return result

        result = await asyncio.get_running_loop().run_in_executor(self._thread, run)
        self._changed.set()
        return result

    def _add(self, alarm: Alarm) -> bool:
        key = (alarm.id, alarm.state)
        if key in self._unsaved:
            return False
        self._unsaved[key] = alarm
        is_new = alarm in self._save() or key in self._unsaved
        if len(self._unsaved) > MAX_UNSAVED_MESSAGES:
            # One that the broker has is the smaller loss.
            dropped = next((key for key in self._unsaved if key in self._unmarked), next(iter(self._unsaved)))
            del self._unsaved[dropped]
            self._unmarked.discard(dropped)
            self._disk.faults.note("overflow", "journal", "too many unsaved messages; dropping the oldest")
        return is_new

    def _save(self) -> list[Alarm]:
        saved: list[Alarm] = []
        with self._disk.attempt("journal"):
            if self._disk.is_failing("journal"):
                self._journal.touch()
            if self._unsaved:
                alarms = self._unsaved.values()
                saved = self._journal.append(alarms, stored_s=time.time(), delivered=not self._has_broker)
                self._unsaved.clear()
            if self._unmarked:
                self._journal.mark_delivered(self._unmarked)
                self._unmarked.clear()
        return saved

    def _look_ahead(self) -> None:
        if not self._has_broker:
            return
        messages, stored = [], 0
        with self._disk.attempt("journal", is_write=False):
            messages = self._journal.undelivered(1 + len(self._unmarked))
            stored = self._journal.undelivered_count()
        self.waiting = max(stored + len(self._unsaved) - len(self._unmarked), 0)
        unsaved = (
            Message(alarm.id, alarm.state, alarm.detector, alarm.to_json())
            for key, alarm in self._unsaved.items()
            if key not in self._unmarked
        )
        saved = (message for message in messages if (message.id, message.state) not in self._unmarked)
        self._next = next(chain(saved, unsaved), None)
