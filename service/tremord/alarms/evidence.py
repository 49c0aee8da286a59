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
class Report:
    alarm: Alarm
    evidence: Evidence | None = None
    """Comes with an end message."""
    common_source: bool | None = None
    """At the end of a tremor alarm: whether the stations' cross-spectra showed one source for all."""
