"""What a sink has taken from its queue and not yet told, and what it has told. It outlives the daemon."""

from pathlib import Path

from pydantic import BaseModel, ValidationError

from tremord.outputs.notices.health import Change, HealthWatch
from tremord.outputs.notices.pacing import Pacer
from tremord.store.archive import DamagedFileError, Format
from tremord.store.journal import MessageKey

_FORMAT = Format()
_MOST_CHANGES = 50


class Memory(BaseModel):
    pacers: dict[str, Pacer] = {}
    health: dict[str, HealthWatch] = {}
    """Both by detector."""
    changes: list[Change] = []
    changes_left_out: int = 0
    taken: list[MessageKey] = []
    """The latest messages from the queue. After a crash it may offer them again."""

    @property
    def untold(self) -> int:
        digests = [pacer.digest for pacer in self.pacers.values() if pacer.digest]
        return sum(digest.count for digest in digests) + len(self.changes) + self.changes_left_out

    def add_change(self, change: Change) -> None:
        self.changes.append(change)
        if len(self.changes) > _MOST_CHANGES:
            del self.changes[0]
            self.changes_left_out += 1


def read_memory(path: Path) -> Memory:
    """Raises DamagedFileError."""
    try:
        memory = Memory.model_validate(_FORMAT.read(path) or {})
    except ValidationError:
        raise DamagedFileError(f"{path} does not hold what a sink remembers") from None
    for watch in memory.health.values():
        # The time for which the daemon was away confirms nothing.
        watch.differs_since_s = None
    return memory


def write_memory(path: Path, memory: Memory) -> None:
    _FORMAT.write(path, memory.model_dump(mode="json", exclude_none=True))
