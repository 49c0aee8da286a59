"""Works out from the state folder where each detector carries on, and what to ask the servers for."""

import logging
import time
from collections.abc import Sequence
from dataclasses import dataclass, field

from tremord.alarms.evidence import Report
from tremord.alarms.message import Alarm
from tremord.config.models import DetectorConfig, SeedLinkConfig
from tremord.core.times import NS_PER_S, iso, to_datetime, to_ns
from tremord.daemon.disk import DiskHealth
from tremord.daemon.open_alarms import OpenAlarms, cut_short
from tremord.detection.plan import lead_in_s
from tremord.pipeline import Pipeline
from tremord.stations.inventory import Inventory
from tremord.store.archive import DamagedFileError
from tremord.store.checkpoints import Checkpoint, CheckpointFiles
from tremord.store.journal import Journal

_log = logging.getLogger("tremord")
_FIRST_START_EXPIRES_NS = 86_400 * NS_PER_S
"""A detector whose stations never send must not make every restart ask for more and more of the past."""


@dataclass(slots=True)
class Resumption:
    config: DetectorConfig
    pipeline: Pipeline
    start_ns: int
    """Where streams that have no position begin."""
    is_first_run: bool = False
    """Then a server's own `start` counts instead."""
    positions: dict[str, int] = field(default_factory=dict)
    open_alarms: OpenAlarms = field(default_factory=OpenAlarms)

    @property
    def needs_from_ns(self) -> int:
        return min([self.start_ns, *self.positions.values()])

    def start_on(self, server: SeedLinkConfig) -> int:
        return to_ns(server.start) if self.is_first_run and server.start else self.start_ns


def recover(
    detectors: Sequence[DetectorConfig],
    journal: Journal,
    checkpoints: CheckpointFiles,
    disk: DiskHealth,
    inventory: Inventory | None = None,
) -> tuple[list[Resumption], list[Report]]:
    """Also returns the ends of alarms whose detector is gone, or cannot find them again. Blocks."""
    unended: list[Alarm] = []
    first_starts_ns: dict[str, int] = {}
    newest_onsets_ns: dict[str, int | None] = {}
    with disk.attempt("journal", is_write=False):
        journal.verify()
        unended, first_starts_ns = journal.open_alarms(), journal.first_starts_ns()
        newest_onsets_ns = {config.name: journal.newest_onset_ns(config.name) for config in detectors}

    resumptions = []
    for config in detectors:
        journaled = [start for start in unended if start.detector == config.name]
        checkpoint = _read(config.name, checkpoints, disk)
        if checkpoint and (pipeline := _restore(config, inventory, checkpoint, disk)):
            resumption = Resumption(config, pipeline, checkpoint.time_ns, positions=pipeline.positions())
            resumption.open_alarms = OpenAlarms(checkpoint.open_alarm, journaled)
        elif config.name in first_starts_ns and not checkpoints.path(config.name).exists():
            earliest_ns = _warm_by(config, time.time_ns()) - _FIRST_START_EXPIRES_NS
            start_ns = max(first_starts_ns[config.name], earliest_ns)
            resumption = Resumption(config, Pipeline(config, inventory), start_ns, is_first_run=True)
            resumption.open_alarms = OpenAlarms(None, journaled)
        else:
            # Warming up on data that was scanned before leaves no blind stretch, and repeats no old alarm.
            reached_ns = max(checkpoint.time_ns if checkpoint else 0, newest_onsets_ns.get(config.name) or 0)
            start_ns = _warm_by(config, reached_ns or time.time_ns())
            resumption = Resumption(
                config, Pipeline(config, inventory), start_ns, is_first_run=not reached_ns
            )
            journaled = []
        unended = [start for start in unended if start not in journaled]
        resumptions.append(resumption)
    # A new detector takes all that is fetched for the others, and has to begin there again after a crash.
    earliest_ns = min(each.needs_from_ns for each in resumptions)
    first_runs = [each for each in resumptions if each.is_first_run]
    for each in first_runs:
        each.start_ns = earliest_ns
    with disk.attempt("journal"):
        journal.set_first_starts({each.config.name: each.start_ns for each in first_runs})
    return resumptions, [cut_short(start) for start in unended]


def _warm_by(config: DetectorConfig, time_ns: int) -> int:
    """The whole second at which to start, to be watching by `time_ns`."""
    return int(time_ns // NS_PER_S - lead_in_s(config)) * NS_PER_S


def _read(detector: str, checkpoints: CheckpointFiles, disk: DiskHealth) -> Checkpoint | None:
    try:
        return checkpoints.read(detector)
    except DamagedFileError as error:
        disk.faults.note("damaged", detector, f"{error}; warming up again. The journal is kept")
        return None


def _restore(
    config: DetectorConfig, inventory: Inventory | None, checkpoint: Checkpoint, disk: DiskHealth
) -> Pipeline | None:
    pipeline = Pipeline(config, inventory)
    try:
        is_restored = pipeline.restore(checkpoint.pipeline)
    except (LookupError, TypeError, ValueError) as error:
        disk.faults.note("damaged", config.name, f"its checkpoint does not fit ({error!r}); warming up again")
        return None
    if not is_restored:
        _log.info("%s: its settings have changed; warming up again", config.name)
        return None
    _log.info("%s: carrying on from %s", config.name, iso(to_datetime(checkpoint.time_ns)))
    return pipeline


def request(resumptions: Sequence[Resumption], server: SeedLinkConfig) -> tuple[int, dict[str, int]]:
    """The start for unknown streams and the positions of known ones: the earliest that any detector needs."""
    streams = {stream for each in resumptions for stream in each.positions}
    positions = {
        stream: min(
            each.positions.get(stream) or each.start_on(server)
            for each in resumptions
            if stream in each.positions or each.pipeline.accepts(stream)
        )
        for stream in streams
    }
    return min(each.start_on(server) for each in resumptions), positions
