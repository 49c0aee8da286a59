"""Notices when a detector goes blind or loses much of its network, and when that is over."""

from datetime import UTC, datetime
from typing import Literal

from pydantic import BaseModel

from tremord.config.models import DetectorConfig
from tremord.core.status import DetectorStatus
from tremord.core.streams import some
from tremord.core.times import NS_PER_S
from tremord.detection.plan import site_of
from tremord.outputs.phrases import MOST_NAMED

Condition = Literal["well", "reduced", "blind"]

CONFIRM_S = 30.0
"""A condition must last this long to be told. That doubles with each change, so flapping makes no flood."""
_LONGEST_CONFIRM_S = 1800.0
_STEADY_S = 3600.0
_FORGET_STATION_NS = 7 * 86_400 * NS_PER_S
"""A station that has been silent for this long no longer belongs to the network."""


class Change(BaseModel):
    detector: str
    condition: Condition
    since: datetime
    detail: str


def silent_sites(status: DetectorStatus, config: DetectorConfig) -> tuple[list[str], int]:
    """The stations that are not in use although they sent data in the last week, and how many sent any."""
    site = site_of(config)
    recent = [each for each in status.channels if each.newest_ns > (status.time_ns or 0) - _FORGET_STATION_NS]
    known = {site(channel.stream) for channel in recent if channel.in_use or not channel.is_spare}
    in_use = {site(channel.stream) for channel in recent if channel.in_use}
    return sorted(known - in_use), len(known)


def condition_of(status: DetectorStatus, config: DetectorConfig) -> tuple[Condition, str] | None:
    """With its cause in words. None while it warms up, which neither begins nor ends a trouble."""
    if status.mode == "warming_up":
        return None
    if status.mode == "blind":
        return "blind", status.reason
    silent, known = silent_sites(status, config)
    detail = f"{known - len(silent)} of {known} stations are in use"
    if silent:
        detail += f"; not {some(silent, MOST_NAMED)}"
    return "reduced" if is_reduced(len(silent), known) else "well", detail


def is_reduced(missing: int, known: int) -> bool:
    """A third of the stations or more. A large network is seldom whole, and that should wake nobody."""
    return missing > 0 and 3 * missing >= known


class HealthWatch(BaseModel):
    """Of one detector, for one sink. It is given the time."""

    told: Condition = "well"
    told_s: float = 0.0
    troubles: int = 0
    """Told since the last steady hour."""
    differs_since_s: float | None = None

    def observe(self, detector: str, seen: tuple[Condition, str] | None, now_s: float) -> Change | None:
        if seen is None or seen[0] == self.told:
            self.differs_since_s = None
            return None
        if self.differs_since_s is None:
            self.differs_since_s = now_s
        if self.differs_since_s - self.told_s > _STEADY_S:
            self.troubles = 0
        doublings = min(max(self.troubles - 1, 0), 16)
        if now_s - self.differs_since_s < min(CONFIRM_S * 2**doublings, _LONGEST_CONFIRM_S):
            return None
        since = datetime.fromtimestamp(self.differs_since_s, UTC)
        self.told = seen[0]
        self.told_s = now_s
        self.troubles += 1
        self.differs_since_s = None
        return Change(detector=detector, condition=seen[0], since=since, detail=seen[1])
