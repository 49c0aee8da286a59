"""A `[[notify]]` as a sink: it moves messages from its queue into a stored digest, and sends what is due."""

import asyncio
import logging
import time
from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path

from pydantic import ValidationError

from tremord.alarms.message import Alarm
from tremord.analysis.kind import seeks_tremor
from tremord.config.models import Config
from tremord.config.notify import NotifyConfig
from tremord.core.faults import FaultLog
from tremord.core.status import DetectorStatus
from tremord.outputs.delivery import DeliveryQueue
from tremord.outputs.links import LinkStatus
from tremord.outputs.notices.figures import NoticeFigures
from tremord.outputs.notices.filters import is_wanted
from tremord.outputs.notices.health import HealthWatch, condition_of
from tremord.outputs.notices.memory import Memory, read_memory, write_memory
from tremord.outputs.notices.pacing import Pacer
from tremord.outputs.notices.service import DeliveryError, Service, in_own_thread
from tremord.outputs.notices.wording import Notice, alarm_notice, health_notice
from tremord.store.archive import DamagedFileError
from tremord.store.journal import Message

_log = logging.getLogger("tremord")
_BATCH = 200
_LOOK_EVERY_S = 0.5
_RECHECK_S = 0.02
FIRST_RETRY_S = 1.0
_LONGEST_RETRY_S = 120.0
_GATHER_CHANGES_S = 2.0
"""Detectors that fail together are told of together."""


def notice_sinks(config: Config, instance: str, folder: Path) -> list["NoticeSink"]:
    figures = NoticeFigures(folder, config.inventory)
    return [NoticeSink(notify, config, instance, folder, figures) for notify in config.notify]


