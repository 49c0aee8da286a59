"""Runs one detector's pipeline on a shared pool of threads, on one thread at a time."""

import logging
import math
import threading
import time
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import Future
from dataclasses import replace

from tremord.alarms.evidence import Report
from tremord.analysis.rsam import Rsam, RsamMeter
from tremord.core.errors import UserError
from tremord.core.faults import FaultLog
from tremord.core.packet import Packet
from tremord.core.state import State
from tremord.core.status import DetectorStatus
from tremord.core.times import NS_PER_S
from tremord.daemon.recent_samples import RecentSamples
from tremord.daemon.recovery import Resumption
from tremord.daemon.sensitivity import SensitivityWatch
from tremord.daemon.statistic_history import StatisticHistory
from tremord.daemon.turns import Shaking, Turns
from tremord.daemon.watchdog import Watchdog
from tremord.detection.engine import Plan
from tremord.pipeline import Pipeline
from tremord.stations.responses import Responses
from tremord.store.checkpoints import Checkpoint
from tremord.timeline.frames import Frames

_log = logging.getLogger("tremord")

MAX_WAITING_PACKETS, MAX_WAITING_SAMPLES = 1000, 500_000
_FIRST_CHECKPOINT_SPACING_NS = 120 * NS_PER_S
WIDEST_CHECKPOINT_SPACING_NS = 3600 * NS_PER_S
"""Of data time, which is what a crash has to fetch and scan again. The spacing doubles with each checkpoint,
so a daemon that keeps crashing still gets on, and one that runs for years spares a flash card."""
_NEW_FAMILY_SPACING_NS = 300 * NS_PER_S
"""The page and `tremord families` read the checkpoint, so a new family does not wait for the usual one."""
FIRST_PAUSE_S, _LONGEST_PAUSE_S = 10.0, 600.0
_SUSPECT_FAMILIES_PAUSE_S = 8 * FIRST_PAUSE_S
"""That of the fourth failure in a row. By then the families are all that has not been replaced."""
_DAY_NS = 86_400 * NS_PER_S


