"""Holds measurements in memory until a chore writes them, so that no detector waits for the disk."""

import threading
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Generic, TypeVar

from tremord.daemon.disk import DiskHealth
from tremord.store.side_database import SideDatabase

_Item = TypeVar("_Item")


class WriteBehind(ABC, Generic[_Item]):
    def __init__(self, part: str, store: SideDatabase, disk: DiskHealth, max_unsaved: int) -> None:
        """`part` is its name in the disk's health."""
        self._part = part
        self._store = store
        self._disk = disk
        self._max_unsaved = max_unsaved
        self._store_lock = threading.Lock()
        self._memory_lock = threading.Lock()
        """Never held while the disk is waited for."""
        self._unsaved: list[_Item] = []

    @abstractmethod
    def _write(self, items: Sequence[_Item]) -> None: ...

    @property
    def has_unsaved(self) -> bool:
        return bool(self._unsaved)

    def put(self, items: Sequence[_Item]) -> None:
        """From any thread."""
        with self._memory_lock:
            if len(self._unsaved) < self._max_unsaved:
                self._unsaved += items
            else:
                self._disk.faults.note("overflow", self._part, "too much is unsaved; dropping", len(items))

    def save(self) -> None:
        """Blocks. What the disk refuses stays for the next try."""
        with self._store_lock:
            with self._memory_lock:
                items = list(self._unsaved)
            if items:
                with self._disk.attempt(self._part):
                    self._write(items)
                    with self._memory_lock:
                        del self._unsaved[: len(items)]

    def close(self) -> None:
        # What is committed is safe without this, so a disk that hangs is not waited for.
        if self._store_lock.acquire(blocking=False):
            self._store.close()
            self._store_lock.release()

    @contextmanager
    def _pruning(self) -> Iterator[None]:
        with self._store_lock, self._disk.attempt(self._part, is_write=not self._unsaved):
            yield
