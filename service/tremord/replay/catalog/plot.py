"""A comparison as a figure: events and alarms in time, recall, and the differences in place and magnitude."""

from collections.abc import Sequence
from datetime import UTC
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure, SubFigure
from matplotlib.ticker import MaxNLocator
from numpy.typing import NDArray

from tremord.alarms.message import Alarm
from tremord.core.errors import UserError
from tremord.core.times import to_ns
from tremord.outputs.figures import panels
from tremord.replay.catalog.comparison import Comparison

_NEW = "#2563c9"
_HEIGHT_IN = 6.6


def save_comparisons(comparisons: Sequence[Comparison], path: Path) -> None:
    with panels.styled():
        figure = Figure(figsize=(11, _HEIGHT_IN * len(comparisons)), layout="constrained")
        grid = figure.add_gridspec(len(comparisons), 1)
        for row, comparison in enumerate(comparisons):
            _draw(figure.add_subfigure(grid[row]), comparison)
        try:
            figure.savefig(path, dpi=140)
        except OSError as error:
            raise UserError(f"cannot write {path} ({error.strerror})") from None


def _draw(figure: SubFigure, comparison: Comparison) -> None:
    found = len(comparison.found)
    figure.suptitle(
        f"{comparison.detector}: found {found} of {found + len(comparison.missed)} events "
        f"({comparison.by_chance.mean():.1f} by chance), and {len(comparison.new)} new",
        x=0.01,
        ha="left",
        weight="bold",
    )
    grid = figure.add_gridspec(2, 3)
    _draw_times(figure.add_subplot(grid[0, :]), comparison)
    _draw_recall(figure.add_subplot(grid[1, 0]), comparison)
    _draw_offsets(figure.add_subplot(grid[1, 1]), comparison)
    _draw_magnitudes(figure.add_subplot(grid[1, 2]), comparison)
    for axes in figure.axes:
        axes.spines[["top", "right"]].set_visible(False)


def _dates(times_ns: Sequence[int]) -> NDArray[Any]:
    return np.array(times_ns, "datetime64[ns]")


def _strength(alarm: Alarm) -> float:
    return max((alarm.peak or alarm.statistic) / max(alarm.threshold, 1e-9), 1)


def _draw_times(axes: Axes, comparison: Comparison) -> None:
    for alarms, name, colour, marker in (
        ([pair.alarm for pair in comparison.found], "found", panels.CALM, "o"),
        (comparison.new, "new", _NEW, "+"),
    ):
        onsets = _dates([to_ns(alarm.onset) for alarm in alarms])
        axes.plot(onsets, list(map(_strength, alarms)), marker, color=colour, markersize=5, label=name)
    missed = _dates([event.time_ns for event, _ in comparison.missed])
    axes.plot(missed, np.full(len(missed), 0.7), "x", color=panels.ALARM, markersize=5, label="missed")
    axes.axhline(1, color=panels.ALARM, linewidth=0.8, dashes=(4, 3))
    edges = _dates([edge for stretch in comparison.watched_ns for edge in stretch])
    for index, (start, end) in enumerate(edges[1:-1].reshape(-1, 2)):
        axes.axvspan(start, end, color=panels.LINE, linewidth=0, label=None if index else "not watched")
    margin = (edges[-1] - edges[0]) // 100
    axes.set_xlim(edges[0] - margin, edges[-1] + margin)
    axes.set_yscale("log")
    axes.set_ylim(0.5, max(axes.get_ylim()[1], 10))
    axes.yaxis.set_major_formatter("{x:g}×")
    axes.set_ylabel("Peak over the threshold")
    locator = AutoDateLocator(tz=UTC)  # type: ignore[no-untyped-call]
    axes.xaxis.set_major_locator(locator)
    axes.xaxis.set_major_formatter(ConciseDateFormatter(locator, tz=UTC))  # type: ignore[no-untyped-call]
    axes.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=4, frameon=False, borderaxespad=0)


def _draw_recall(axes: Axes, comparison: Comparison) -> None:
    axes.set_title("Found and missed, by magnitude", loc="left")
    recall = comparison.recall_by_magnitude()
    if not recall:
        return _say(axes, "No event lies in the time watched")
    found, scored = np.transpose(list(recall.values()))
    # Those without a magnitude stand apart, to the right.
    beyond = max((magnitudes[1] for magnitudes in recall if magnitudes), default=0) + 0.75
    middles = [sum(magnitudes) / 2 if magnitudes else beyond for magnitudes in recall]
    axes.bar(middles, found, 0.45, color=panels.CALM)
    bars = axes.bar(middles, scored - found, 0.45, found, color=panels.ALARM)
    axes.bar_label(bars, [f"{share:.0%}" for share in found / scored], size=7)
    edges = sorted({edge for magnitudes in recall if magnitudes for edge in magnitudes})
    ticks = {edge: f"{edge:g}" for edge in edges[:: 1 + len(edges) // 9]}
    if None in recall:
        ticks[beyond] = "none"
    axes.set_xticks(list(ticks), list(ticks.values()))
    axes.set_xlim(middles[0] - 0.5, middles[-1] + 0.5)
    axes.set_ylim(0, 1.12 * scored.max())
    axes.yaxis.set_major_locator(MaxNLocator(integer=True))
    axes.set(xlabel="The catalogue's magnitude", ylabel="Events")
    return None


def _draw_offsets(axes: Axes, comparison: Comparison) -> None:
    axes.set_title("Epicentre, from the catalogue's", loc="left")
    offsets_km = [offset for pair in comparison.found if (offset := pair.offset_km)]
    if not offsets_km:
        return _say(axes, "No pair has two epicentres")
    reach_km = 1.15 * max(float(np.abs(offsets_km).max()), 0.01)
    axes.axhline(0, color=panels.LINE)
    axes.axvline(0, color=panels.LINE)
    axes.plot(*np.transpose(offsets_km), "o", color=panels.CALM, markersize=4, alpha=0.7)
    axes.set(xlim=(-reach_km, reach_km), ylim=(-reach_km, reach_km), aspect=1)
    axes.set(xlabel="East (km)", ylabel="North (km)")
    return None


def _draw_magnitudes(axes: Axes, comparison: Comparison) -> None:
    axes.set_title("Magnitude", loc="left")
    magnitudes = [
        (pair.event.magnitude, pair.alarm.magnitude.value)
        for pair in comparison.found
        if pair.event.magnitude is not None and pair.alarm.magnitude
    ]
    if not magnitudes:
        return _say(axes, "No pair has two magnitudes.\ntremord's needs responses.")
    limits = (np.min(magnitudes) - 0.3, np.max(magnitudes) + 0.3)
    axes.plot(limits, limits, color=panels.LINE)
    axes.plot(*np.transpose(magnitudes), "o", color=panels.CALM, markersize=4, alpha=0.7)
    axes.set(xlim=limits, ylim=limits, aspect=1, xlabel="The catalogue's", ylabel="tremord's ML")
    return None


def _say(axes: Axes, text: str) -> None:
    axes.text(0.5, 0.5, text, ha="center", va="center", color=panels.SOFT, transform=axes.transAxes)
    axes.set(xticks=[], yticks=[])