class NoticeSink:
    def __init__(
        self, notify: NotifyConfig, config: Config, instance: str, folder: Path, figures: NoticeFigures
    ) -> None:
        self.name = f"notify:{notify.name}"
        self.faults = FaultLog()
        self.page_url = ""
        """Set once the page is served."""
        self.sent = 0
        """Notices, since the daemon started."""
        self._notify = notify
        self._detectors = {each.name: each for each in config.detector if self._covers(each.name)}
        self._instance = instance
        self._figures = figures
        self._service = Service(notify)
        self._path = folder / "notices" / f"{notify.name}.zip"
        self._memory = Memory()
        self._is_saved = True
        self._statuses: Sequence[DetectorStatus] = ()
        self._problem = ""
        self._retry_s = 0.0
        self._retry_at_s = 0.0
        self._changed_s = 0.0
        """Both on the monotonic clock."""
        self._is_stopping = False
        self._is_finished = False

    @property
    def untold(self) -> int:
        """Alarms and changes of health that have left the queue, and wait for a summary or a retry."""
        return self._memory.untold

    def accepts(self, alarm: Alarm) -> bool:
        """The other filters come later: an end that fails them still has to call off its start."""
        return self._covers(alarm.detector)

    def link(self) -> LinkStatus:
        return LinkStatus("notify", self._notify.name, not self._problem, self._problem)

    def set_status(self, status: Mapping[str, object], *, is_news: bool) -> None:
        """That lacks the stations, so this sink goes by `watch`."""

    def watch(self, statuses: Sequence[DetectorStatus]) -> None:
        self._statuses = statuses

    async def finish(self, queue: DeliveryQueue) -> None:
        """Sends the summaries early, since no one knows when the daemon will be back."""
        self._is_stopping = True
        while not self._is_finished:
            await asyncio.sleep(_RECHECK_S)

    async def run(self, queue: DeliveryQueue) -> None:
        try:
            self._memory = await in_own_thread(partial(read_memory, self._path))
        except DamagedFileError as error:
            self.faults.note("damaged", self.name, f"{error}; a summary that was waiting in it is lost")
        while True:
            is_last_round = self._is_stopping
            messages: list[Message] = []
            with suppress(TimeoutError):
                async with asyncio.timeout(None if queue.waiting else _LOOK_EVERY_S):
                    messages = await queue.oldest(_BATCH, at_least=0 if queue.waiting else 1)
            self._take(messages)
            self._look_at_health()
            await self._save()
            if messages:
                await queue.acknowledge(messages)
            elif queue.waiting:
                await asyncio.sleep(_LOOK_EVERY_S)  # The journal counts them, but cannot be read just now.
            if len(messages) < _BATCH:
                await self._send_what_is_due()
                self._is_finished = is_last_round

    def _covers(self, detector: str) -> bool:
        return self._notify.detectors is None or detector in self._notify.detectors

    def _take(self, messages: Sequence[Message]) -> None:
        if not messages:
            return
        taken_before = set(self._memory.taken)
        for message in messages:
            if message.key not in taken_before:
                try:
                    self._add(Alarm.model_validate_json(message.body))
                except ValidationError:
                    self.faults.note("damaged", self.name, f"cannot read the stored message {message.id!r}")
        self._memory.taken = [message.key for message in messages]
        self._is_saved = False

    def _add(self, alarm: Alarm) -> None:
        detector = self._detectors.get(alarm.detector)
        is_sustained = detector is not None and seeks_tremor(detector)
        wanted = is_wanted(alarm, self._notify, seeks_tremor=is_sustained)
        pacer = self._memory.pacers.setdefault(alarm.detector, Pacer())
        if self._notify.swarm and wanted:
            pacer.add_toward_swarm(alarm, time.time(), self._notify.swarm)
        elif alarm.state == "end":
            pacer.add_end(alarm, time.time(), is_wanted=wanted)
        elif wanted:
            pacer.add_start(alarm, time.time(), is_sustained=is_sustained)

    def _look_at_health(self) -> None:
        statuses, self._statuses = self._statuses, ()
        for status in statuses:
            if config := self._detectors.get(status.name):
                watch = self._memory.health.setdefault(status.name, HealthWatch())
                if change := watch.observe(status.name, condition_of(status, config), time.time()):
                    if not self._memory.changes:
                        self._changed_s = time.monotonic()
                    self._memory.add_change(change)
                    self._is_saved = False

    async def _save(self) -> None:
        """On a disk that fails, notices go on from memory."""
        if not self._is_saved:
            try:
                await in_own_thread(partial(write_memory, self._path, self._memory))
                self._is_saved = True
            except OSError as error:
                self.faults.note("disk", self.name, f"cannot write {self._path} ({error.strerror})")

    async def _send_what_is_due(self) -> None:
        if time.monotonic() < self._retry_at_s and not self._is_stopping:
            return
        try:
            for pacer in self._memory.pacers.values():
                if digest := pacer.due(time.time(), is_stopping=self._is_stopping):
                    notice = alarm_notice(digest, self.page_url, is_swarm=self._notify.swarm is not None)
                    await in_own_thread(partial(self._send_with_figure, notice, digest.largest[0]))
                    pacer.sent(time.time())
                    await self._note_success(notice)
            memory = self._memory
            if memory.changes and (
                self._is_stopping or time.monotonic() > self._changed_s + _GATHER_CHANGES_S
            ):
                notice = health_notice(memory.changes, memory.changes_left_out, self._instance, self.page_url)
                await in_own_thread(partial(self._service.send, notice))
                memory.changes = []
                memory.changes_left_out = 0
                await self._note_success(notice)
        except DeliveryError as error:
            self._note_failure(str(error))
        except Exception as error:
            # The digest is stored, so a bug in wording it would otherwise stop the daemon at every start.
            if not self._problem:
                _log.exception("%s: cannot make its notice", self.name)
            self._note_failure(f"making the notice failed with {type(error).__name__}")

    def _send_with_figure(self, notice: Notice, alarm: Alarm) -> None:
        """A server that refuses the figure, say for its size, still gets the words."""
        # A stop allows a few seconds, and on a busy machine the first drawing alone takes longer.
        has_time = not self._is_stopping
        if has_time and self._service.takes_figures and (figure_png := self._figures.png(alarm)):
            with suppress(DeliveryError):
                self._service.send(notice, figure_png)
                return
        self._service.send(notice)

    async def _note_success(self, notice: Notice) -> None:
        _log.info("%s: sent %r", self.name, notice.title)
        self.sent += 1
        self._problem = ""
        self._retry_s = 0.0
        self._is_saved = False
        await self._save()

    def _note_failure(self, problem: str) -> None:
        if problem != self._problem and ("delivery", self.name) in self.faults.counts:
            _log.warning("%s: %s", self.name, problem)
        self.faults.note("delivery", self.name, f"{problem}. Notices wait, and are tried again")
        self._problem = problem
        self._retry_s = min(max(2 * self._retry_s, FIRST_RETRY_S), _LONGEST_RETRY_S)
        self._retry_at_s = time.monotonic() + self._retry_s
