"""A replay that keeps its alarms, and compares them with a catalogue at the end."""

import sys
from collections import defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path

from tremord.alarms.message import Alarm
from tremord.core.errors import UserError
from tremord.core.times import NS_PER_S
from tremord.detection.plan import make_plan
from tremord.replay.catalog.comparison import Comparison, compare
from tremord.replay.catalog.event import Event
from tremord.replay.catalog.wording import described
from tremord.replay.job import Job, rates_of
from tremord.replay.outcome import Outcome
from tremord.replay.printing import Run


class ComparedRun:
    def __init__(self, run: Run, job: Job, events: Sequence[Event], within_s: float | None) -> None:
        self._run = run
        self._job = job
        self._events = events
        self._within_s = within_s
        self._ends: defaultdict[str, list[Alarm]] = defaultdict(list)
        self.spans = run.spans

    @property
    def outcomes(self) -> dict[str, Outcome]:
        return dict(self._run.outcomes)

    def alarms(self) -> Iterator[Alarm]:
        for alarm in self._run.alarms():
            if alarm.state == "end":
                # A year's alarms are kept, and their stations are most of their size.
                self._ends[alarm.detector].append(alarm.model_copy(update={"stations": ()}))
            yield alarm

    def report(self, output_format: str, plot: Path | None) -> None:
        """Once `alarms` is exhausted. Beside a format for programs the text goes to stderr."""
        comparisons = list(self._comparisons())
        for comparison in comparisons:
            print(
                f"\n{described(comparison)}",
                end="",
                file=sys.stdout if output_format == "table" else sys.stderr,
            )
        if plot and comparisons:
            from tremord.replay.catalog.plot import save_comparisons

            path = plot.with_stem(f"{plot.stem}-catalog")
            save_comparisons(comparisons, path)
            print(f"The comparison is drawn in {path}.", file=sys.stderr)

    def _comparisons(self) -> Iterator[Comparison]:
        """The replay's own summary names a detector that never got to watch."""
        inventory = self._job.inventory
        for detector in self._job.detectors:
            outcome = self.outcomes[detector.name]
            watched_ns = outcome.watched_ns
            if sum(end_ns - start_ns for start_ns, end_ns in watched_ns) / NS_PER_S < outcome.watched_s - 1:
                raise UserError(
                    "the pieces in --resume do not say when they watched, as an older version made them; "
                    "name a new folder to compare with a catalogue"
                )
            if watched_ns:
                rates_hz = rates_of(self.spans[detector.name])
                sites = list(set(inventory.sites(rates_hz, watched_ns[0][0]).values())) if inventory else []
                plan = make_plan(detector, rates_hz)
                yield compare(
                    self._events, self._ends[detector.name], watched_ns, plan, sites, self._within_s
                )
