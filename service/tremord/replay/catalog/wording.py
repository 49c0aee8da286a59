"""A comparison as text: a row for each event and each new alarm, and then the totals."""

import math
from collections.abc import Iterator

import numpy as np

from tremord.alarms.message import Alarm
from tremord.core.times import iso, to_datetime, to_ns
from tremord.outputs import phrases
from tremord.replay.catalog.comparison import Comparison, Pair
from tremord.replay.catalog.event import Event

_ROW = "{:<7} {:<23} {:>5}  {}"


def described(comparison: Comparison) -> str:
    lines = [f"{comparison.detector} against the catalogue", *_rows(comparison), "", *_totals(comparison)]
    return "\n".join(line.rstrip() for line in lines) + "\n"


def _rows(comparison: Comparison) -> Iterator[str]:
    rows = [_event_row("found", pair.event, _how_found(pair)) for pair in comparison.found]
    rows += [
        _event_row("missed", event, f"during {alarm.id}" if alarm else "")
        for event, alarm in comparison.missed
    ]
    rows += [(to_ns(alarm.onset), "new", "", _what(alarm)) for alarm in comparison.new]
    if rows:
        yield _ROW.format("Result", "Time (UTC)", "M", "Alarm")
    for time_ns, result, magnitude, remark in sorted(rows):
        yield _ROW.format(result, _time(time_ns), magnitude, remark)


def _event_row(result: str, event: Event, remark: str) -> tuple[int, str, str, str]:
    return event.time_ns, result, "" if event.magnitude is None else f"{event.magnitude:.1f}", remark


def _what(alarm: Alarm) -> str:
    return ", ".join(filter(None, [alarm.id, alarm.kind, phrases.strength(alarm), phrases.magnitude(alarm)]))


def _how_found(pair: Pair) -> str:
    away = f", {math.hypot(*pair.offset_km):.2f} km away" if pair.offset_km else ""
    return f"{_what(pair.alarm)}, onset {pair.delay_s:+.1f} s{away}"


def _totals(comparison: Comparison) -> Iterator[str]:
    found = len(comparison.found)
    scored = found + len(comparison.missed)
    if scored:
        covered = sum(alarm is not None for _, alarm in comparison.missed)
        yield f"Found      {found} of {phrases.counted(scored, 'event')} ({found / scored:.0%})"
        yield f"Missed     {len(comparison.missed)}" + (
            f", {covered} of them during another's alarm" if covered else ""
        )
    else:
        first = _time(comparison.watched_ns[0][0])
        last = _time(comparison.watched_ns[-1][1])
        yield f"No event lies in the time watched, {first} to {last}."
        yield "Is the catalogue of that time, and in UTC?"
    yield f"New        {phrases.counted(len(comparison.new), 'alarm')}, not in the catalogue"
    if comparison.unwatched:
        count = phrases.counted(len(comparison.unwatched), "event")
        yield f"Not scored {count} outside the recordings, in the warm-up or while blind"
    if not scored:
        return
    chance = comparison.by_chance
    yield (
        f"By chance  {chance.mean():.1f} would be found, and at most {chance.max()}, "
        f"in {len(chance)} shifts of the catalogue"
    )
    yield "Window     an onset {:+.1f} to {:+.1f} s from the event's time, for the median event".format(
        *comparison.window_s
    )
    if found <= np.percentile(chance, 95):
        yield "That is no better than chance. Check that the catalogue is in UTC, and of this network's area."
    yield from _recall(comparison)
    if found:
        yield from _differences(comparison.found)


def _recall(comparison: Comparison) -> Iterator[str]:
    recall = comparison.recall_by_magnitude()
    if any(recall):
        yield "Recall by the catalogue's magnitude"
        for magnitudes, (found, scored) in recall.items():
            name = "{:4.1f} to {:4.1f}".format(*magnitudes) if magnitudes else "none given"
            yield f"  {name:<13}{found:>5} of {scored:<5}{found / scored:>5.0%}"


def _differences(pairs: list[Pair]) -> Iterator[str]:
    yield "tremord less the catalogue: median (10% to 90%)"
    distances_km = [math.hypot(*offset) for pair in pairs if (offset := pair.offset_km)]
    for name, values, style, unit in (
        ("onset", [pair.delay_s for pair in pairs], "+.2f", " s"),
        ("epicentre", distances_km, ".2f", " km"),
        ("depth", [pair.depth_difference_km for pair in pairs], "+.2f", " km"),
        ("magnitude", [pair.magnitude_difference for pair in pairs], "+.2f", ""),
    ):
        if known := [value for value in values if value is not None]:
            low, median, high = (format(value, style) for value in np.percentile(known, [10, 50, 90]))
            yield f"  {name:<13}{median}{unit} ({low} to {high}), of {phrases.counted(len(known), 'pair')}"
        else:
            yield f"  {name:<13}no pair has it on both sides"


def _time(time_ns: int) -> str:
    return iso(to_datetime(time_ns)).replace("T", " ").removesuffix("Z")
