"""One detector over recordings: the daemon's pipeline and analysis, without the clock."""

from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from itertools import chain
from typing import TYPE_CHECKING

import numpy as np

from tremord.alarms.evidence import Report
from tremord.alarms.message import Alarm
from tremord.analysis.chain import AnalysisChain
from tremord.config.models import DetectorConfig
from tremord.core.times import NS_PER_S
from tremord.detection.engine import Trace
from tremord.pipeline import Pipeline
from tremord.pipeline.inheritance import Inheritance
from tremord.replay.outcome import Outcome, add_stretch, faults_by_kind
from tremord.sources.span import Batch, Period
from tremord.stations.inventory import Inventory
from tremord.store.families import SavedFamilies

if TYPE_CHECKING:
    from tremord.outputs.figures.replay_plot import ReplayPlot


class DetectorRun:
    def __init__(
        self,
        detector: DetectorConfig,
        inventory: Inventory | None,
        taught: SavedFamilies | None,
        *,
        counted: Period | None = None,
        plot: "ReplayPlot | None" = None,
    ) -> None:
        """Only time within `counted` adds to the time watched."""
        inheritance = Inheritance(detector, taught)
        self._chain = AnalysisChain(detector, inventory, inheritance.references)
        self._plot = plot
        self._counted = counted or Period()
        self._pipeline = Pipeline(detector, inventory, keep_trace=True, inheritance=inheritance)
        self._alarms = self._step_ns = 0
        self._watched_ns: list[tuple[int, int]] = []
        self.in_alarm = False

    def scan(self, batch: Batch) -> list[Alarm]:
        packets, complete_ns = batch
        for packet in packets:
            self._pipeline.add(packet)
        if self._plot:
            self._plot.add_packets(packets)
        return self._collect(self._pipeline.advance_to(complete_ns))

    def finish(self) -> list[Alarm]:
        return self._collect(self._pipeline.finish())

    def outcome(self) -> Outcome:
        watched_s = sum(end_ns - start_ns for start_ns, end_ns in self._watched_ns) / NS_PER_S
        silence = self._pipeline.explain_silence()
        return Outcome(
            self._alarms, watched_s, silence, faults_by_kind(self._pipeline.faults), self._watched_ns
        )

    def families(self) -> SavedFamilies | None:
        """Without data, those that it began with."""
        library = self._pipeline.library
        if library is None:
            return self._pipeline.inheritance.taught
        members = (self._chain.references.members(family.id) for family in library.families)
        return SavedFamilies(library, tuple(chain.from_iterable(members)))

    def _collect(self, reports: Iterable[Report]) -> list[Alarm]:
        alarms = [self._chain.analyse(report).alarm for report in reports]
        if alarms:
            self.in_alarm = alarms[-1].state == "start"
            self._alarms += sum(alarm.state == "start" for alarm in alarms)
        trace = self._pipeline.take_trace()
        self._count_watched(trace)
        if self._plot:
            self._plot.add_results(trace, alarms)
        return alarms

    def _count_watched(self, trace: Trace) -> None:
        if not self._step_ns and len(trace.time_ns) > 1:
            self._step_ns = int(np.diff(trace.time_ns).min())
        first, stop = trace.time_ns.searchsorted([self._counted.start_ns, self._counted.end_ns])
        times_ns = trace.time_ns[first:stop][np.isfinite(trace.statistic[first:stop])]
        for run_ns in np.split(times_ns, np.flatnonzero(np.diff(times_ns) > self._step_ns) + 1):
            if len(run_ns):
                add_stretch(self._watched_ns, int(run_ns[0]), int(run_ns[-1]) + self._step_ns)


def read_ahead(batches: Iterator[Batch]) -> Iterator[Batch]:
    """Decodes the next batch in a thread while the caller scans this one."""
    with ThreadPoolExecutor(1, "tremord-reader") as thread:
        coming = thread.submit(next, batches, None)
        while batch := coming.result():
            coming = thread.submit(next, batches, None)
            yield batch
