"""One alarm for each event. The CUSUM is fed only the evidence that the events so far do not explain."""

import math

import numpy as np
from numpy.typing import NDArray

from tremord.core.state import Stateful
from tremord.detection.alarm_logic import End, Start
from tremord.detection.branch import Branch
from tremord.detection.cusum import Cusum
from tremord.detection.engine import Contribution, Plan
from tremord.detection.families.matcher import Matcher
from tremord.detection.history import History
from tremord.detection.network import Network
from tremord.detection.quantiles import second_largest
from tremord.detection.recipe import Events
from tremord.detection.rules.matches import APART_STEPS, Match, Matches
from tremord.detection.rules.onsets import add_nearer_sites, arrivals_of, move_to_p_waves
from tremord.detection.rules.wave_train import CONTEXT_STEPS, NOT_YET, WaveTrain
from tremord.detection.scorers.energy.scorer import Energy
from tremord.detection.scoring import StepClock

_STRETCH_STEPS = 128
"""Inside a wave train, this many steps are tried at a time. Those after a new event are scored again."""
_P_HEADROOM = 1 / 12
"""Of the ceiling. An event that took over on its S wave had a P wave at least this high."""
_SHORT_LANE_STEPS = 2
_NEVER_ENDS = -1


class EventRule(Stateful):
    stored = {
        "cusum": "_cusum",
        "own_cusum": "_own_cusum",
        "train": "_train",
        "headroom": "_headroom",
        "in_alarm": "in_alarm",
        "statistic": "statistic",
        "peak": "_peak",
        "family": "_family",
        "over_step": "_over_step",
    }

    def __init__(
        self,
        plan: Plan,
        settings: Events,
        network: Network,
        energy: Energy,
        branch: Branch,
        matcher: Matcher | None,
    ) -> None:
        self._plan = plan
        self._network = network
        self._energy = energy
        self._branch = branch
        self._clock = StepClock(plan, energy.lag_samples)
        self._window_steps = plan.window // plan.step
        self._least_hold_steps = settings.hold_steps(self._window_steps)
        self._cusum = Cusum(energy.bank.leaks)
        """Of the unexplained evidence. It starts the alarms."""
        self._own_cusum = Cusum(energy.bank.leaks)
        """Of all the evidence since the open alarm's onset. It gives the alarm's strength."""
        self._train = WaveTrain(energy.delay_steps, self._window_steps)
        self._matches = (
            Matches(matcher, network, self._train, self._clock, energy.past_steps) if matcher else None
        )
        self._family: str | None = None
        self._headroom = History(np.zeros((0, energy.past_steps), np.float32), np.inf)
        """[site, step]: the energy over the wave train's ceiling. From 1 on, it is unexplained."""
        self._over_step = 0
        """From here on, no delay reaches back into the wave train."""
        self.in_alarm = False
        self.statistic = 0.0
        self._peak = 0.0

    def scan(
        self,
        increments: NDArray[np.float32],
        first_step: int,
        threshold: float,
        statistic: NDArray[np.float32],
    ) -> tuple[int, list[Start | End]]:
        steps, match = self._next_match(first_step, increments.shape[1])
        most_steps = steps
        if self.in_alarm or first_step < self._over_step:
            steps, is_new = self._scan_train(first_step, steps, threshold, statistic)
        else:
            steps, is_new = self._cusum.run(increments[:, :steps], first_step, statistic, threshold=threshold)
            self._headroom.append(first_step, np.full((len(self._network.labels), steps), np.inf, np.float32))
        step = first_step + steps - 1
        self.statistic = float(statistic[steps - 1])
        decisions: list[Start | End] = []
        if match and steps == most_steps and self._matches and self._matches.is_new(match):
            decisions = self._start_match(step, match, threshold, is_faint=not is_new)
        elif is_new:
            decisions = self._start_rise(step, threshold)
        elif self.in_alarm and self._train.has_ended(step, self._hold_steps()):
            decisions = [self._end(step, step + 1)]
        statistic[steps - 1] = self.statistic
        return steps, decisions

    def _hold_steps(self) -> int:
        """An alarm waits for any match that began before its end, or that one would have to overlap it."""
        return max(self._least_hold_steps, self._matches.wait_steps if self._matches else 0)

    def _next_match(self, first_step: int, most_steps: int) -> tuple[int, Match | None]:
        """How many steps to scan: up to the one at which a match is decided, if there is such a one."""
        if not self._matches or not (wait_steps := self._matches.wait_steps):
            return most_steps, None
        # What follows a new event is scored again, so long stretches pay only where events are rare.
        steps = min(most_steps, max(first_step - self._train.onset_step, _STRETCH_STEPS))
        if self.in_alarm or first_step < self._over_step:
            steps = min(steps, _STRETCH_STEPS)
        for match in self._matches.decided(first_step, first_step + steps):
            if match.onset_step > self._train.onset_step + APART_STEPS:
                return match.onset_step + wait_steps - first_step + 1, match
        return steps, None

    def _scan_train(
        self, first_step: int, most_steps: int, threshold: float, statistic: NDArray[np.float32]
    ) -> tuple[int, bool]:
        """Returns the steps that it took, and whether a new event was found at the last."""
        before = self._train.snapshot()
        headroom = self._follow(
            first_step, first_step + min(most_steps, _STRETCH_STEPS), may_end=self.in_alarm
        )
        stop_step = first_step + headroom.shape[1]
        self._headroom.append(first_step, headroom)
        reach = slice(first_step - self._energy.reach_steps, stop_step)
        unexplained = self._increments(first_step, stop_step, self._headroom[reach] >= 1, threshold)
        steps, is_new = self._cusum.run(unexplained, first_step, statistic, threshold=threshold)
        if first_step + steps < stop_step:
            stop_step = first_step + steps
            self._headroom.rewind(stop_step)
            self._train.restore(before)
            self._follow(first_step, stop_step)
        self._over_step = self._train.over_step + self._energy.reach_steps + 1
        if self.in_alarm:
            is_own = np.arange(reach.start, stop_step) >= self._train.onset_step
            own = self._increments(first_step, stop_step, np.tile(is_own, (len(headroom), 1)), threshold)
            self._own_cusum.run(own, first_step, statistic, threshold=math.inf)
            self._peak = float(statistic[: steps - is_new].max(initial=self._peak))
        return steps, is_new

    def _follow(self, first_step: int, stop_step: int, *, may_end: bool = False) -> NDArray[np.float32]:
        energy = self._energy.energy[first_step - CONTEXT_STEPS : stop_step]
        return self._train.follow(energy, first_step, self._hold_steps() if may_end else _NEVER_ENDS)

    def _increments(
        self, first_step: int, stop_step: int, counted: NDArray[np.bool_], threshold: float
    ) -> NDArray[np.float32]:
        return self._branch.increments(self._energy.score(first_step, stop_step, counted), threshold)

    def _start_rise(self, step: int, threshold: float) -> list[Start | End]:
        """For the general lanes. A family's event that began earlier goes first, and may explain this one."""
        arrivals = self._arrivals(step, self._cusum.lane)
        onset_step = int(arrivals[arrivals != NOT_YET].min())
        family = None
        for match in self._matches.early(step) if self._matches else ():
            if not match.precedes(onset_step):
                family = family or match.family.id
            elif self._matches and self._matches.is_new(match):
                return self._start_match(step, match, threshold, is_faint=False)
        decisions = self._start(step, onset_step, arrivals, self._cusum.peak, family, loud_step=onset_step)
        self._headroom[onset_step : step + 1][:] = 0
        return decisions

    def _start_match(self, step: int, match: Match, threshold: float, *, is_faint: bool) -> list[Start | End]:
        assert self._matches is not None
        arrivals = self._matches.arrivals(match)
        loud_step = min(match.onset_step + self._window_steps // 2, step)
        statistic = match.multiple * threshold
        return self._start(
            step, match.onset_step, arrivals, statistic, match.family.id, loud_step, is_faint=is_faint
        )

    def _start(
        self,
        step: int,
        onset_step: int,
        arrivals: NDArray[np.int64],
        statistic: float,
        family: str | None,
        loud_step: int,
        *,
        is_faint: bool = False,
    ) -> list[Start | End]:
        decisions: list[Start | End] = []
        is_handover = False
        if self.in_alarm:
            energy = self._energy.energy
            earliest_step = max(self._train.onset_step, step - self._energy.past_steps)
            size = second_largest(energy[onset_step : step + 1].max(axis=1))
            size_before = second_largest(energy[earliest_step:onset_step].max(axis=1, initial=0))
            was_still_loud = self._train.loud_step + self._least_hold_steps >= onset_step
            is_handover = bool(size > size_before and was_still_loud)
            decisions.append(self._end(step, onset_step, is_handover=is_handover))
        self._train.begin(
            onset_step, min(step, int(arrivals.max()) + 1), arrivals, loud_step, is_faint=is_faint
        )
        self._headroom[step - self._energy.past_steps + 1 : onset_step][:] = 0
        self._headroom[onset_step : step + 1][:] = self._follow(onset_step, step + 1)
        self.in_alarm = True
        self.statistic = statistic
        self._peak = statistic
        self._family = family
        self._own_cusum.sums[:] = self._cusum.sums
        self._cusum.reset()
        onset_ns = self._clock.scored_ns(onset_step)
        return [*decisions, Start(onset_ns, statistic, self._stations(step), is_handover, family)]

    def _arrivals(self, step: int, lane: int) -> NDArray[np.int64]:
        """For each site, the step of its arrival, or NOT_YET."""
        bank = self._energy.bank
        span = self._energy.delay_steps + int(bank.windows[lane]) + 1
        first_step = step + 1 - span - self._window_steps
        nats = self._energy.nats(first_step, step + 1)
        headroom = self._headroom[first_step : step + 1]
        is_short = bank.windows <= max(_SHORT_LANE_STEPS, bank.windows.min())
        energy = self._energy.energy[first_step : step + 1]
        indexes = arrivals_of((nats[:, lane] * (headroom >= 1))[:, -span:], energy[:, -span:])
        indexes[indexes != NOT_YET] += self._window_steps
        sharp_nats = nats[:, is_short].max(axis=1) * (headroom >= _P_HEADROOM)
        add_nearer_sites(indexes, sharp_nats * (headroom >= 1), energy)
        move_to_p_waves(indexes, sharp_nats, energy, self._window_steps)
        return np.where(indexes == NOT_YET, NOT_YET, first_step + indexes)

    def _end(self, step: int, stop_step: int, *, is_handover: bool = False) -> End:
        """The data from `stop_step` on is another event's, or has not come yet."""
        self.in_alarm = False
        end_ns = self._clock.scored_ns(min(self._train.loud_step + 1, stop_step))
        family = self._matches.settle(self._family, step, stop_step) if self._matches else None
        return End(end_ns, self.statistic, self._peak, self._stations(step), is_handover, family)

    def _stations(self, step: int) -> tuple[Contribution, ...]:
        """û is along the roots of the sites' log energies, with the strongest counted as the second."""
        sites = self._train.sites
        is_reached = sites["pick"] != NOT_YET
        delays_s = np.where(is_reached, (sites["pick"] - self._train.onset_step) * self._plan.step_s, np.nan)
        weights = np.sqrt(np.log(np.clip(sites["peak"], 1, max(self._train.size, 1))))
        return self._network.contributions(step, delays_s, weights)

    def stations_now(self, step: int) -> tuple[Contribution, ...]:
        if self.in_alarm:
            return self._stations(step)
        zeros = np.zeros(len(self._network.labels))
        return self._network.contributions(step, zeros, zeros)

    def interrupt(self, step: int) -> End | None:
        self._cusum.reset()
        end = self._end(self._headroom.stop_step - 1, self._headroom.stop_step) if self.in_alarm else None
        self.statistic = 0.0
        return end