class Worker:
    """The event loop calls the public methods; the private ones run on the pool."""

    def __init__(
        self,
        resumption: Resumption,
        turns: Turns,
        watchdog: Watchdog,
        clock_s: Callable[[], float],
        emit: Callable[[Report | Checkpoint], None],
        record_rsam: Callable[[Sequence[Rsam]], None],
        recent: RecentSamples,
    ) -> None:
        self.config = resumption.config
        self.faults = FaultLog(self.config.name)
        """The daemon's own; the pipeline has another."""
        self.failures = 0
        self.recent = recent
        self._sensitivity = SensitivityWatch(self.config, recent.noise)
        self._turns, self._watchdog, self._clock_s, self._emit = turns, watchdog, clock_s, emit
        self._shaking = Shaking(clock_s)
        self._task = f"detector {self.config.name}"
        self._pipeline, self._open_alarms = resumption.pipeline, resumption.open_alarms
        self._record_rsam = record_rsam
        self._rsam = self._attach_rsam(resumption.rsam)
        self._status = self._pipeline.status()
        self.history = StatisticHistory()
        self._pipeline.on_trace = self.history.add
        self._checkpoint_ns = self._status.time_ns
        self._checkpoint_spacing_ns = _FIRST_CHECKPOINT_SPACING_NS
        self._checkpointed_family = self._newest_family()
        self._paused_until_s, self._pause_s = 0.0, FIRST_PAUSE_S

        self._lock = threading.Lock()
        self._inbox: list[tuple[Packet, float]] = []
        self._inbox_samples = 0
        self._awaited_stream: str | None = None
        self._wants_status = self._wants_checkpoint = False
        self._evidence_wanted: Future[Report | None] | None = None
        self.is_busy = False

    @property
    def waiting_packets(self) -> int:
        return len(self._inbox)

    @property
    def is_full(self) -> bool:
        return len(self._inbox) >= MAX_WAITING_PACKETS or self._inbox_samples >= MAX_WAITING_SAMPLES

    @property
    def is_stuck(self) -> bool:
        return self._watchdog.is_stuck(self._task)

    @property
    def checkpoint_need(self) -> float:
        """Data scanned since the last checkpoint, over their spacing. One is due at 1, as the first is."""
        time_ns = self._status.time_ns
        if time_ns is None or self._open_alarms.is_relearning or self.is_stuck:
            return 0.0
        if self._checkpoint_ns is None:
            return 1.0
        spacing_ns = self._checkpoint_spacing_ns
        if self._newest_family() != self._checkpointed_family:
            spacing_ns = min(spacing_ns, _NEW_FAMILY_SPACING_NS)
        return abs(time_ns - self._checkpoint_ns) / spacing_ns

    def _newest_family(self) -> list[str]:
        """Its id, if there is one. Safe on any thread."""
        library = self._pipeline.library
        return [family.id for family in library.families[-1:]] if library else []

    def status(self) -> DetectorStatus:
        if self.is_stuck:
            return replace(
                self._status, mode="blind", reason="it is stuck; restart the daemon", detectable=None
            )
        return self._status

    def fault_logs(self) -> list[FaultLog]:
        return [self.faults, self._pipeline.faults]

    def put(self, packets: list[Packet]) -> None:
        if self.is_full and self.is_stuck:
            self.faults.note(
                "stuck", "detector", "dropping its packets, so that the others go on", len(packets)
            )
            return
        received_s = self._clock_s()
        self._shaking.note(packets)
        with self._lock:
            for packet in packets:
                self._inbox.append((packet, received_s))
                self._inbox_samples += len(packet.samples)
            if self._is_worth_a_turn(packets):
                self._schedule()

    def tick(self, *, checkpoint: bool = False) -> None:
        """Lets overdue stations time out, and renews the status."""
        with self._lock:
            self._wants_status = True
            self._wants_checkpoint |= checkpoint
            self._schedule()

    def open_report(self) -> Future[Report | None]:
        """The open alarm with its evidence so far, from the next turn. All who ask until then share it."""
        with self._lock:
            if self._evidence_wanted is None:
                self._evidence_wanted = Future()
                # Marked as running, so that a visitor who leaves cannot cancel it for the others.
                self._evidence_wanted.set_running_or_notify_cancel()
            self._wants_status = True
            self._schedule()
            return self._evidence_wanted

    def _is_worth_a_turn(self, packets: Iterable[Packet]) -> bool:
        """A turn for each packet would cost more than all the scanning, and most could decide nothing."""
        return self.is_full or any(self._awaited_stream in (None, packet.stream) for packet in packets)

    def _schedule(self) -> None:
        if not self.is_busy:
            self.is_busy = True
            self._turns.request(self._take_turn, self._shaking.is_shaken)

    def _take_turn(self) -> None:
        with self._lock:
            # Read with the inbox, so that no packet is given up for late while it is waiting here.
            batch, now_s = self._inbox, self._clock_s()
            wants_status, wants_checkpoint = self._wants_status, self._wants_checkpoint
            self._inbox, self._inbox_samples = [], 0
            self._wants_status = self._wants_checkpoint = False
            evidence_wanted = self._evidence_wanted
            self._evidence_wanted = None
        open_report = None
        if time.monotonic() >= self._paused_until_s:
            with self._watchdog.watching(self._task):
                try:
                    self._scan(batch, now_s, wants_status)
                    if wants_checkpoint:
                        self._take_checkpoint()
                    if evidence_wanted and (start := self._open_alarms.current):
                        open_report = Report(start, self._pipeline.open_evidence())
                except Exception as error:
                    self._start_afresh(error)
        if evidence_wanted:
            evidence_wanted.set_result(open_report)
        with self._lock:
            self.is_busy, self._awaited_stream = False, self._pipeline.awaited_stream
            # To the back of the queue, so that a detector with a backlog does not keep the others waiting.
            if self._wants_status or self._is_worth_a_turn(packet for packet, _ in self._inbox):
                self._schedule()

    def _scan(self, batch: list[tuple[Packet, float]], now_s: float, wants_status: bool) -> None:
        # Sensors on one digitiser share its clock, and so are enough to carry network time off with it.
        believable_ns = math.inf
        if (scanned_ns := self._status.time_ns) is not None:
            believable_ns = max(time.time_ns() + _DAY_NS, scanned_ns + 30 * _DAY_NS)
        believed = []
        for packet, received_s in batch:
            if packet.start_ns > believable_ns:
                self.faults.note(
                    "clock", packet.stream, "its time stamps are far in the future; dropping them"
                )
            else:
                self._rsam.note_rate(packet)
                self._pipeline.add(packet, received_s)
                believed.append(packet)
        reports = self._pipeline.advance(now_s)
        for report in self._open_alarms.follow(reports):
            self._emit(report)
        # After the reports, so that no alarm waits for what only the page needs.
        self._keep_for_page(believed)
        if reports or wants_status:
            self._renew_status()

    def _keep_for_page(self, packets: Iterable[Packet]) -> None:
        for packet in packets:
            try:
                if self._pipeline.accepts(packet.stream):
                    self.recent.add(packet)
            except Exception as error:
                # A plot is not worth what the detector has learned.
                self.faults.note("plot", packet.stream, f"cannot be drawn on the page ({error!r})")

    def _renew_status(self) -> None:
        self._status = status = self._sensitivity.assess(self._pipeline.status())
        if status.time_ns is None:
            return
        for report in self._open_alarms.scanned_to(status.time_ns):
            self._emit(report)

    def _attach_rsam(self, state: State | None) -> RsamMeter:
        inventory = self._pipeline.inventory
        meter = RsamMeter(inventory.responses if inventory else Responses(), state)

        def measure(plan: Plan, frames: Frames) -> None:
            self.recent.band_hz = plan.band_hz
            if minutes := meter.add(plan, frames):
                self._record_rsam(minutes)

        self._pipeline.on_frames = measure
        return meter

    def _take_checkpoint(self) -> None:
        if (time_ns := self._status.time_ns) is not None and not self._open_alarms.is_relearning:
            snapshot = self._pipeline.snapshot()
            self._emit(
                Checkpoint(
                    self.config.name, time_ns, self._open_alarms.current, snapshot, self._rsam.snapshot()
                )
            )
            if self._checkpoint_ns is not None:
                self._checkpoint_spacing_ns = min(
                    2 * self._checkpoint_spacing_ns, WIDEST_CHECKPOINT_SPACING_NS
                )
            self._checkpoint_ns = time_ns
            self._checkpointed_family = self._newest_family()

    def _start_afresh(self, error: Exception) -> None:
        """With only the families of the checkpoint, since what it had learned may be the cause."""
        if time.monotonic() > self._paused_until_s + _LONGEST_PAUSE_S:
            self._pause_s = FIRST_PAUSE_S
        self.failures += 1
        if isinstance(error, UserError):
            # Some settings can be judged only once the channels and their rates are known.
            reason = str(error)
            _log.error("%s", reason)
        else:
            reason = f"it failed with {type(error).__name__} and will start afresh; the log has the details"
            _log.error(
                "%s: failed; starting afresh in %.0f s", self.config.name, self._pause_s, exc_info=error
            )
            if self._pause_s >= _SUSPECT_FAMILIES_PAUSE_S:
                self._pipeline.inheritance.renounce()
        self._status = DetectorStatus(self.config.name, "blind", reason, 0.0, None, None, 0, ())
        self._paused_until_s = time.monotonic() + self._pause_s
        self._pause_s = min(2 * self._pause_s, _LONGEST_PAUSE_S)
        for report in self._open_alarms.end_all():
            self._emit(report)
        inheritance = self._pipeline.inheritance
        self._pipeline = Pipeline(self.config, self._pipeline.inventory, inheritance=inheritance)
        self._pipeline.on_trace = self.history.add
        self._rsam = self._attach_rsam(None)
        self._checkpoint_spacing_ns = _FIRST_CHECKPOINT_SPACING_NS
