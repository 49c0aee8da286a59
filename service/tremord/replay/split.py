"""A replay split by detector and time, for archives."""

import hashlib
import heapq
import logging
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory

from tremord import __version__
from tremord.alarms.message import Alarm
from tremord.core.errors import UserError
from tremord.core.streams import Selection
from tremord.detection.plan import make_plan
from tremord.replay.cluster import require_dask, scan_on_dask
from tremord.replay.coverage import Coverage
from tremord.replay.job import Job, rates_of
from tremord.replay.ledger import Ledger
from tremord.replay.outcome import Outcome, add_stretch
from tremord.replay.pieces import Findings, Piece, Survey, cut, scan_piece
from tremord.replay.progress import progress
from tremord.replay.seams import join

_log = logging.getLogger("tremord")


@dataclass(frozen=True)
class Splitting:
    piece_s: float
    learning_s: float
    workers: int | None = None
    scheduler: str | None = None
    """With neither, the pieces are scanned one by one in this process."""
    folder: Path | None = None
    """Keeps the findings, so that the run can be resumed."""


class SplitRun:
    def __init__(self, job: Job, splitting: Splitting) -> None:
        if splitting.workers or splitting.scheduler:
            require_dask()
        self._job = job
        self._splitting = splitting
        self._surveys: dict[str, Survey] = {}
        self.spans = job.spans()
        self.outcomes = {detector.name: Outcome() for detector in job.detectors}
        """Complete once `alarms` is exhausted."""
        for detector in job.detectors:
            if not (spans := self.spans[detector.name]):
                self.outcomes[detector.name].silence = f"no channel matches {Selection.of(detector)}"
                continue
            make_plan(detector, rates_of(spans))  # Refuses a band above a channel's rate before any work.
            # Opened on its own, so that a piece decodes only the channels that it uses.
            recordings = (
                job.recordings if len(job.detectors) == 1 else job.request.open(Selection.of(detector))
            )
            self._surveys[detector.name] = Survey(
                detector, recordings, Coverage(spans), job.inventory, job.taught.get(detector.name)
            )

    def alarms(self) -> Iterator[Alarm]:
        splitting = self._splitting
        pieces = [cut(survey, splitting.piece_s, splitting.learning_s) for survey in self._surveys.values()]
        with ExitStack() as stack:
            folder = splitting.folder or Path(stack.enter_context(TemporaryDirectory(prefix="tremord-")))
            ledger = Ledger(folder, self._identity())
            self._scan(
                sorted((piece for own in pieces for piece in own), key=lambda piece: piece.number), ledger
            )
            joined = (join(self._recall(own, ledger)) for own in pieces)
            for alarm in heapq.merge(*joined, key=lambda alarm: alarm.time):
                self.outcomes[alarm.detector].alarms += alarm.state == "start"
                yield alarm

    def _identity(self) -> dict[str, str]:
        job = self._job
        splitting = self._splitting
        return {
            "tremord's version": __version__,
            "the detectors' settings": _digest(detector.model_dump_json() for detector in job.detectors),
            "the recordings, --start or --end": _digest([self.spans, job.recordings.fingerprint()]),
            "the inventory": _digest([job.inventory_path.read_bytes()]) if job.inventory_path else "",
            "the families file": " ".join(saved.digest for saved in job.taught.values()),
            "--piece-hours": f"{splitting.piece_s / 3600}",
            "--lead-in-hours": f"{splitting.learning_s / 3600}",
        }

    def _scan(self, pieces: Sequence[Piece], ledger: Ledger) -> None:
        splitting = self._splitting
        missing = [piece for piece in pieces if ledger.load(piece) is None]
        _log.info("%d of %d pieces to scan", len(missing), len(pieces))
        if missing and (splitting.workers or splitting.scheduler):
            scans = scan_on_dask(
                self._surveys, missing, workers=splitting.workers, scheduler=splitting.scheduler
            )
        else:
            scans = (scan_piece(self._surveys[piece.detector], piece) for piece in missing)
        total_ns = sum(map(self._length_ns, pieces))
        done_ns = total_ns - sum(map(self._length_ns, missing))
        with progress(total_ns, done_ns) as show, closing(scans):
            for findings in scans:
                ledger.save(findings)
                done_ns += self._length_ns(findings.piece)
                show(done_ns)

    def _length_ns(self, piece: Piece) -> int:
        coverage = self._surveys[piece.detector].coverage
        return coverage.before(piece.end_ns) - coverage.before(piece.start_ns)

    def _recall(self, pieces: Sequence[Piece], ledger: Ledger) -> Iterator[Findings]:
        for piece in pieces:
            if (findings := ledger.load(piece)) is None:
                raise UserError(
                    f"piece {piece.number} of {piece.detector} has gone from its folder; run again"
                )
            outcome = self.outcomes[piece.detector]
            outcome.watched_s += findings.watched_s
            for stretch_ns in findings.watched_ns:
                add_stretch(outcome.watched_ns, *stretch_ns)
            outcome.faults.update(findings.faults)
            outcome.silence = None if outcome.watched_s else findings.silence
            yield findings


def _digest(parts: Iterable[object]) -> str:
    return hashlib.sha256(repr(list(parts)).encode()).hexdigest()
