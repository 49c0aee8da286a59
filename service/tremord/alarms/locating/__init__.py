"""Says where an alarm came from: a direction on an array, a location in a network."""

from tremord.alarms.evidence import Report
from tremord.config.models import DetectorConfig
from tremord.sources.inventory import Inventory


def locate(report: Report, inventory: Inventory | None, config: DetectorConfig) -> Report:
    return report
