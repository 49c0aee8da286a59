"""Counts every fault, and logs each once rather than once a packet."""

import logging

_log = logging.getLogger("tremord")
MAX_SUBJECTS = 4096


class FaultLog:
    def __init__(self, owner: str = "") -> None:
        self._prefix = f"{owner}: " if owner else ""
        self.counts: dict[tuple[str, str], int] = {}
        """Occurrences by (kind, subject). Another thread should read a `.copy()`."""

    def note(self, kind: str, subject: str, message: str, count: int = 1) -> None:
        """`kind` is a fixed word such as "gap"; `subject` is the stream, server or file that has it."""
        key = (kind, subject)
        if key not in self.counts and len(self.counts) >= MAX_SUBJECTS:
            key = (kind, "other")
        if key not in self.counts:
            _log.warning("%s%s: %s", self._prefix, subject, message)
        self.counts[key] = self.counts.get(key, 0) + count
