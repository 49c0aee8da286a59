"""Words a notice for a phone: short lines, with what matters most first, since a gateway may cut the rest."""

from collections.abc import Iterable, Sequence
from datetime import UTC, datetime
from typing import Literal, NamedTuple
from urllib.parse import quote

from tremord.alarms.message import Alarm
from tremord.outputs import phrases
from tremord.outputs.notices.health import Change
from tremord.outputs.notices.pacing import MOST_LISTED, Digest

Severity = Literal["info", "success", "warning", "failure"]

_KINDS = {
    "earthquake": "earthquake",
    "distant": "distant event",
    "tremor": "tremor",
    "rise": "rise in noise",
    "glitch": "glitch",
}
_CONDITIONS = {"blind": "is blind", "reduced": "has lost stations", "well": "is watching again"}
_LISTED_OF_MANY = 3
_LONGEST_LINE = 300


class Notice(NamedTuple):
    title: str
    body: str
    severity: Severity


def alarm_notice(digest: Digest, page_url: str, *, is_swarm: bool = False) -> Notice:
    """Of the largest alarm in full, and of the others in a line each."""
    alarm, *others = digest.largest
    title = _headline(alarm)
    lines = []
    if digest.count > 1:
        title = f"{'swarm, ' if is_swarm else ''}{digest.count} alarms; largest: {title}"
        lasted = phrases.span((digest.last_onset - digest.first_onset).total_seconds())
        lines += [f"{digest.count} alarms in {lasted} from {_time(digest.first_onset)}. The largest:"]
    elif digest.follows_up:
        title += ", ended"
    lines += _details(alarm)
    lines.append(f"{page_url}#alarm={quote(alarm.id, safe='')}")
    if others:
        is_complete = digest.count <= MOST_LISTED
        lines += ["", "Also:" if is_complete else "The next largest:"]
        lines += [
            f"{_headline(each)}: {each.id}" for each in others[: None if is_complete else _LISTED_OF_MANY]
        ]
    return _notice(f"{alarm.detector}: {title}", lines, "warning")


def health_notice(changes: Sequence[Change], left_out: int, instance: str, page_url: str) -> Notice:
    """`left_out` counts the earlier changes that there was no room to keep."""
    latest = {change.detector: change.condition for change in changes}
    troubled = [name for name, condition in latest.items() if condition != "well"]
    if len(latest) == 1:
        title = f"{changes[-1].detector} {_CONDITIONS[changes[-1].condition]}"
    elif troubled:
        title = f"{instance}: {phrases.counted(len(troubled), 'detector')} in trouble"
    else:
        title = f"{instance}: {len(latest)} detectors are watching again"
    lines = [
        f"{change.detector} {_CONDITIONS[change.condition]} since {_time(change.since)}: {change.detail}"
        for change in changes
    ]
    if left_out:
        lines.append(f"and {phrases.counted(left_out, 'earlier change')}")
    return _notice(title, [*lines, page_url], "failure" if troubled else "success")


def trial_notice(name: str) -> Notice:
    lines = [
        f"A test of {name}, sent by tremord check at {_time(datetime.now(UTC))}.",
        "Nothing was detected.",
    ]
    return _notice("tremord: test", lines, "info")


def _headline(alarm: Alarm) -> str:
    what = "ongoing signal" if alarm.state == "start" else _KINDS.get(alarm.kind or "", "signal")
    return " ".join(filter(None, [what, phrases.magnitude(alarm) or phrases.amplitude(alarm)]))


def _details(alarm: Alarm) -> list[str]:
    magnitude = f"{phrases.magnitude(alarm)} ± {alarm.magnitude.uncertainty:.1f}" if alarm.magnitude else ""
    if alarm.magnitude and alarm.magnitude.reference:
        magnitude += " from its family"
    amplitude = f"peak {phrases.amplitude(alarm)}" if alarm.amplitude else ""
    lines = [
        f"{_time(alarm.onset)}, {phrases.duration(alarm)}",
        ", ".join(filter(None, [magnitude, amplitude, f"{phrases.station_count(alarm)} stations"])),
        phrases.origin(alarm) or ("Not located" if alarm.state == "end" else ""),
        *phrases.marks(alarm),
        alarm.family and f"Family {alarm.family}",
        alarm.episode not in (None, alarm.id) and f"Takes over in the run that began with {alarm.episode}",
        alarm.id,
    ]
    return [line for line in lines if line]


def _time(moment: datetime) -> str:
    return f"{moment.astimezone(UTC):%Y-%m-%d %H:%M:%S} UTC"


def _notice(title: str, lines: Iterable[str], severity: Severity) -> Notice:
    return Notice(_inert(title), "\n".join(map(_inert, lines)), severity)


def _inert(text: str) -> str:
    """Apprise escapes markup. That leaves line breaks, which could forge a header, and chat's @everyone."""
    printable = "".join(character if character.isprintable() else "?" for character in text[:_LONGEST_LINE])
    return printable.replace("@", "(at)")
