"""What a sink is, and the queue that it delivers from."""

from collections.abc import Mapping, Sequence
from typing import Protocol

from tremord.alarms.message import Alarm
from tremord.core.faults import FaultLog
from tremord.outputs.links import LinkStatus
from tremord.store.journal import Message


class DeliveryQueue(Protocol):
    """One sink's messages, oldest first. Each stays, through any restart, until it is acknowledged."""

    @property
    def waiting(self) -> int:
        """How many are not acknowledged."""

    async def oldest(self, limit: int = 1, *, at_least: int = 1) -> list[Message]:
        """Waits until there are `at_least`, and returns up to `limit` without removing them.

        A sink that holds some back for a summary waits for the next by asking for one more than it holds.
        """

    async def acknowledge(self, messages: Sequence[Message]) -> None:
        """Removes all of them at once. They need not be the oldest."""


class Sink(Protocol):
    """Somewhere that alarms go. It is called on the event loop, and must not block it."""

    @property
    def name(self) -> str:
        """Its queue is stored under this, so it is unique, stays the same and holds no secret."""

    @property
    def faults(self) -> FaultLog: ...

    def accepts(self, alarm: Alarm) -> bool:
        """Asked once for each new message. Only what it accepts enters its queue."""

    def link(self) -> LinkStatus: ...

    def set_status(self, status: Mapping[str, object], *, is_news: bool) -> None:
        """Told several times a second how the daemon is doing. It is news when a state has changed."""

    async def run(self, queue: DeliveryQueue) -> None:
        """Delivers, with its own retries, until it is cancelled."""

    async def finish(self, queue: DeliveryQueue) -> None:
        """Called at a clean stop, while `run` goes on. Both are cancelled after a few seconds."""
