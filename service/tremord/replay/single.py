"""A replay in one pass, which gives the alarms that the daemon would."""

from collections.abc import Iterable, Iterator
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING

from tremord.alarms.message import Alarm
from tremord.detection.plan import make_plan
from tremord.replay.coverage import Coverage
from tremord.replay.job import Job, rates_of
from tremord.replay.outcome import Outcome
from tremord.replay.progress import progress
from tremord.replay.scanner import Scanner, read_ahead

if TYPE_CHECKING:
    from tremord.outputs.figures.overview import Overview


class SinglePass:
    def __init__(self, job: Job, *, plot: Path | None = None) -> None:
        self._job, self._plot = job, plot
        self._coverage = Coverage(job.recordings.spans())
        self.spans = job.spans()
        self.outcomes: dict[str, Outcome] = {}
        """Filled once `alarms` is exhausted."""
        self._overviews: dict[str, Overview] = {}
        for detector in job.detectors:
            if rates_hz := rates_of(self.spans[detector.name]):
                # Made now in any case, so that a band above some channel's rate is refused at once.
                plan = make_plan(detector, rates_hz)
                if plot:
                    from tremord.outputs.figures import overview

                    self._overviews[detector.name] = overview.Overview(plan, rates_hz)

    def alarms(self) -> Iterator[Alarm]:
        job = self._job
        scanners = {
            detector.name: Scanner(detector, job.inventory, overview=self._overviews.get(detector.name))
            for detector in job.detectors
        }
        with progress(self._coverage.total_ns) as show:
            for batch in read_ahead(job.recordings.read(None, None, job.request.faults)):
                yield from _by_time(scanner.scan(batch) for scanner in scanners.values())
                show(self._coverage.before(batch[1]))
            yield from _by_time(scanner.finish() for scanner in scanners.values())
        self.outcomes = {name: scanner.outcome() for name, scanner in scanners.items()}
        if self._plot:
            from tremord.outputs.figures.overview import save_overviews

            save_overviews(list(self._overviews.values()), self._plot)


def _by_time(alarms_by_detector: Iterable[list[Alarm]]) -> list[Alarm]:
    return sorted(chain.from_iterable(alarms_by_detector), key=lambda alarm: alarm.time)
