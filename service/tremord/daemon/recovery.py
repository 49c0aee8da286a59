"""Works out from the state folder where each detector carries on, and what to ask the servers for."""

import logging
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

from tremord.alarms.evidence import Evidence, Report
from tremord.alarms.message import Alarm
from tremord.analysis.chain import AnalysisChain
from tremord.config.models import DetectorConfig, SeedLinkConfig
from tremord.core.errors import UserError
from tremord.core.state import State
from tremord.core.times import NS_PER_S, iso, to_datetime, to_ns
from tremord.daemon.disk import DiskHealth
from tremord.daemon.open_alarms import OpenAlarms, cut_short
from tremord.detection.plan import lead_in_s
from tremord.pipeline import Pipeline
from tremord.pipeline.inheritance import Inheritance, load_taught
from tremord.pipeline.salvage import open_evidence
from tremord.stations.inventory import Inventory
from tremord.store.archive import DamagedFileError
from tremord.store.checkpoints import Checkpoint, CheckpointFiles
from tremord.store.families import located_members
from tremord.store.journal import FILE_NAME, Journal

_log = logging.getLogger("tremord")
_LONGEST_REWIND_NS = 86_400 * NS_PER_S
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
    unended: list[Alarm] = field(default_factory=list)
    """The journal's open alarms that it will see to the end."""
    rsam: State | None = None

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
    newest_times_ns: dict[str, int | None] = {}
    with disk.attempt("journal", is_write=False):
        journal.verify()
        unended, first_starts_ns = journal.open_alarms(), journal.first_starts_ns()
        newest_times_ns = {config.name: journal.newest_time_ns(config.name) for config in detectors}

    resumptions = []
    for config in detectors:
        journaled = [start for start in unended if start.detector == config.name]
        checkpoint = _read(config.name, checkpoints, disk)
        # A file that proves unfit only once data comes must not leave the detector blind.
        inheritance = Inheritance(config, load_taught(config), must_fit=False)
        new_pipeline = partial(Pipeline, config, inventory, inheritance=inheritance)
        if config.name in first_starts_ns and not checkpoints.path(config.name).exists():
            resumption = _first_run_again(new_pipeline(), first_starts_ns[config.name], journaled)
        else:
            resumption = _resume(new_pipeline, checkpoint, journaled, newest_times_ns.get(config.name))
        unended = [start for start in unended if start not in resumption.unended]
        resumptions.append(resumption)
    # A new detector takes all that is fetched for the others, and has to begin there again after a crash.
    earliest_ns = min(each.needs_from_ns for each in resumptions)
    first_runs = [each for each in resumptions if each.is_first_run]
    for each in first_runs:
        each.start_ns = earliest_ns
    with disk.attempt("journal"):
        journal.set_first_starts({each.config.name: each.start_ns for each in first_runs})
    return resumptions, [cut_short(start) for start in unended]


def analysis_chain(pipeline: Pipeline, folder: Path, disk: DiskHealth) -> AnalysisChain:
    """With the families' references that an unbroken run would have by now. Blocks."""
    chain = AnalysisChain(pipeline.config, pipeline.inventory, pipeline.inheritance.references)
    # On a first run, or a full disk, there may be no journal yet.
    if pipeline.config.learns_families and (folder / FILE_NAME).exists():
        try:
            for alarm in located_members(folder, pipeline.config.name):
                chain.references.consider(alarm)
        except UserError as error:
            disk.faults.note("damaged", pipeline.config.name, f"its families lose their locations: {error}")
    return chain


def _warm_by(config: DetectorConfig, time_ns: int) -> int:
    """The whole second at which to start, to be watching by `time_ns`."""
    return int(time_ns // NS_PER_S - lead_in_s(config)) * NS_PER_S


def _read(detector: str, checkpoints: CheckpointFiles, disk: DiskHealth) -> Checkpoint | None:
    try:
        return checkpoints.read(detector)
    except DamagedFileError as error:
        disk.faults.note("damaged", detector, f"{error}; warming up again. The journal is kept")
        return None


def _first_run_again(pipeline: Pipeline, first_start_ns: int, journaled: list[Alarm]) -> Resumption:
    """After a crash before the first checkpoint, the same data gives the same alarms."""
    config = pipeline.config
    earliest_ns = _warm_by(config, time.time_ns()) - _LONGEST_REWIND_NS
    return Resumption(
        config,
        pipeline,
        max(first_start_ns, earliest_ns),
        is_first_run=True,
        open_alarms=OpenAlarms(None, journaled),
        unended=journaled,
    )


def _resume(
    new_pipeline: Callable[[], Pipeline],
    checkpoint: Checkpoint | None,
    journaled: list[Alarm],
    newest_time_ns: int | None,
) -> Resumption:
    """The pipelines share one inheritance, so one that relearns has the checkpoint's families."""
    pipeline = new_pipeline()
    config = pipeline.config
    announced_ns = max(checkpoint.time_ns if checkpoint else 0, newest_time_ns or 0)
    if checkpoint is None:
        return _relearn(pipeline, announced_ns, [])
    try:
        is_restored = pipeline.restore(checkpoint.pipeline)
    except (LookupError, TypeError, ValueError) as error:
        _log.info(
            "%s: what it had learned does not fit this version or config; "
            "learning it again from the feed's backlog",
            config.name,
        )
        _log.debug("%s: %r", config.name, error)
        unended = [Report(start, _evidence_of(start, config, checkpoint)) for start in journaled]
        return _relearn(new_pipeline(), announced_ns, unended)
    if not is_restored:
        _log.info("%s: its settings have changed; warming up again", config.name)
        return _relearn(new_pipeline(), announced_ns, [])
    _log.info("%s: carrying on from %s", config.name, iso(to_datetime(checkpoint.time_ns)))
    return Resumption(
        config,
        pipeline,
        checkpoint.time_ns,
        positions=pipeline.positions(),
        open_alarms=OpenAlarms(checkpoint.open_alarm, journaled),
        unended=journaled,
        rsam=checkpoint.rsam,
    )


def _relearn(pipeline: Pipeline, announced_ns: int, unended: list[Report]) -> Resumption:
    """Warming up on data that was scanned before leaves no blind stretch.

    It begins before an open alarm's onset, or the signal would be learned as noise.
    """
    config = pipeline.config
    if not announced_ns:
        return Resumption(config, pipeline, _warm_by(config, time.time_ns()), is_first_run=True)
    starts = [report.alarm for report in unended]
    quiet_ns = min([announced_ns, *(to_ns(start.onset) for start in starts)])
    return Resumption(
        config,
        pipeline,
        _warm_by(config, max(quiet_ns, announced_ns - _LONGEST_REWIND_NS)),
        open_alarms=OpenAlarms.relearning(announced_ns, unended),
        unended=starts,
    )


def _evidence_of(start: Alarm, config: DetectorConfig, checkpoint: Checkpoint) -> Evidence | None:
    if checkpoint.open_alarm is None or checkpoint.open_alarm.id != start.id:
        return None
    try:
        return open_evidence(config, checkpoint.pipeline)
    except (LookupError, TypeError, ValueError) as error:
        _log.warning("%s: the samples stored for %s cannot be read (%r)", config.name, start.id, error)
        return None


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
