"""An alarm message with the data behind it."""

from dataclasses import dataclass

from tremord.alarms.message import Alarm
from tremord.core.packet import Packet
from tremord.detection.engine import Trace


@dataclass(frozen=True, slots=True)
class Evidence:
    """From shortly before the onset to the end message's time; of a long alarm, only the first part."""

    packets: tuple[Packet, ...]
    """Raw samples, sorted by stream and time, one packet for each unbroken run."""
    band_hz: tuple[float, float]
    max_delay_s: float
    trace: Trace


@dataclass(frozen=True, slots=True)
class Signal:
    """Enough raw samples to find each channel's peak since the onset, however long the alarm has been."""

    packets: tuple[Packet, ...]
    """They may overlap, and leave out stretches that are known to be weaker."""
    band_hz: tuple[float, float]
    until_ns: int
    """What comes later belongs to another event."""


@dataclass(frozen=True, slots=True)
class Report:
    alarm: Alarm
    evidence: Evidence | None = None
    """Comes with an end message."""
    common_source: bool | None = None
    """At the end of a tremor alarm: whether the stations' cross-spectra showed one source for all."""
    signal: Signal | None = None
    """Comes with a start or an end from a detector, and is not stored."""
