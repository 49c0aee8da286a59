"""A whole replay at a glance: each detector's waveforms, increment, statistic and alarms."""

from collections.abc import Iterable, Mapping, Sequence
from datetime import UTC
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter, date2num
from matplotlib.figure import Figure, SubFigure
from numpy.typing import NDArray

from tremord.alarms.message import Alarm
from tremord.core.errors import UserError
from tremord.core.packet import Packet
from tremord.core.streams import sensor_of
from tremord.core.times import to_ns
from tremord.detection.engine import Plan, Trace
from tremord.outputs import phrases
from tremord.outputs.figures import panels
from tremord.outputs.figures.series import Course, Waveform

_INCREMENT_IN = 1.1
_STATISTIC_IN = 1.7
_MARGINS_IN = 1.0
_SATURATION_OVER_NOISE = 7


class ReplayPlot:
    """What is kept of one detector's replay: a few thousand points a series, however long it runs."""

    def __init__(self, plan: Plan, rates_hz: Mapping[str, float]) -> None:
        self.plan = plan
        self.course = Course(plan.step * plan.period_ns)
        # One lane for each sensor: its vertical, which sorts last, if it has one.
        shown = {sensor_of(stream): stream for stream in sorted(rates_hz)}.values()
        self.waveforms = {stream: Waveform(rates_hz[stream], plan.band_hz) for stream in shown}
        self.alarms_ns: list[tuple[int, int]] = []

    def add_packets(self, packets: Iterable[Packet]) -> None:
        for packet in packets:
            if packet.stream in self.waveforms:
                self.waveforms[packet.stream].add(packet)

    def add_results(self, trace: Trace, alarms: Iterable[Alarm]) -> None:
        self.course.add(trace)
        self.alarms_ns += [(to_ns(alarm.onset), to_ns(alarm.end)) for alarm in alarms if alarm.end]


def save_replay_plots(plots: Sequence[ReplayPlot], path: Path) -> None:
    heights_in = [
        panels.lanes_height_in(len(plot.waveforms)) + _INCREMENT_IN + _STATISTIC_IN + _MARGINS_IN
        for plot in plots
    ]
    with panels.styled():
        figure = Figure(figsize=(13, sum(heights_in)), layout="constrained")
        grid = figure.add_gridspec(len(plots), 1, height_ratios=heights_in)
        for row, plot in enumerate(plots):
            _draw(figure.add_subfigure(grid[row]), plot)
        try:
            figure.savefig(path, dpi=140)
        except OSError as error:
            raise UserError(f"--plot {path}: {error.strerror}") from None


def _days(times_ns: NDArray[np.int64]) -> NDArray[np.float64]:
    return np.asarray(date2num(times_ns.astype("datetime64[ns]")))  # type: ignore[no-untyped-call]


def _draw(figure: SubFigure, plot: ReplayPlot) -> None:
    heights = (panels.lanes_height_in(len(plot.waveforms)), _INCREMENT_IN, _STATISTIC_IN)
    waveforms, increment, statistic = figure.subplots(3, 1, sharex=True, height_ratios=heights)
    _draw_waveforms(waveforms, plot.waveforms)
    panels.draw_increment(increment, plot.course.increment, _days)
    panels.draw_statistic(statistic, plot.course, _days)

    spans = _days(np.array(plot.alarms_ns, np.int64).reshape(-1, 2))
    bars = [(onset, end - onset) for onset, end in spans]
    for axes in (waveforms, increment, statistic):
        style = {"color": panels.ALARM, "alpha": 0.16, "linewidth": 0.6, "zorder": 0}
        axes.broken_barh(bars, (0, 1), transform=axes.get_xaxis_transform(), **style)
    # Out of the layout, which would stretch the panel to wherever it takes an empty, unclipped line to be.
    over: dict[str, Any] = {
        "transform": waveforms.get_xaxis_transform(),
        "clip_on": False,
        "in_layout": False,
    }
    waveforms.plot(spans[:, 0], np.ones(len(spans)), "v", ms=4, color=panels.ALARM, **over)

    # The detector's clock sets the range, since it ignores a station whose own has jumped.
    scanned = _days(plot.course.statistic.outline()[0])
    if len(scanned) > 1:
        statistic.set_xlim(scanned[0], scanned[-1])
    locator = AutoDateLocator(tz=UTC)  # type: ignore[no-untyped-call]
    statistic.xaxis.set_major_locator(locator)
    statistic.xaxis.set_major_formatter(ConciseDateFormatter(locator, tz=UTC))  # type: ignore[no-untyped-call]
    statistic.set_xlabel("UTC")

    config = plot.plan.config
    (low_hz, high_hz) = plot.plan.band_hz
    title = f"{config.name}: {phrases.counted(len(bars), 'alarm')}"
    waveforms.set_title(title, loc="left", weight="bold", size=11, pad=9)
    settings = f"{config.preset} preset, {low_hz:g}–{high_hz:g} Hz; large amplitudes compressed"
    waveforms.set_title(settings, loc="right", color=panels.SOFT, pad=9)


def _draw_waveforms(axes: Axes, waveforms: Mapping[str, Waveform]) -> None:
    for lane, waveform in enumerate(waveforms.values()):
        times_ns, low, high = waveform.envelope.outline()
        sizes = np.maximum(np.abs(low), np.abs(high))
        moving = sizes[sizes > 0]
        # Each lane is scaled by its own noise, so that a weak event shows beside a strong one.
        scale = _SATURATION_OVER_NOISE * (np.median(moving) if len(moving) else 1)
        lower, upper = (lane - 0.55 * np.tanh(edge / scale) for edge in (low, high))
        panels.draw_band(axes, _days(times_ns), lower, upper, panels.INK)
    panels.label_lanes(axes, list(waveforms))
