"""Cuts one detector's recordings into pieces that can be scanned apart, and scans one."""

import os
from collections import Counter
from dataclasses import dataclass

from pydantic import BaseModel

from tremord import __version__
from tremord.alarms.message import Alarm
from tremord.config.models import DetectorConfig
from tremord.core.errors import UserError
from tremord.core.faults import FaultLog
from tremord.core.times import NS_PER_S
from tremord.detection.plan import lead_in_s
from tremord.replay.coverage import Coverage
from tremord.replay.detector_run import DetectorRun, read_ahead
from tremord.replay.outcome import faults_by_kind
from tremord.sources.span import Period, Recordings
from tremord.stations.inventory import Inventory
from tremord.store.families import SavedFamilies

_LEAST_OVERLAP_S = 120


@dataclass(frozen=True)
class Survey:
    """What all of one detector's pieces share. A worker is sent it once."""

    detector: DetectorConfig
    recordings: Recordings
    coverage: Coverage
    inventory: Inventory | None
    taught: SavedFamilies | None = None
    version: str = __version__


class Piece(BaseModel, frozen=True):
    detector: str
    number: int
    lead_in_ns: int
    """Where reading begins, so that the detector has learned the noise by `start_ns`."""
    start_ns: int
    end_ns: int


class Findings(BaseModel, frozen=True):
    """What the scan of a piece gave. It runs on past the piece's end, until no alarm is open."""

    piece: Piece
    episodes: list[tuple[Alarm, Alarm]]
    """Start and end messages, those of the lead-in too."""
    stop_ns: int
    """Where reading stopped."""
    decided_ns: int
    """So far before the stop that no alarm can have been cut off while it was building up."""
    watched_s: float
    watched_ns: list[tuple[int, int]] = []
    silence: str | None
    faults: dict[str, int]


def cut(survey: Survey, piece_s: float, learning_s: float) -> list[Piece]:
    """Both lengths count only time with data. The lead-in is the warm-up and then `learning_s`."""
    coverage = survey.coverage
    piece_ns = round(piece_s * NS_PER_S)
    lead_in_ns = round((lead_in_s(survey.detector) + learning_s) * NS_PER_S)
    # Rounding gives a short remainder to the last piece, rather than a lead-in of its own.
    count = max(round(coverage.total_ns / piece_ns), 1)
    starts_ns = [coverage.shift(coverage.start_ns, number * piece_ns) for number in range(count)]
    return [
        Piece(
            detector=survey.detector.name,
            number=number,
            lead_in_ns=coverage.shift(start_ns, -lead_in_ns),
            start_ns=start_ns,
            end_ns=end_ns,
        )
        for number, (start_ns, end_ns) in enumerate(
            zip(starts_ns, [*starts_ns[1:], coverage.end_ns], strict=True)
        )
    ]


def scan_piece(survey: Survey, piece: Piece) -> Findings:
    if survey.version != __version__:
        raise UserError(f"a worker has tremord {__version__}; install {survey.version} on every machine")
    coverage = survey.coverage
    faults = FaultLog()
    detector_run = DetectorRun(
        survey.detector, survey.inventory, survey.taught, counted=Period(piece.start_ns, piece.end_ns)
    )
    overlap_ns = round(max(lead_in_s(survey.detector), _LEAST_OVERLAP_S) * NS_PER_S)
    alarms: list[Alarm] = []
    start_ns = piece.lead_in_ns
    stop_ns = coverage.shift(piece.end_ns, overlap_ns)
    while True:
        for packets, complete_ns in read_ahead(survey.recordings.read(start_ns, stop_ns, faults)):
            alarms += detector_run.scan((packets, min(complete_ns, stop_ns)))
        if stop_ns >= coverage.end_ns:
            alarms += detector_run.finish()
        if not detector_run.in_alarm:
            break
        # Opening an archive again has a cost, so a long episode is followed in growing strides.
        stride_ns = max(overlap_ns, (coverage.before(stop_ns) - coverage.before(piece.end_ns)) // 2)
        start_ns = stop_ns
        stop_ns = coverage.shift(stop_ns, stride_ns)
    _insist_on_files(faults)
    outcome = detector_run.outcome()
    return Findings(
        piece=piece,
        episodes=list(zip(alarms[::2], alarms[1::2], strict=True)),
        stop_ns=stop_ns,
        decided_ns=stop_ns if stop_ns >= coverage.end_ns else coverage.shift(stop_ns, -overlap_ns),
        watched_s=outcome.watched_s,
        watched_ns=outcome.watched_ns,
        silence=outcome.silence,
        faults=Counter(outcome.faults) + faults_by_kind(faults),
    )


def _insist_on_files(faults: FaultLog) -> None:
    """A worker that cannot see the archive must not pass for a quiet day."""
    for kind, path in faults.counts:
        if kind == "skipped_file" and path != "other" and not os.path.exists(path):
            raise UserError(
                f"a worker cannot find {path}; every worker needs the recordings at the same path"
            )
