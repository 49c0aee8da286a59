"""Takes the detectors' RSAM to the disk and to the metrics, without making them wait."""

import threading
import time
from collections.abc import Sequence
from pathlib import Path

from tremord.analysis.rsam import MINUTE_NS, Rsam
from tremord.core.status import DetectorStatus
from tremord.daemon.disk import DiskHealth
from tremord.store.rsam import RsamStore

MAX_UNSAVED_MINUTES = 200_000


class RsamRecorder:
    def __init__(self, folder: Path, disk: DiskHealth) -> None:
        self._store = RsamStore(folder)
        self._disk = disk
        self._store_lock = threading.Lock()
        self._memory_lock = threading.Lock()
        """Never held while the disk is waited for."""
        self._unsaved: list[Rsam] = []
        self._latest: dict[tuple[str, str], Rsam] = {}

    @property
    def has_unsaved(self) -> bool:
        return bool(self._unsaved)

    def put(self, minutes: Sequence[Rsam]) -> None:
        """From any thread."""
        with self._memory_lock:
            self._latest.update({(each.detector, each.stream): each for each in minutes})
            if len(self._unsaved) < MAX_UNSAVED_MINUTES:
                self._unsaved += minutes
            else:
                self._disk.faults.note("overflow", "rsam", "too many unsaved minutes; dropping", len(minutes))

    def current(self, detectors: Sequence[DetectorStatus]) -> list[Rsam]:
        """Each channel's last whole minute, if it had one: an older value must not pass for the present."""
        scanned_ns = {each.name: each.time_ns for each in detectors if each.mode != "blind" and each.time_ns}
        with self._memory_lock:
            latest = list(self._latest.values())
        return [
            each
            for each in latest
            if each.detector in scanned_ns and scanned_ns[each.detector] < each.start_ns + 2 * MINUTE_NS
        ]

    def save(self) -> None:
        """Blocks. What the disk refuses stays for the next try."""
        with self._store_lock:
            with self._memory_lock:
                minutes = list(self._unsaved)
            if minutes:
                with self._disk.attempt("rsam"):
                    self._store.append(minutes, time.time())
                    with self._memory_lock:
                        del self._unsaved[: len(minutes)]

    def prune(self, retention_s: float) -> None:
        """Blocks."""
        with self._store_lock, self._disk.attempt("rsam", is_write=not self._unsaved):
            self._store.prune(time.time(), retention_s)

    def close(self) -> None:
        # What is committed is safe without this, so a disk that hangs is not waited for.
        if self._store_lock.acquire(blocking=False):
            self._store.close()
            self._store_lock.release()
