"""Claiming the state folder, and keeping track of whether it can be written."""

import fcntl
import logging
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from tremord.core.errors import UserError
from tremord.core.faults import FaultLog
from tremord.outputs.links import LinkStatus
from tremord.store.archive import Format
from tremord.store.journal import StorageError

_log = logging.getLogger("tremord")
_PROBE_BYTES = 16 << 20


@contextmanager
def claimed(folder: Path) -> Iterator[None]:
    """Locks the folder itself: that needs no space on the disk, and the kernel lets go after a crash."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        descriptor = os.open(folder, os.O_RDONLY)
    except OSError as error:
        raise UserError(f"state_dir: cannot use {folder} ({error.strerror}); choose another folder") from None
    try:
        if not os.access(folder, os.W_OK):
            raise UserError(f"state_dir: this user may not write to {folder}; change its owner or the folder")
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise UserError(
                f"another tremord is running on {folder}; stop it, or give this one its own state_dir"
            ) from None
        yield
    finally:
        os.close(descriptor)


class DiskHealth:
    """Turns failed writes into a status, so that a full disk stops neither detection nor delivery."""

    def __init__(self) -> None:
        self.faults = FaultLog()
        self._problems = {"journal": "", "evidence": "", "checkpoints": "", "rsam": "", "overviews": ""}

    @contextmanager
    def attempt(self, part: str, *, is_write: bool = True) -> Iterator[None]:
        """Swallows a failure. Only a write that works shows that the part is well again."""
        try:
            yield
        except (StorageError, OSError) as error:
            problem = f"{error}; free some space in state_dir, or check the disk"
            if not self._problems[part] and ("disk", part) in self.faults.counts:
                _log.warning("%s: %s", part, problem)
            self.faults.note("disk", part, f"{problem}. Detection and delivery go on")
            self._problems[part] = problem
        else:
            if is_write and self._problems[part]:
                _log.info("%s: can be written again", part)
                self._problems[part] = ""

    def is_failing(self, part: str) -> bool:
        return bool(self._problems[part])

    def probe(self, folder: Path) -> None:
        """Tries the failing folders again, since their next real write may be days away. Blocks."""
        for part in filter(self.is_failing, ("evidence", "checkpoints")):
            with self.attempt(part):
                Format().write(folder / part / ".probe", {"room": np.zeros(_PROBE_BYTES, np.uint8)})
                (folder / part / ".probe").unlink(missing_ok=True)

    def link(self) -> LinkStatus:
        problem = next(filter(None, self._problems.values()), "")
        return LinkStatus("storage", "state_dir", not problem, problem)
