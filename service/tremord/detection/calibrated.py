"""The engine of the self-calibrating presets: score, accumulate, and learn once an epoch."""

import math
import zlib
from collections.abc import Sequence
from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from tremord.core.state import Stateful
from tremord.core.status import Mode
from tremord.detection.alarm_logic import AlarmLogic, Rule
from tremord.detection.branch import Branch
from tremord.detection.engine import Plan, Reading, Trace, Transition
from tremord.detection.history import History
from tremord.detection.network import Network
from tremord.detection.presets import epoch_steps_of
from tremord.detection.scoring import USUAL_THRESHOLD, StepClock
from tremord.timeline.frames import Frames

if TYPE_CHECKING:
    from tremord.detection.families.matcher import Matcher

_SHORTEST_EPOCH_STEPS = 16
_LEAST_NOISE_S = 20
"""With this much of the warm-up done, an overwhelming signal alarms."""
_ALARM_STEPS_OBSERVED = 16
"""One in this many counts as background, so that shared noise that has grown cannot hold an alarm on."""


class CalibratedEngine(Stateful):
    """Whatever is learned changes only between epochs, which are counted in steps of data. So the result
    does not depend on how the data was cut.
    """

    stored = {
        "network": "_network",
        "branches": "branches",
        "matcher": "_matcher",
        "alarms": "_alarms",
        "epoch_steps": "_epoch_steps",
        "filled_steps": "_filled_steps",
        "in_alarm": "_in_alarm",
        "warm_steps": "_warm_steps",
    }

    def __init__(
        self,
        plan: Plan,
        network: Network,
        branches: Sequence[Branch],
        rule: Rule,
        matcher: "Matcher | None" = None,
    ) -> None:
        self._matcher = matcher
        self.library = matcher.library if matcher else None
        self._plan = plan
        self._network = network
        self.branches = list(branches)
        self._backgrounds = [branch.background for branch in branches if branch.background]
        self._clock = StepClock(plan, branches[0].scorer.lag_samples)
        self._alarms = AlarmLogic(rule, self)
        self._longest_epoch_steps = epoch_steps_of(plan.config)
        self._warmup_steps = plan.warmup // plan.step
        self._least_warm_steps = max(math.ceil(_LEAST_NOISE_S / plan.step_s), _SHORTEST_EPOCH_STEPS)
        self._epoch_steps = min(_SHORTEST_EPOCH_STEPS, self._warmup_steps)
        self._filled_steps = 0
        self._warm_steps = 0
        self._in_alarm = History(np.zeros((1, self._longest_epoch_steps), np.bool_))

    def process(self, frames: Frames) -> tuple[list[Transition], Trace]:
        self._network.admit(frames.streams)
        step = self._plan.step
        first_step = frames.start // step
        steps = frames.samples.shape[1] // step
        trace = Trace.blank(
            self._clock.scored_ns(first_step) + np.arange(steps) * step * self._plan.period_ns
        )
        transitions: list[Transition] = []
        done = 0
        while done < steps:
            stop = min(steps, done + self._epoch_steps - self._filled_steps)
            piece = np.ascontiguousarray(frames.samples[:, done * step : stop * step])
            transitions += self._scan(first_step + done, piece, trace[done:stop])
            self._filled_steps += stop - done
            if self._filled_steps == self._epoch_steps:
                self._learn(first_step + stop)
            done = stop
        return transitions, trace

    def _scan(self, first_step: int, piece: NDArray[np.float32], trace: Trace) -> list[Transition]:
        network = self._network
        present = self.branches[0].scorer.condition(first_step, piece)
        for branch in self.branches[1:]:
            branch.scorer.condition(first_step, piece)
        assert present is not None
        if self._matcher:
            self._matcher.condition(first_step)
        usable = network.count(first_step, present)
        enough = usable.sum(axis=0) >= self._plan.min_stations
        self._in_alarm.append(first_step, np.zeros((1, len(enough)), np.bool_))
        transitions = []
        for first, stop in pairwise(self._cuts(usable, enough)):
            if network.is_warm and enough[first] and (usable[:, first] > network.members).any():
                self._recalibrate(network.members | usable[:, first])
            scores = [branch.scorer.score(first_step + first, first_step + stop) for branch in self.branches]
            for branch, values in zip(self.branches, scores, strict=True):
                branch.scores.append(first_step + first, values if enough[first] else values * np.nan)
            if not enough[first]:
                transitions += self._alarms.interrupt(first_step + first)
                continue
            if network.is_warm or self._warm_steps >= self._least_warm_steps:
                transitions += self._accumulate(scores, first_step + first, trace[first:stop])
            if not network.is_warm:
                self._warm_steps += stop - first
        return transitions

    def _cuts(self, usable: NDArray[np.bool_], enough: NDArray[np.bool_]) -> list[int]:
        """The piece's ends, and the steps at which the detector goes blind, sees again, or gains a site."""
        cuts = {0, len(enough)}
        if not enough.all():
            cuts.update((1 + np.flatnonzero(np.diff(enough))).tolist())
        if not self._network.is_warm:
            cuts.add(
                int(
                    np.searchsorted(np.r_[0, enough[:-1]].cumsum(), self._least_warm_steps - self._warm_steps)
                )
            )
        elif not self._network.members.all():
            cuts.update((usable[~self._network.members] & enough).argmax(axis=1).tolist())
        return sorted(cuts)

    @property
    def _threshold(self) -> float:
        """The first scorer's. The others' increments are scaled to share it."""
        if self._network.is_warm:
            return self._backgrounds[0].threshold
        return self._plan.config.threshold or USUAL_THRESHOLD

    def _accumulate(
        self, scores: list[NDArray[np.float32]], first_step: int, trace: Trace
    ) -> list[Transition]:
        threshold = self._threshold
        increments = np.concatenate(
            [
                branch.increments(values, threshold)
                for branch, values in zip(self.branches, scores, strict=True)
            ]
        )
        stop_step = first_step + increments.shape[1]
        since_step = first_step if self._alarms.rule.in_alarm else None
        decided = self._alarms.follow(increments, first_step, threshold, trace)
        for step, transition in decided:
            if transition.state == "start":
                onset_step = transition.onset_ns // (self._plan.step * self._plan.period_ns)
                since_step = min(max(onset_step - 1, step - self._longest_epoch_steps), step)
            else:
                self._in_alarm[since_step : step + 1][:] = True
                since_step = None
        if since_step is not None:
            self._in_alarm[since_step:stop_step][:] = True
        if not self._network.is_warm and not decided and since_step is None:
            trace.erase()
        return [transition for _, transition in decided]

    def read_ns(self, step: int) -> int:
        return self._clock.read_ns(step)

    def rate_per_day(self, level: float) -> float:
        """Never under once in all the noise that is known, unless the operator stated less."""
        stated_per_day = self._plan.config.false_alarms_per_day
        if not self._network.is_warm:
            return stated_per_day
        backgrounds = self._backgrounds
        rate = sum(each.rate_per_day(level * each.threshold / self._threshold) for each in backgrounds)
        if self._matcher:
            rate += self._matcher.rate_per_day(level / self._threshold)
        return max(rate, min(stated_per_day, 1 / backgrounds[0].days_known()))

    def interrupt(self) -> list[Transition]:
        return self._alarms.interrupt(self._in_alarm.stop_step - 1)

    def _learn(self, stop_step: int) -> None:
        steps = self._filled_steps
        self._filled_steps = 0
        epoch = slice(stop_step - steps, stop_step)
        in_alarm = self._in_alarm[epoch][0]
        was_watched = ~np.isnan(self.branches[0].scores[epoch][0]) & self._network.members.any()
        is_background = was_watched & (~in_alarm | (np.arange(steps) % _ALARM_STEPS_OBSERVED == 0))
        for branch in self.branches:
            branch.scorer.learn(epoch.start, in_alarm)
            if branch.background:
                branch.background.observe(branch.scores[epoch][:, is_background])
        network = self._network
        members = network.review(self._warmup_steps)
        if members.sum() < self._plan.min_stations or self._warm_steps < self._warmup_steps:
            if not network.is_warm:
                network.members = network.heard
        elif network.is_warm and np.array_equal(members, network.members):
            for background in self._backgrounds:
                background.update(steps)
        else:
            network.is_warm = True
            self._recalibrate(members)
        if self._matcher:
            self._matcher.learn(epoch.start, in_alarm)
        self._epoch_steps = self._next_epoch_steps(steps)

    def _recalibrate(self, members: NDArray[np.bool_]) -> None:
        self._network.members = members
        for background in self._backgrounds:
            background.restart()

    def _next_epoch_steps(self, last_steps: int) -> int:
        """A quarter of the youngest site's age, since a young noise model improves quickly."""
        # Detectors that start together must not all learn in the same second.
        stagger = 1 - zlib.crc32(self._network.labels[0].encode()) % 256 / 1024
        longest = round(stagger * min(self._network.youngest_age(last_steps) // 4, self._longest_epoch_steps))
        steps = max(longest, _SHORTEST_EPOCH_STEPS)
        if self._warm_steps < self._warmup_steps:
            return min(steps, self._warmup_steps - self._warm_steps)
        return steps

    def reading(self) -> Reading:
        network = self._network
        rule = self._alarms.rule
        newest_step = self._in_alarm.stop_step - 1
        mode: Mode = "alarm" if rule.in_alarm else "watching" if network.is_warm else "warming_up"
        is_short = len(network.usable_at(newest_step)) < self._plan.min_stations
        if is_short and (self._warm_steps or network.has_lost_a_site):
            mode = "blind"
        return Reading(
            mode=mode,
            warmup_fraction=min(self._warm_steps / self._warmup_steps, 1.0),
            statistic=rule.statistic,
            threshold=self._threshold if network.is_warm or rule.in_alarm else None,
            stations=rule.stations_now(newest_step),
        )
