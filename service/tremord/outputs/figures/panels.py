"""The panels that the figures share."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.ticker import EngFormatter, NullLocator
from numpy.typing import NDArray

from tremord.outputs.figures.envelope import Envelope
from tremord.outputs.figures.series import Course

INK = "#22303c"
SOFT = "#5b6977"
LINE = "#d5dce3"
CALM = "#0f766e"
ALARM = "#d0263c"
MAX_LABELS = 80
_STYLE: dict[Any, Any] = {
    "font.size": 9,
    "text.color": INK,
    # Names come from users and the wire: a dollar sign must not start a formula.
    "text.parse_math": False,
    "axes.edgecolor": LINE,
    "axes.labelcolor": SOFT,
    "axes.titlesize": 9,
    "xtick.color": LINE,
    "ytick.color": LINE,
    "xtick.labelcolor": SOFT,
    "ytick.labelcolor": SOFT,
}

ToAxis = Callable[[NDArray[np.int64]], NDArray[Any]]
"""Turns times in ns into positions on the horizontal axis."""


def styled() -> Any:
    return rc_context(_STYLE)


def lanes_height_in(count: int) -> float:
    return min(max(0.42 * count, 2.0), max(4.4, 0.125 * min(count, MAX_LABELS)))


def label_lanes(axes: Axes, labels: Sequence[str]) -> None:
    """Lane i is centred on y = i, the first at the top."""
    every = math.ceil(len(labels) / MAX_LABELS) or 1
    size = 8.5 if len(labels) <= 24 else 7
    axes.set_yticks(range(0, len(labels), every), labels[::every], fontsize=size)
    axes.set_ylim(len(labels) - 0.35, -0.65)
    axes.tick_params(axis="y", length=0)
    axes.spines[["left", "top", "right"]].set_visible(False)


def draw_band(axes: Axes, x: NDArray[Any], low: NDArray[Any], high: NDArray[Any], colour: str) -> None:
    # With one value in a bin the band has no height, and its edge alone draws the line.
    axes.fill_between(x, low, high, color=colour, linewidth=0.45, joinstyle="round")


def draw_increment(axes: Axes, increment: Envelope, to_axis: ToAxis) -> None:
    times_ns, low, high = increment.outline()
    draw_band(axes, to_axis(times_ns), low, high, SOFT)
    axes.axhline(0, color=INK, linewidth=0.6)
    if np.isfinite(low).any():
        knee = 2 * max(float(np.nanmedian(np.maximum(np.abs(low), np.abs(high)))), 1e-6)
        _compress(axes, knee, min(1.2 * float(np.nanmin(low)), 0), max(1.2 * float(np.nanmax(high)), knee))
    axes.set_ylabel("Increment")
    axes.spines[["top", "right"]].set_visible(False)


def draw_statistic(axes: Axes, course: Course, to_axis: ToAxis) -> None:
    times_ns, _, statistic = course.statistic.outline()
    axes.fill_between(to_axis(times_ns), 0, statistic, color=CALM, alpha=0.25, linewidth=0)
    axes.plot(to_axis(times_ns), statistic, color=CALM, linewidth=0.8)
    unwatched = np.isnan(statistic)
    if unwatched.any():
        # Widened by a point each way, since a gap of any length is a single NaN.
        where = np.convolve(unwatched, np.ones(3))[1:-1] > 0
        style: dict[str, Any] = {"color": LINE, "alpha": 0.5, "linewidth": 0, "label": "warming up or blind"}
        axes.fill_between(
            to_axis(times_ns), 0, 1, where=where.tolist(), transform=axes.get_xaxis_transform(), **style
        )
    times_ns, _, threshold = course.threshold.outline()
    threshold = np.where(np.isfinite(threshold), threshold, np.nan)
    axes.plot(to_axis(times_ns), threshold, color=ALARM, linewidth=1, dashes=(4, 3), label="threshold")
    if np.isfinite(threshold).any():
        top = float(np.nanmax(np.concatenate([1.5 * threshold, 1.25 * statistic])))
        _compress(axes, float(np.nanmedian(threshold)) / 2, 0, top)
    axes.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=2, frameon=False, borderaxespad=0, fontsize=8)
    axes.set_ylabel("Statistic")
    axes.spines[["top", "right"]].set_visible(False)


def _compress(axes: Axes, knee: float, bottom: float, top: float) -> None:
    """Linear up to `knee` and logarithmic beyond, so that one large event does not flatten the rest."""
    axes.set_yscale("asinh", linear_width=knee)
    axes.set_ylim(bottom, top)
    spacing = (math.asinh(top / knee) - math.asinh(bottom / knee)) / 6
    ticks = [0.0]
    for sign, limit in ((1, top), (-1, -bottom)):
        previous = 0.0
        for value in (digit * 10.0**power for power in range(-6, 16) for digit in (1, 2, 5)):
            if value <= limit and math.asinh(value / knee) - previous >= spacing:
                previous = math.asinh(value / knee)
                ticks.append(sign * value)
    axes.set_yticks(ticks)
    axes.yaxis.set_minor_locator(NullLocator())
    axes.yaxis.set_major_formatter(EngFormatter(sep="") if top >= 1e4 else "{x:g}")
