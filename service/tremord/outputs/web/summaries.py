"""The JSON that the page polls. It belongs to the page, and may change with it."""

import time
from collections.abc import Sequence

from pydantic_core import to_json

from tremord import __version__
from tremord.alarms.message import Alarm
from tremord.core.status import DetectorStatus
from tremord.core.times import to_ns
from tremord.outputs import phrases
from tremord.outputs.web.view import ServiceView

MAX_ALARMS = 50
_NS_PER_MS = 1_000_000


def overview(view: ServiceView) -> bytes:
    """A few numbers for each detector, so that a hundred of them are cheap to poll."""
    return _encode(
        {
            "instance": view.instance,
            "version": __version__,
            "now_ms": time.time_ns() // _NS_PER_MS,
            "detectors": [_detector(status) for status in view.detectors()],
            "links": view.links(),
            "alarms": [_alarm(alarm) for alarm in view.recent_alarms()[:MAX_ALARMS]],
        }
    )


def detail(status: DetectorStatus, history: Sequence[tuple[int, float, float | None]]) -> bytes:
    return _encode(
        {
            **_detector(status),
            "history": [(time_ns // _NS_PER_MS, value, threshold) for time_ns, value, threshold in history],
            "channels": status.channels,
        }
    )


def _detector(status: DetectorStatus) -> dict[str, object]:
    return {
        "name": status.name,
        "mode": status.mode,
        "reason": status.reason,
        "statistic": status.statistic,
        "threshold": status.threshold,
        "time_ms": None if status.time_ns is None else status.time_ns // _NS_PER_MS,
        "stations_in_use": status.stations_in_use,
        "unused_channels": sum(not channel.in_use for channel in status.channels),
    }


def _alarm(alarm: Alarm) -> dict[str, object]:
    return {
        "id": alarm.id,
        "detector": alarm.detector,
        "onset_ms": to_ns(alarm.onset) // _NS_PER_MS,
        "end_ms": alarm.end and to_ns(alarm.end) // _NS_PER_MS,
        "ongoing": alarm.state == "start",
        "duration": phrases.duration(alarm),
        "strength": phrases.strength(alarm),
        "rarity": phrases.rarity(alarm),
        "stations": len(alarm.stations),
        "saw_signal": phrases.saw_signal(alarm),
        "kind": alarm.kind,
        "size": phrases.size(alarm),
        "origin": phrases.origin(alarm),
        "unlocated": alarm.unlocated,
        "marks": phrases.marks(alarm),
    }


def _encode(content: dict[str, object]) -> bytes:
    # JSON has no NaN, and a browser refuses the whole reply over one.
    return to_json(content, inf_nan_mode="null")
