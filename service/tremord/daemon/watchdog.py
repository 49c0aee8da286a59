"""Notices work that has begun and does not finish."""

import time
from collections.abc import Iterator
from contextlib import contextmanager

STUCK_AFTER_S = 120.0
"""Well above the longest honest wait, which is compiling the kernels on a slow machine."""


class Watchdog:
    """Usable from any thread. A task's name stands for one piece of work at a time."""

    def __init__(self) -> None:
        self._began_s: dict[str, float] = {}

    @contextmanager
    def watching(self, task: str) -> Iterator[None]:
        self._began_s[task] = time.monotonic()
        try:
            yield
        finally:
            del self._began_s[task]

    def is_stuck(self, task: str) -> bool:
        began_s = self._began_s.get(task)
        return began_s is not None and time.monotonic() - began_s > STUCK_AFTER_S

    def stuck(self) -> list[str]:
        return [task for task in self._began_s.copy() if self.is_stuck(task)]
