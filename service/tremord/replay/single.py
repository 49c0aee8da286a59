"""A replay in one pass, which gives the alarms that the daemon would."""

from collections.abc import Iterable, Iterator
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING

from tremord.alarms.message import Alarm
from tremord.detection.plan import make_plan
from tremord.replay.coverage import Coverage
from tremord.replay.detector_run import DetectorRun, read_ahead
from tremord.replay.job import Job, rates_of
from tremord.replay.outcome import Outcome
from tremord.replay.progress import progress

if TYPE_CHECKING:
    from tremord.outputs.figures.replay_plot import ReplayPlot


class SinglePass:
    def __init__(self, job: Job, *, plot: Path | None = None) -> None:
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
            detector.name: DetectorRun(detector, job.inventory, plot=self._detector_plots.get(detector.name))
            for detector in job.detectors
        }
        with progress(self._coverage.total_ns) as show:
            for batch in read_ahead(job.recordings.read(None, None, job.request.faults)):
                yield from _by_time(detector_run.scan(batch) for detector_run in detector_runs.values())
                show(self._coverage.before(batch[1]))
            yield from _by_time(detector_run.finish() for detector_run in detector_runs.values())
        self.outcomes = {name: detector_run.outcome() for name, detector_run in detector_runs.items()}
        if self._plot_path:
            from tremord.outputs.figures.replay_plot import save_replay_plots

            save_replay_plots(list(self._detector_plots.values()), self._plot_path)


def _by_time(alarms_by_detector: Iterable[list[Alarm]]) -> list[Alarm]:
    return sorted(chain.from_iterable(alarms_by_detector), key=lambda alarm: alarm.time)
