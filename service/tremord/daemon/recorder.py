"""Takes note of each new alarm message: in the outbox, the log, the counts and the list of recent alarms."""

import logging
from collections import Counter
from collections.abc import Collection
from contextlib import suppress
from pathlib import Path

from tremord.alarms.message import Alarm
from tremord.core.errors import UserError
from tremord.core.times import iso
from tremord.daemon.outbox import Outbox
from tremord.store.journal_reader import JournalReader

_log = logging.getLogger("tremord")
RECENT_ALARMS = 100


class AlarmRecorder:
    def __init__(self, outbox: Outbox) -> None:
        self._outbox = outbox
        self.starts: Counter[str] = Counter()
        """By detector, since the daemon started."""
        self.ends: Counter[tuple[str, str]] = Counter()
        """By detector and kind, since the daemon started."""
        self.latest: dict[str, Alarm] = {}
        """Each detector's latest message since the daemon started."""
        self.recent: dict[str, Alarm] = {}
        """The latest message of the latest alarms, by id."""

    @property
    def is_saved(self) -> bool:
        """Everything recorded is in the journal."""
        return self._outbox.is_saved

    def load_recent(self, folder: Path, detectors: Collection[str]) -> None:
        """Blocks."""
        with suppress(UserError):  # On a full disk there may be no journal yet.
            for alarm in JournalReader(folder).alarms(limit=RECENT_ALARMS):
                if alarm.detector in detectors:
                    self.recent[alarm.id] = alarm

    async def record(self, alarm: Alarm) -> None:
        if not await self._outbox.add(alarm):
            return
        self.recent[alarm.id] = alarm
        if len(self.recent) > RECENT_ALARMS:
            # Hours of tremor must not be pushed off the page by a swarm.
            ended = (each.id for each in self.recent.values() if each.state == "end")
            self.recent.pop(next(ended, ""), None)
        if alarm.state == "start":
            self.starts[alarm.detector] += 1
        else:
            self.ends[alarm.detector, alarm.kind or "unknown"] += 1
        self.latest[alarm.detector] = alarm
        _log.info("%s: alarm %s %ss at %s", alarm.detector, alarm.id, alarm.state, iso(alarm.time))
