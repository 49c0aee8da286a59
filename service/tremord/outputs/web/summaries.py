"""The JSON that the page polls. It belongs to the page, and may change with it."""

import math
import time
from collections.abc import Sequence

from tremord import __version__
from tremord.alarms.message import Alarm
from tremord.core.status import DetectorStatus
from tremord.core.times import NS_PER_S, iso, to_datetime, to_ns
from tremord.outputs import phrases
from tremord.outputs.notices.health import is_reduced
from tremord.outputs.web.replies import NS_PER_MS, encode
from tremord.outputs.web.view import ServiceView

MAX_ALARMS = 50


def overview(view: ServiceView) -> bytes:
    """A few numbers for each detector, so that a hundred of them are cheap to poll."""
    statuses = view.detectors()
    return encode(
        {
            "instance": view.instance,
            "version": __version__,
            "now_ms": time.time_ns() // NS_PER_MS,
            "detectors": [_detector(status) for status in statuses],
            "links": view.links(),
            "alarms": [alarm(each, statuses) for each in view.recent_alarms()[:MAX_ALARMS]],
        }
    )


def detail(status: DetectorStatus, history: Sequence[tuple[int, float, float | None]]) -> bytes:
    return encode(
        {
            **_detector(status),
            "history": [(time_ns // NS_PER_MS, value, threshold) for time_ns, value, threshold in history],
            "channels": status.channels,
        }
    )


def _detector(status: DetectorStatus) -> dict[str, object]:
    missing = len(status.missing_stations)
    return {
        "name": status.name,
        "mode": status.mode,
        "reason": status.reason,
        "statistic": status.statistic,
        "threshold": status.threshold,
        "time_ms": None if status.time_ns is None else status.time_ns // NS_PER_MS,
        "stations_in_use": status.stations_in_use,
        "unused_channels": sum(not channel.in_use for channel in status.channels),
        "lost_stations": phrases.lost_stations(status),
        "is_reduced": is_reduced(missing, status.stations_in_use + missing),
        "detectable": status.detectable and phrases.quantity(*status.detectable),
    }


def alarm(message: Alarm, statuses: Sequence[DetectorStatus]) -> dict[str, object]:
    size = phrases.size(message)
    return {
        "id": message.id,
        "detector": message.detector,
        "onset_ms": to_ns(message.onset) // NS_PER_MS,
        "end_ms": message.end and to_ns(message.end) // NS_PER_MS,
        "ongoing": message.state == "start",
        "stalled": None,
        "duration": phrases.duration(message),
        "strength": phrases.strength(message),
        "rarity": phrases.rarity(message),
        "stations": len(message.stations),
        "saw_signal": phrases.saw_signal(message),
        "kind": message.kind,
        "family": message.family,
        "size": f"{size} at its start" if size and message.state == "start" else size,
        "origin": phrases.origin(message),
        "unlocated": message.unlocated,
        "marks": phrases.marks(message),
        **_present(message, statuses),
    }


def _present(message: Alarm, statuses: Sequence[DetectorStatus]) -> dict[str, object]:
    """What only its detector knows of an open alarm. The start message is as old as the alarm."""
    status = next((each for each in statuses if each.name == message.detector), None)
    if message.state == "end" or status is None:
        return {}
    if status.mode == "blind":
        since = f" since {iso(to_datetime(status.time_ns))[11:19]} UTC" if status.time_ns else ""
        return {"duration": "no data", "stalled": f"No data{since}, so it is not known whether this goes on."}
    if status.mode != "alarm" or not status.threshold or not status.time_ns or math.isnan(status.statistic):
        return {}
    lasted_s = max(status.time_ns - to_ns(message.onset), 0) / NS_PER_S
    return {
        "duration": f"ongoing for {phrases.span(lasted_s)}",
        "strength": f"now {phrases.multiple(status.statistic, status.threshold)}",
        "rarity": "",
    }
