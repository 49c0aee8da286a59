"""A replay in one pass, which gives the alarms that the daemon would."""

import logging
from collections.abc import Iterable, Iterator, Mapping
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING

from tremord.alarms.message import Alarm
from tremord.core.errors import UserError
from tremord.detection.plan import make_plan
from tremord.replay.coverage import Coverage
from tremord.replay.detector_run import DetectorRun, read_ahead
from tremord.replay.job import Job, rates_of
from tremord.replay.outcome import Outcome
from tremord.replay.progress import progress
from tremord.store.families import write_families

if TYPE_CHECKING:
    from tremord.outputs.figures.replay_plot import ReplayPlot

_log = logging.getLogger("tremord")


class SinglePass:
    def __init__(self, job: Job, *, plot: Path | None = None, families_path: Path | None = None) -> None:
        if families_path and not any(detector.learns_families for detector in job.detectors):
            raise UserError(
                "--save-families needs a detector with the earthquake preset, and families not false"
            )
        self._families_path = families_path
        self._job = job
        self._plot_path = plot
        self._coverage = Coverage(job.recordings.spans())
        self.spans = job.spans()
        self.outcomes: dict[str, Outcome] = {}
        """Filled once `alarms` is exhausted."""
        self._detector_plots: dict[str, ReplayPlot] = {}
        for detector in job.detectors:
            if rates_hz := rates_of(self.spans[detector.name]):
                # Made now in any case, so that a band above some channel's rate is refused at once.
                plan = make_plan(detector, rates_hz)
                if plot:
                    from tremord.outputs.figures import replay_plot

                    self._detector_plots[detector.name] = replay_plot.ReplayPlot(plan, rates_hz)

    def alarms(self) -> Iterator[Alarm]:
        job = self._job
        detector_runs = {
            detector.name: DetectorRun(
                detector,
                job.inventory,
                job.taught.get(detector.name),
                plot=self._detector_plots.get(detector.name),
            )
            for detector in job.detectors
        }
        with progress(self._coverage.total_ns) as show:
            for batch in read_ahead(job.recordings.read(None, None, job.request.faults)):
                yield from _by_time(detector_run.scan(batch) for detector_run in detector_runs.values())
                show(self._coverage.before(batch[1]))
            yield from _by_time(detector_run.finish() for detector_run in detector_runs.values())
        self.outcomes = {name: detector_run.outcome() for name, detector_run in detector_runs.items()}
        if self._families_path:
            _save_families(detector_runs, self._families_path)
        if self._plot_path:
            from tremord.outputs.figures.replay_plot import save_replay_plots

            save_replay_plots(list(self._detector_plots.values()), self._plot_path)


def _save_families(detector_runs: Mapping[str, DetectorRun], path: Path) -> None:
    by_detector = {name: saved for name, run in detector_runs.items() if (saved := run.families())}
    if not any(saved.library.families for saved in by_detector.values()):
        _log.warning("no event was clear enough to found a family")
    if not by_detector:
        raise UserError(f"no detector that learns families had any data, so {path} is not written")
    write_families(path, by_detector)
    for name, saved in by_detector.items():
        count = len(saved.library.families)
        _log.info("%s: saved %d %s in %s", name, count, "family" if count == 1 else "families", path)


def _by_time(alarms_by_detector: Iterable[list[Alarm]]) -> list[Alarm]:
    return sorted(chain.from_iterable(alarms_by_detector), key=lambda alarm: alarm.time)
