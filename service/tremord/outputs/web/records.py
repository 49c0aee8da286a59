"""The JSON of the views that read what is stored: the search, the history and the families. Calls block."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, replace
from pathlib import Path

from tremord.alarms.size import significant
from tremord.core.status import DetectorStatus
from tremord.core.streams import station_of
from tremord.core.times import NS_PER_S, to_ns
from tremord.outputs import phrases
from tremord.outputs.web import summaries
from tremord.outputs.web.replies import NS_PER_MS, encode
from tremord.stations.site import Site
from tremord.store import alarm_history
from tremord.store.alarm_filter import AlarmFilter
from tremord.store.journal_reader import JournalReader
from tremord.store.rsam import read_rsam

PAGE_SIZE = 30
MAX_FAMILIES = 500
_MOST_BARS = 100
_BAR_WIDTHS_S = (60, 120, 300, 600, 1800, 3600, 3 * 3600, 6 * 3600, 86_400, 7 * 86_400, 30 * 86_400)
_SIZE_COLUMNS = 150
_RSAM_POINTS = 360


def search(folder: Path, wanted: AlarmFilter, statuses: Sequence[DetectorStatus]) -> bytes:
    """One page, newest first."""
    journal = JournalReader(folder)
    page = list(journal.alarms(limit=PAGE_SIZE, **asdict(wanted)))
    total = journal.count(replace(wanted, before=None))
    remaining = journal.count(wanted) if wanted.before else total
    return encode(
        {
            "alarms": [summaries.alarm(alarm, statuses) for alarm in reversed(page)],
            "total": total,
            "skipped": total - remaining,
            "older": f"{to_ns(page[0].onset)}:{page[0].id}" if page and remaining > len(page) else None,
        }
    )


def history(
    folder: Path, detector: str, start_ns: int, end_ns: int, family: str | None, sites: Mapping[str, Site]
) -> bytes:
    """`sites` are by stream. A family has no RSAM."""
    wanted = AlarmFilter(detector=detector, start_ns=start_ns, end_ns=end_ns, family=family)
    alarms = alarm_history.AlarmHistory(JournalReader(folder), wanted)
    span_s = (end_ns - start_ns) / NS_PER_S
    bar_s = next((each for each in _BAR_WIDTHS_S if span_s / each <= _MOST_BARS), _BAR_WIDTHS_S[-1])
    counts = alarms.counts(bar_s * NS_PER_S)
    column_ns = (end_ns - start_ns) // _SIZE_COLUMNS
    unit, amplitudes = alarms.amplitudes(column_ns)
    return encode(
        {
            "start_ms": start_ns // NS_PER_MS,
            "end_ms": end_ns // NS_PER_MS,
            "bar_ms": 1000 * bar_s,
            "counts": [(each.start_ns // NS_PER_MS, each.kind, each.alarms) for each in counts],
            "magnitudes": _in_ms(alarms.magnitudes(column_ns)),
            "amplitudes": _in_ms(amplitudes),
            "unit": unit,
            "map": _map(alarms, sites),
            "rsam": [] if family else _rsam(folder, detector, start_ns, end_ns),
        }
    )


def families(folder: Path, detector: str) -> bytes:
    found = alarm_history.families(JournalReader(folder), AlarmFilter(detector=detector))
    return encode({"total": len(found), "families": [_family(each) for each in found[:MAX_FAMILIES]]})


def _family(family: alarm_history.Family) -> dict[str, object]:
    place = ""
    if family.north is not None and family.east is not None:
        place = phrases.point(family.north, family.east, is_geographic=bool(family.is_geographic))
    return {
        "id": family.id,
        "alarms": family.alarms,
        "first_ms": family.first_ns // NS_PER_MS,
        "last_ms": family.last_ns // NS_PER_MS,
        "largest_magnitude": family.largest_magnitude,
        "place": place,
    }


def _in_ms(cells: Sequence[alarm_history.Cell]) -> list[tuple[object, ...]]:
    return [(int(onset_ns // NS_PER_MS), *rest) for onset_ns, *rest in cells]


def _map(alarms: alarm_history.AlarmHistory, sites: Mapping[str, Site]) -> dict[str, object]:
    is_geographic = all(site.geographic for site in sites.values())
    per_unit = 1 if is_geographic else 1000
    stations = {
        station_of(stream): (site.east / per_unit, site.north / per_unit) for stream, site in sites.items()
    }
    return {
        "is_geographic": is_geographic,
        "stations": [(name, *place) for name, place in stations.items()],
        "epicentres": alarms.epicentres(is_geographic=is_geographic),
    }


def _rsam(folder: Path, detector: str, start_ns: int, end_ns: int) -> list[dict[str, object]]:
    found = read_rsam(folder, detector, start_ns, end_ns, most_points=_RSAM_POINTS)
    return [
        {
            "stream": series.stream,
            "band_hz": series.band_hz,
            "unit": series.unit,
            "points": [(point.start_ns // NS_PER_MS, significant(point.mean)) for point in points],
        }
        for series, points in found.items()
    ]
