"""The accumulate step that all presets share: a bank of CUSUMs, and when an alarm starts and ends."""

import numpy as np
from numpy.typing import NDArray

from tremord.compiled import kernel
from tremord.state import Stateful


class Cusum(Stateful):
    """S = max(S, 0) + increment in each lane; the statistic is the largest lane.

    An alarm starts when a lane reaches the threshold. It ends once every lane has drained, or has fallen
    by `fall` from its peak, and `hold_steps` have passed since the last rise. All lanes then restart from
    zero, so that a large event does not leave the detector deaf.
    """

    saved = ("sums", "peaks", "left_zero", "in_alarm", "lane", "onset_step", "rise_step", "peak")

    def __init__(self, lanes: int) -> None:
        self.sums = np.zeros(lanes)
        self.peaks = np.zeros(lanes)
        self.left_zero = np.zeros(lanes, np.int64)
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
        fall: float,
        hold_steps: int,
    ) -> tuple[int, bool]:
        """Consumes `increments[lane, step]`, filling `statistic[step]`, until `in_alarm` flips.

        Returns the number of steps consumed, and whether the last of them flipped it.
        """
        consumed, flipped, self.rise_step = _accumulate(
            np.ascontiguousarray(increments),
            first_step,
            statistic,
            self.sums,
            self.peaks,
            self.left_zero,
            self.in_alarm,
            self.rise_step,
            float(threshold),
            float(fall),
            hold_steps,
        )
        if flipped and not self.in_alarm:
            self.in_alarm = True
            self.lane = int(self.sums.argmax())
            self.onset_step = int(self.left_zero[self.lane])
            self.peaks[:] = self.sums
        if self.in_alarm:
            self.peak = float(self.peaks.max())
            if flipped and self.rise_step < first_step + consumed - 1:
                self.reset()
        return consumed, flipped

    def reset(self) -> None:
        """Ends any alarm and re-arms. What describes the latest alarm stays readable."""
        self.in_alarm = False
        self.sums[:] = 0


@kernel
def _accumulate(
    increments: NDArray[np.float32],
    first_step: int,
    statistic: NDArray[np.float32],
    sums: NDArray[np.float64],
    peaks: NDArray[np.float64],
    left_zero: NDArray[np.int64],
    in_alarm: bool,
    rise_step: int,
    threshold: float,
    fall: float,
    hold_steps: int,
) -> tuple[int, bool, int]:
    lanes, steps = increments.shape
    for step in range(steps):
        largest = 0.0
        alive = False
        for lane in range(lanes):
            if sums[lane] <= 0:
                left_zero[lane] = first_step + step
            sums[lane] = max(sums[lane] + increments[lane, step], 0.0)
            largest = max(largest, sums[lane])
            if in_alarm:
                if sums[lane] > peaks[lane]:
                    peaks[lane] = sums[lane]
                    if sums[lane] >= threshold:
                        rise_step = first_step + step
                alive |= peaks[lane] >= threshold and sums[lane] > max(peaks[lane] - fall, 0.0)
        statistic[step] = largest
        if not in_alarm and largest >= threshold:
            return step + 1, True, first_step + step
        if in_alarm and not alive and first_step + step - rise_step > hold_steps:
            return step + 1, True, rise_step
    return steps, False, rise_step
