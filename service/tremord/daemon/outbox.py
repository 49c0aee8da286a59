"""The way from a decision to each sink: through the journal, or through memory while the disk fails."""

import asyncio
import logging
import time
from collections import Counter
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from itertools import islice
from typing import TypeVar

from tremord.alarms.message import Alarm
from tremord.daemon.disk import DiskHealth
from tremord.daemon.watchdog import Watchdog
from tremord.outputs.delivery import Sink
from tremord.store.journal import Journal, Message, MessageKey

_log = logging.getLogger("tremord")
MAX_UNSAVED_MESSAGES = 10_000
_CLOSE_TIMEOUT_S = 2
_Result = TypeVar("_Result")


class Outbox:
    """The journal and the collections that stand in for it are changed on one thread only."""

    def __init__(self, journal: Journal, sinks: Sequence[Sink], disk: DiskHealth, watchdog: Watchdog) -> None:
        self._journal = journal
        self._sinks = sinks
        self._disk = disk
        self._watchdog = watchdog
        self._thread = ThreadPoolExecutor(1, "journal")
        self._unsaved: dict[MessageKey, Alarm] = {}
        self._recipients: dict[MessageKey, set[str]] = {}
        """For each unsaved message, the sinks that have yet to deliver it."""
        self._unmarked: dict[str, set[MessageKey]] = {sink.name: set() for sink in sinks}
        """For each sink, what it has delivered and the journal may still hold for it."""
        self._changed = asyncio.Event()
        self.waiting: Counter[str] = Counter()
        """By sink, the messages that it has not acknowledged."""
        self.delivered: Counter[str] = Counter()
        """By sink, the messages that it has acknowledged since the daemon started."""

    @property
    def is_saved(self) -> bool:
        """Everything added is in the journal."""
        return not self._unsaved

    async def add(self, alarm: Alarm) -> bool:
        """False for a message that was added before, as happens while backfilling."""
        recipients = {sink.name for sink in self._sinks if _accepts(sink, alarm)}
        return await self._change(lambda: self._add(alarm, recipients))

    async def oldest(self, sink: str, limit: int, at_least: int) -> list[Message]:
        if not 0 <= at_least <= limit:
            raise ValueError(f"cannot wait for {at_least} messages with a limit of {limit}")
        while True:
            # Taken before looking, so that a message that comes meanwhile is not slept through.
            changed = self._changed
            if self.waiting[sink] >= at_least:
                messages = await self._run(lambda: self._oldest(sink, limit))
                if len(messages) >= at_least:
                    return messages
            await changed.wait()

    async def acknowledge(self, sink: str, messages: Sequence[Message]) -> None:
        keys = [message.key for message in messages]

        def mark() -> None:
            for key in keys:
                self._recipients.get(key, set()).discard(sink)
            self._unmarked[sink].update(keys)
            self._save()

        self.delivered[sink] += len(keys)
        # Shielded, or losing the connection now would have the messages sent again for no reason.
        await asyncio.shield(self._change(mark))

    async def retry(self) -> None:
        """Writes what the disk refused before."""
        await self._change(self._save)

    async def prune(self, stored_before_s: float) -> None:
        def prune_some() -> bool:
            with self._disk.attempt("journal", is_write=False):
                return self._journal.prune(stored_before_s, sinks=[sink.name for sink in self._sinks])
            return False

        # In small steps, with alarms let through between them.
        while await self._run(prune_some):
            pass

    async def close(self) -> None:
        # What is committed is safe without this, so a disk that hangs is not waited for.
        closed = asyncio.wrap_future(self._thread.submit(self._journal.close))
        await asyncio.wait([closed], timeout=_CLOSE_TIMEOUT_S)
        self._thread.shutdown(wait=False)

    async def _run(self, work: Callable[[], _Result]) -> _Result:
        def watched() -> _Result:
            with self._watchdog.watching("journal"):
                return work()

        return await asyncio.get_running_loop().run_in_executor(self._thread, watched)

    async def _change(self, work: Callable[[], _Result]) -> _Result:
        """Runs work that may alter a queue, and wakes the sinks."""

        def work_and_count() -> _Result:
            result = work()
            self.waiting = self._count_waiting()
            return result

        result = await self._run(work_and_count)
        self._changed.set()
        self._changed = asyncio.Event()
        return result

    def _add(self, alarm: Alarm, recipients: set[str]) -> bool:
        key = (alarm.id, alarm.state)
        if key in self._unsaved or self._is_journaled_despite_failure(key):
            return False
        self._unsaved[key] = alarm
        self._recipients[key] = recipients
        is_new = alarm in self._save() or key in self._unsaved
        if len(self._unsaved) > MAX_UNSAVED_MESSAGES:
            self._drop_one()
        return is_new

    def _is_journaled_despite_failure(self, key: MessageKey) -> bool:
        """A journal that cannot be written can often be read, and so still tells a repeat from news."""
        if self._disk.is_failing("journal"):
            with self._disk.attempt("journal", is_write=False):
                return self._journal.holds(key)
        return False

    def _drop_one(self) -> None:
        # One that every sink has delivered is the smaller loss.
        delivered = (key for key, recipients in self._recipients.items() if not recipients)
        dropped = next(delivered, next(iter(self._unsaved)))
        del self._unsaved[dropped]
        del self._recipients[dropped]
        for keys in self._unmarked.values():
            keys.discard(dropped)
        self._disk.faults.note("overflow", "journal", "too many unsaved messages; dropping the oldest")

    def _save(self) -> list[Alarm]:
        saved: list[Alarm] = []
        with self._disk.attempt("journal"):
            if self._disk.is_failing("journal"):
                self._journal.touch()
            if self._unsaved:
                saved = self._journal.append(
                    self._unsaved.values(),
                    stored_s=time.time(),
                    sinks_for=lambda alarm: self._recipients[alarm.id, alarm.state],
                )
                self._unsaved.clear()
                self._recipients.clear()
            for sink, keys in self._unmarked.items():
                if keys:
                    self._journal.mark_delivered(sink, keys)
                    keys.clear()
        return saved

    def _count_waiting(self) -> Counter[str]:
        waiting = Counter(sink for recipients in self._recipients.values() for sink in recipients)
        with self._disk.attempt("journal", is_write=False):
            for sink, unmarked in self._unmarked.items():
                waiting[sink] += self._journal.undelivered_count(sink, but=unmarked)
        return waiting

    def _oldest(self, sink: str, limit: int) -> list[Message]:
        unmarked = self._unmarked[sink]
        stored: list[Message] = []
        with self._disk.attempt("journal", is_write=False):
            stored = self._journal.undelivered(sink, limit + len(unmarked))
        messages = {message.key: message for message in stored if message.key not in unmarked}
        unsaved = (alarm for key, alarm in self._unsaved.items() if sink in self._recipients[key])
        for message in map(Message.of, islice(unsaved, limit)):
            messages.setdefault(message.key, message)
        return list(messages.values())[:limit]


class SinkQueue:
    """The `DeliveryQueue` of one sink."""

    def __init__(self, outbox: Outbox, sink: str) -> None:
        self._outbox = outbox
        self._sink = sink

    @property
    def waiting(self) -> int:
        return self._outbox.waiting[self._sink]

    async def oldest(self, limit: int = 1, *, at_least: int = 1) -> list[Message]:
        return await self._outbox.oldest(self._sink, limit, at_least)

    async def acknowledge(self, messages: Sequence[Message]) -> None:
        await self._outbox.acknowledge(self._sink, messages)


def _accepts(sink: Sink, alarm: Alarm) -> bool:
    try:
        return sink.accepts(alarm)
    except Exception:
        # A message too many does less harm than one too few.
        _log.exception("%s: its filter failed on %s; queueing it", sink.name, alarm.id)
        return True
