"""How a detector is doing, for metrics, the page and the status topic."""

from dataclasses import dataclass
from typing import Literal

Mode = Literal["warming_up", "watching", "alarm", "blind"]


@dataclass(frozen=True, slots=True)
class ChannelStatus:
    stream: str
    rate_hz: float
    newest_ns: int
    """The end of its newest packet."""
    gaps: int
    in_use: bool
    """It delivered usable samples for the latest step."""
    weight: float
    delay_s: float
    is_spare: bool = False
    """A twin of another station, which is used only when that one fails."""


@dataclass(frozen=True, slots=True)
class DetectorStatus:
    name: str
    mode: Mode
    reason: str
    """For people: why it is blind or still warming up. Otherwise empty."""
    statistic: float
    threshold: float | None
    time_ns: int | None
    """The data time scanned up to."""
    stations_in_use: int
    channels: tuple[ChannelStatus, ...]
    missing_stations: tuple[str, ...] = ()
    """Those that it had in the last week, and has lately been without."""
    detectable: tuple[float, str] | None = None
    """The amplitude that it could find in the present noise, and its unit."""
