"""The accumulate step that all presets share: a bank of CUSUMs, and when an alarm starts and ends."""

import numpy as np
from numpy.typing import NDArray

from tremord.core.compiled import kernel
from tremord.core.state import Stateful


class Cusum(Stateful):
    """S = max(S, 0) + increment in each lane; the statistic is the largest lane.

    An alarm starts when a lane reaches the threshold. From then on no lane sinks more than `fall` below its
    peak, and the alarm ends once the lanes have sunk that far and `hold_steps` have passed since the last
    new peak. All lanes then restart from zero, so that a large event does not leave the detector deaf.

    With `ranks`, only the lowest-ranked of the lanes that reached the threshold keep the alarm on. The
    others are slower to forget the event, and sit out until they have.
    """

    saved = ("sums", "peaks", "left_zero", "resting", "in_alarm", "lane", "onset_step", "rise_step", "peak")

    def __init__(self, lanes: int, ranks: NDArray[np.int64] | None = None) -> None:
        self._ranks = np.zeros(lanes, np.int64) if ranks is None else ranks
        self.sums = np.zeros(lanes)
        self.peaks = np.zeros(lanes)
        self.left_zero = np.zeros(lanes, np.int64)
        self.resting = np.zeros(lanes, np.bool_)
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
        increments = np.ascontiguousarray(increments)
        if self.in_alarm:
            lanes = (self.sums, self.peaks, self._ranks, self.resting)
            consumed, flipped, self.rise_step = _sustain(
                increments,
                first_step,
                statistic,
                *lanes,
                self.rise_step,
                float(threshold),
                float(fall),
                hold_steps,
            )
            self.peak = float(self.peaks.max())
            if flipped:
                self.reset()
            return consumed, flipped
        consumed, flipped = _watch(
            increments, first_step, statistic, self.sums, self.left_zero, self.resting, float(threshold)
        )
        if flipped:
            self.in_alarm, self.lane = True, int(self.sums.argmax())
            self.onset_step, self.rise_step = int(self.left_zero[self.lane]), first_step + consumed - 1
            self.peaks[:], self.peak = self.sums, float(self.sums.max())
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
    sums: NDArray[np.float64],
    left_zero: NDArray[np.int64],
    resting: NDArray[np.bool_],
    threshold: float,
) -> tuple[int, bool]:
    lanes, steps = increments.shape
    for step in range(steps):
        largest = 0.0
        for lane in range(lanes):
            resting[lane] &= increments[lane, step] > 0
            if sums[lane] <= 0:
                left_zero[lane] = first_step + step
            if not resting[lane]:
                sums[lane] = max(sums[lane] + increments[lane, step], 0.0)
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
    sums: NDArray[np.float64],
    peaks: NDArray[np.float64],
    ranks: NDArray[np.int64],
    resting: NDArray[np.bool_],
    rise_step: int,
    threshold: float,
    fall: float,
    hold_steps: int,
) -> tuple[int, bool, int]:
    lanes, steps = increments.shape
    for step in range(steps):
        deciding_rank = np.iinfo(np.int64).max
        for lane in range(lanes):
            if peaks[lane] >= threshold:
                deciding_rank = min(deciding_rank, ranks[lane])
        largest, alive = 0.0, False
        for lane in range(lanes):
            floor = max(peaks[lane] - fall, 0.0) if peaks[lane] >= threshold else 0.0
            sums[lane] = max(sums[lane] + increments[lane, step], floor)
            largest = max(largest, sums[lane])
            if max(sums[lane], peaks[lane]) >= threshold and ranks[lane] <= deciding_rank:
                alive |= sums[lane] > floor
                if sums[lane] > peaks[lane]:
                    rise_step = first_step + step
            peaks[lane] = max(peaks[lane], sums[lane])
        statistic[step] = largest
        if not alive and first_step + step - rise_step > hold_steps:
            for lane in range(lanes):
                resting[lane] = ranks[lane] > deciding_rank
            return step + 1, True, rise_step
    return steps, False, rise_step


@kernel
def unalarmed(increments: NDArray[np.float32]) -> NDArray[np.float32]:
    """Each lane's CUSUM as [lane, step], with no threshold to stop it."""
    sums, zero = np.zeros(increments.shape, np.float32), np.float32(0)
    for lane in range(len(increments)):
        increment, out, total = increments[lane], sums[lane], zero
        for step in range(len(out)):
            if increment[step] > 0 or total > 0:
                total = out[step] = max(total + increment[step], zero)
    return sums


@kernel
def excursion_peaks(statistic: NDArray[np.float32], hold_steps: int) -> NDArray[np.float32]:
    """The peak of each excursion from zero, but for those that the alarm before would have swallowed."""
    peaks, count, peak_step = np.empty(len(statistic) // 2 + 1, np.float32), 0, 0
    for step in range(len(statistic)):
        if statistic[step] > 0:
            if count == 0 or (statistic[step - 1] == 0 and step - peak_step > hold_steps):
                peaks[count], count = 0, count + 1
            if statistic[step] > peaks[count - 1]:
                peaks[count - 1], peak_step = statistic[step], step
    return peaks[:count]
