"""One alarm at a glance: aligned waveforms, weights, the statistic, and where it came from."""

import threading
from collections.abc import Sequence
from io import BytesIO
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure
from numpy.typing import NDArray

from tremord.alarms.evidence import Evidence
from tremord.alarms.message import Alarm, Station
from tremord.core.streams import station_of
from tremord.core.times import NS_PER_S, to_ns
from tremord.outputs import phrases
from tremord.outputs.figures import panels
from tremord.outputs.figures.series import Course, Waveform

if TYPE_CHECKING:
    from tremord.stations.inventory import Inventory

_ORIGIN_IN = 4.2
_STATISTIC_IN = 1.3
_DRAWING = threading.Lock()
"""The page and the notices draw on different threads, and Matplotlib's style and fonts are global."""


def alarm_png(
    alarm: Alarm, evidence: Evidence, inventory: "Inventory | None", *, narrow: bool = False
) -> bytes:
    """`narrow` stacks the panels, for a phone."""
    png = BytesIO()
    with _DRAWING, panels.styled():
        alarm_figure(alarm, evidence, inventory, narrow=narrow).savefig(png, format="png", dpi=160)
    return png.getvalue()


def alarm_figure(alarm: Alarm, evidence: Evidence, inventory: "Inventory | None", *, narrow: bool) -> Figure:
    height_in = panels.lanes_height_in(len(alarm.stations)) + _STATISTIC_IN + 1.1
    figure = Figure(figsize=(4.6 if narrow else 11, height_in), layout="constrained")
    figure.supxlabel(alarm.id, x=0.995, ha="right", size=7, color=panels.SOFT)
    if inventory is None or not (alarm.location or alarm.direction):
        _draw_signals(figure, alarm, evidence, narrow)
        return figure

    from tremord.outputs.origin_plot import draw_origin

    if narrow:
        figure.set_figheight(height_in + _ORIGIN_IN)
        grid = figure.add_gridspec(2, 1, height_ratios=(height_in, _ORIGIN_IN))
        signals = grid[0]
        origin = grid[1]
    else:
        spare_in = max(height_in - _ORIGIN_IN - 1, 1e-3)
        grid = figure.add_gridspec(2, 2, width_ratios=(6.8, _ORIGIN_IN), height_ratios=(_ORIGIN_IN, spare_in))
        signals = grid[:, 0]
        origin = grid[0, 1]
    _draw_signals(figure.add_subfigure(signals), alarm, evidence, narrow)
    draw_origin(figure.add_subfigure(origin), alarm, inventory)
    return figure


def _draw_signals(figure: Figure | SubFigure, alarm: Alarm, evidence: Evidence, narrow: bool) -> None:
    stations = sorted(alarm.stations, key=lambda station: (station.delay_s, station.id))
    heights = (panels.lanes_height_in(len(stations)), _STATISTIC_IN)
    grid = figure.add_gridspec(2, 2, width_ratios=(6 if narrow else 8, 1), height_ratios=heights)
    waveforms = figure.add_subplot(grid[0, 0])
    statistic = figure.add_subplot(grid[1, 0], sharex=waveforms)
    _draw_waveforms(waveforms, stations, evidence, to_ns(alarm.onset))
    _draw_weights(figure.add_subplot(grid[0, 1], sharey=waveforms), stations)

    def since_onset_s(times_ns: NDArray[np.int64]) -> NDArray[np.float64]:
        return (times_ns - to_ns(alarm.onset)) / NS_PER_S

    steps_ns = np.diff(evidence.trace.time_ns)
    course = Course(int(np.median(steps_ns)) if len(steps_ns) else NS_PER_S)
    course.add(evidence.trace)
    panels.draw_statistic(statistic, course, since_onset_s)

    first_s = (min(packet.start_ns for packet in evidence.packets) - to_ns(alarm.onset)) / NS_PER_S
    last_s = (max(packet.end_ns for packet in evidence.packets) - to_ns(alarm.onset)) / NS_PER_S
    lasted_s = (alarm.end - alarm.onset).total_seconds() if alarm.end else last_s
    for axes in (waveforms, statistic):
        axes.axvspan(0, lasted_s, color=panels.ALARM, alpha=0.07, linewidth=0)
        axes.axvline(0, color=panels.ALARM, linewidth=0.7)
    statistic.set_xlim(first_s, last_s)
    cut_short = f" (the first part of {phrases.duration(alarm)})" if lasted_s > last_s else ""
    statistic.set_xlabel(f"Seconds after the onset{cut_short if alarm.end else ' (not ended yet)'}")


def _draw_waveforms(axes: Axes, stations: Sequence[Station], evidence: Evidence, onset_ns: int) -> None:
    for lane, station in enumerate(stations):
        packets = [packet for packet in evidence.packets if packet.stream == station.id]
        if not packets:
            continue
        waveform = Waveform(min(packet.rate_hz for packet in packets), evidence.band_hz)
        for packet in packets:
            waveform.add(packet)
        times_ns, low, high = waveform.envelope.outline()
        largest = np.fmax.reduce(np.abs(np.concatenate([low, high])), initial=1e-30)
        # A negative weight means reversed polarity; turning it over shows what the detector summed.
        scale = (0.55 if station.weight < 0 else -0.55) / largest
        aligned_s = (times_ns - onset_ns) / NS_PER_S - station.delay_s
        panels.draw_band(axes, aligned_s, lane + scale * low, lane + scale * high, panels.INK)
    digits = 2 if evidence.max_delay_s >= 1 else 3
    names = _short_names([station.id for station in stations])
    labels = (
        f"{name}  {station.delay_s:+.{digits}f} s" for name, station in zip(names, stations, strict=True)
    )
    panels.label_lanes(axes, list(labels))
    axes.set_title(
        "{:g}–{:g} Hz, aligned by the delays".format(*evidence.band_hz), loc="left", color=panels.SOFT
    )
    axes.tick_params(labelbottom=False)


def _short_names(streams: Sequence[str]) -> Sequence[str]:
    """Station codes, if they are enough to tell the lanes apart."""
    codes = [station_of(stream).partition(".")[2] for stream in streams]
    return codes if all(codes) and len(set(codes)) == len(codes) else streams


def _draw_weights(axes: Axes, stations: Sequence[Station]) -> None:
    weights = [station.weight for station in stations]
    axes.barh(range(len(weights)), weights, height=0.5, color=panels.CALM)
    axes.set_title("Weight", loc="left", color=panels.SOFT)
    largest = max(weights, key=abs, default=0)
    axes.set_xticks([0, largest], ["0", f"{largest:.2f}"])
    axes.tick_params(axis="y", length=0, labelleft=False)
    axes.spines[["top", "right"]].set_visible(False)
