"""Calls a station's clock wrong, once several alarms agree on by how much."""

import logging
from collections import defaultdict, deque
from statistics import median

from tremord.alarms.evidence import Report
from tremord.config.models import DetectorConfig
from tremord.core.streams import sensor_of
from tremord.stations.inventory import Inventory

_log = logging.getLogger("tremord")
_REMEMBERED_FITS = 8
_AGREEING_FITS = 3
"""A wrong pick or a second event can put any station out in one alarm, and by chance in two."""
_TOLERANCE = 0.25
"""Of the shift. Each fit's own error is under a fifth of any shift that it reports."""


class ClockWatch:
    """An analyser that only logs. It forgets at a restart, so messages must not depend on it."""

    def __init__(self, config: DetectorConfig, inventory: Inventory | None) -> None:
        self._detector = config.name
        self._fits: deque[dict[str, float]] = deque(maxlen=_REMEMBERED_FITS)
        """The outliers' residuals, by sensor."""
        self._named: set[str] = set()

    def __call__(self, report: Report) -> Report:
        if fit := report.alarm.location or report.alarm.direction:
            self._fits.append({sensor_of(outlier.id): outlier.residual_s for outlier in fit.outliers})
            self._review()
        return report

    def _review(self) -> None:
        residuals_s = defaultdict(list)
        for fit in self._fits:
            for sensor, residual_s in fit.items():
                residuals_s[sensor].append(residual_s)
        self._named &= residuals_s.keys()
        for sensor, latest_s in self._fits[-1].items():
            alike_s = [
                each for each in residuals_s[sensor] if abs(each - latest_s) <= _TOLERANCE * abs(latest_s)
            ]
            if len(alike_s) >= _AGREEING_FITS and sensor not in self._named:
                self._named.add(sensor)
                _log.warning(
                    "%s: %s had the signal %.3g s %s in %d of the last %d fits; check its clock and position",
                    self._detector,
                    sensor,
                    abs(median(alike_s)),
                    "late" if latest_s > 0 else "early",
                    len(alike_s),
                    len(self._fits),
                )
