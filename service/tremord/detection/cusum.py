"""The accumulate step: Page's CUSUM, S = max(S − leak·S + increment, 0), for a bank of lanes.

With no leak this is the paper's recursion. A leak gives a lane a memory of 1/leak steps, which suits
a signal of that length, and keeps a slight, lasting error in the drift from adding up to an alarm.
"""

from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from tremord.core.compiled import kernel
from tremord.core.state import Stateful

_Float = TypeVar("_Float", np.float32, np.float64)


@kernel
def accumulate(total: Any, leaked: Any, increment: Any, floor: Any) -> Any:
    """The recursion, which stands nowhere else. The floor is zero except in an alarm."""
    return max(total - leaked + increment, floor)


class Cusum(Stateful):
    """One CUSUM for each lane. The statistic is the largest of them.

    An alarm starts when a lane reaches the threshold. From then on no lane sinks more than `fall` below its
    peak, and the alarm ends once the lanes have sunk that far and `hold_steps` have passed since the last
    new peak. All lanes then restart from zero, so that a large event does not leave the detector deaf.

    In an alarm a lane leaks as if it stood at half the threshold, so it keeps rising under a signal half
    as strong as the one that would start an alarm.

    >>> cusum = Cusum(leaks=np.zeros(1))
    >>> increments = np.float32([[-1, 2, 2, 2, -1]])
    >>> cusum.run(increments, 0, np.zeros(5, np.float32), threshold=5, fall=5, hold_steps=0)
    (4, True)
    >>> cusum.onset_step
    1
    """

    stored = {
        "sums": "sums",
        "peaks": "peaks",
        "left_zero": "_left_zero",
        "in_alarm": "in_alarm",
        "lane": "lane",
        "onset_step": "onset_step",
        "rise_step": "rise_step",
        "peak": "peak",
    }

    def __init__(self, leaks: NDArray[np.float64]) -> None:
        self._leaks = leaks
        self.sums = np.zeros(len(leaks))
        self.peaks = np.zeros(len(leaks))
        self._left_zero = np.zeros(len(leaks), np.int64)
        self.in_alarm = False
        self.lane = 0
        """The lane that started the latest alarm."""
        self.onset_step = 0
        """The change-point estimate: the step at which that lane last left zero."""
        self.rise_step = 0
        """The last step at which the alarm grew."""
        self.peak = 0.0

    def run(
        self,
        increments: NDArray[np.float32],
        first_step: int,
        statistic: NDArray[np.float32],
        *,
        threshold: float,
        fall: float = 0.0,
        hold_steps: int = 0,
    ) -> tuple[int, bool]:
        """Consumes `increments[lane, step]`, filling `statistic[step]`, until `in_alarm` flips.

        Returns the number of steps consumed, and whether the last of them flipped it.
        """
        course = (np.ascontiguousarray(increments), first_step, statistic, self._leaks, self.sums)
        if self.in_alarm:
            alarm = (self.peaks, self.lane, self.onset_step, self.rise_step)
            consumed, flipped, self.rise_step = _sustain(
                *course, *alarm, float(threshold), float(fall), hold_steps
            )
            self.peak = float(self.peaks.max())
            if flipped:
                self.reset()
            return consumed, flipped
        consumed, flipped = _watch(*course, self._left_zero, float(threshold))
        if flipped:
            self.in_alarm = True
            self.lane = int(self.sums.argmax())
            self.onset_step = int(self._left_zero[self.lane])
            self.rise_step = first_step + consumed - 1
            self.peaks[:] = self.sums
            self.peak = float(self.sums.max())
        return consumed, flipped

    def reset(self) -> None:
        """Ends any alarm and re-arms. What describes the latest alarm stays readable."""
        self.in_alarm = False
        self.sums[:] = 0


@kernel
def _watch(
    increments: NDArray[np.float32],
    first_step: int,
    statistic: NDArray[np.float32],
    leaks: NDArray[np.float64],
    sums: NDArray[np.float64],
    left_zero: NDArray[np.int64],
    threshold: float,
) -> tuple[int, bool]:
    """Accumulates `increments[lane, step]` until a lane reaches the threshold."""
    lanes, steps = increments.shape
    for step in range(steps):
        largest = 0.0
        for lane in range(lanes):
            if sums[lane] <= 0:
                left_zero[lane] = first_step + step
            sums[lane] = accumulate(sums[lane], leaks[lane] * sums[lane], increments[lane, step], 0.0)
            largest = max(largest, sums[lane])
        statistic[step] = largest
        if largest >= threshold:
            return step + 1, True
    return steps, False


@kernel
def _sustain(
    increments: NDArray[np.float32],
    first_step: int,
    statistic: NDArray[np.float32],
    leaks: NDArray[np.float64],
    sums: NDArray[np.float64],
    peaks: NDArray[np.float64],
    first_lane: int,
    onset_step: int,
    rise_step: int,
    threshold: float,
    fall: float,
    hold_steps: int,
) -> tuple[int, bool, int]:
    """Accumulates `increments[lane, step]` until the alarm ends. Also returns the step of its last rise."""
    lanes, steps = increments.shape
    for step in range(steps):
        largest = 0.0
        is_alive = False
        for lane in range(lanes):
            level = threshold / 2 if leaks[lane] > 0 else threshold
            floor = max(peaks[lane] - fall, 0.0) if peaks[lane] >= level else 0.0
            leaked = leaks[lane] * min(sums[lane], level)
            sums[lane] = accumulate(sums[lane], leaked, increments[lane, step], floor)
            largest = max(largest, sums[lane])
            # A lane with a long memory would keep the alarm on long after a short signal.
            is_too_slow = lane != first_lane and 0 < leaks[lane] * (first_step + step - onset_step) < 1
            if max(sums[lane], peaks[lane]) >= level and not is_too_slow:
                is_alive |= sums[lane] > floor
                if sums[lane] > peaks[lane]:
                    rise_step = first_step + step
            peaks[lane] = max(peaks[lane], sums[lane])
        statistic[step] = largest
        if not is_alive and first_step + step - rise_step > hold_steps:
            return step + 1, True, rise_step
    return steps, False, rise_step


@kernel
def free_running(increments: NDArray[_Float], leaks: NDArray[np.float64]) -> NDArray[_Float]:
    """Each lane's CUSUM from `increments[lane, step]`, in the same shape, with no threshold to stop it."""
    sums = np.zeros_like(increments)
    zero = increments.dtype.type(0)
    for lane in range(len(increments)):
        increment = increments[lane]
        leak = increments.dtype.type(leaks[lane])
        total = zero
        for step in range(len(increment)):
            # On noise the sum rests at zero most of the time, and the test is cheaper than the recursion.
            if increment[step] > 0 or total > 0:
                total = accumulate(total, leak * total, increment[step], zero)
                sums[lane, step] = total
    return sums


@kernel
def excursion_peaks(statistic: NDArray[_Float], hold_steps: int) -> NDArray[_Float]:
    """The peak of each excursion of `statistic[step]` from zero.

    One that begins within `hold_steps` of the peak before belongs to it, as it would share that alarm.
    """
    peaks = np.empty(len(statistic) // 2 + 1, statistic.dtype)
    count = 0
    peak_step = 0
    for step in range(len(statistic)):
        if statistic[step] > 0:
            if count == 0 or (statistic[step - 1] == 0 and step - peak_step > hold_steps):
                peaks[count] = 0
                count += 1
            if statistic[step] > peaks[count - 1]:
                peaks[count - 1] = statistic[step]
                peak_step = step
    return peaks[:count]
