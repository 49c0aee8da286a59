"""Adds to each alarm what its evidence says. The daemon, replay and the API all go through here."""

import logging
from collections.abc import Callable, Iterable
from functools import partial

from tremord.alarms.evidence import Report
from tremord.alarms.message import Alarm
from tremord.analysis.amplitude import AmplitudeMeter
from tremord.analysis.family import References, add_from_family
from tremord.analysis.kind import add_kind
from tremord.analysis.locating import locate
from tremord.analysis.locating.clock_watch import ClockWatch
from tremord.analysis.magnitude import add_magnitude
from tremord.config.models import DetectorConfig
from tremord.stations.inventory import Inventory

_log = logging.getLogger("tremord")

Analyser = Callable[[Report], Report]
"""Returns the report with its findings added, or as it is if it has none.

It gets the starts and ends of one detector in order, one at a time. After a restart of the daemon it may get
an end without its start, or a report that was published before.
"""


def _locator(config: DetectorConfig, inventory: Inventory | None) -> Analyser:
    return partial(locate, inventory=inventory, config=config)


def _classifier(config: DetectorConfig, inventory: Inventory | None) -> Analyser:
    return partial(add_kind, config=config, inventory=inventory)


def _magnitude_meter(config: DetectorConfig, inventory: Inventory | None) -> Analyser:
    return partial(add_magnitude, config=config, inventory=inventory)


ANALYSERS: dict[str, Callable[[DetectorConfig, Inventory | None], Analyser]] = {
    "measuring the amplitude": AmplitudeMeter,
    "locating": _locator,
    "watching the clocks": ClockWatch,
    "telling the kind": _classifier,
    "measuring the magnitude": _magnitude_meter,
}
"""What makes each analyser, by its name in the log. Each sees the findings of those before it."""


class AnalysisChain:
    """The analysers of one detector."""

    def __init__(
        self, config: DetectorConfig, inventory: Inventory | None, members: Iterable[Alarm] = ()
    ) -> None:
        """`members` are earlier alarms, oldest first, from which the families' references are chosen."""
        self.references = References(members)
        self._detector = config.name
        self._analysers = {name: make(config, inventory) for name, make in ANALYSERS.items()}
        self._analysers["comparing with the family"] = partial(
            add_from_family, references=self.references, config=config, inventory=inventory
        )

    def analyse(self, report: Report) -> Report:
        """Whatever goes wrong in an analyser, the alarm still goes out, with the findings of the others."""
        for name, analyser in self._analysers.items():
            try:
                report = analyser(report)
            except Exception:
                _log.exception(
                    "%s: %s failed for %s; going on without it", self._detector, name, report.alarm.id
                )
        return report
