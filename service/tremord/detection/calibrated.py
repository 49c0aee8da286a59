"""The engine of the self-calibrating presets: score, accumulate, and learn once an epoch."""

import math
import zlib
from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from tremord.core.state import State, Stateful
from tremord.core.status import Mode
from tremord.detection.alarm_logic import AlarmLogic, EndRule
from tremord.detection.background.calibration import Calibration
from tremord.detection.cusum import Cusum
from tremord.detection.engine import Contribution, Plan, Reading, Trace, Transition
from tremord.detection.plan import site_of
from tremord.detection.recipe import Recipe
from tremord.detection.revision import check_revision, revision_of
from tremord.detection.scoring import Roster, Scorer, grown
from tremord.timeline.frames import Frames

_SHORTEST_EPOCH_STEPS = 16
_AWAY_STEPS = 128
"""A site that is silent for this long leaves the calibration, and the threshold comes down to match."""


class _Evidence(Stateful):
    """One scorer, with the background that turns its scores into increments."""

    stored = {"scorer": "scorer", "background": "background", "scores": "scores"}

    def __init__(self, plan: Plan, recipe: Recipe, scorer: Scorer, hold_steps: int, share: float) -> None:
        self.scorer = scorer
        self.background = Calibration(plan, recipe, scorer, hold_steps, share)
        self.scores = np.zeros((len(scorer.bank.windows), recipe.epoch_steps), np.float32)
        """[lane, step of the epoch]"""
        self._kind = recipe.kind
        self._revision = revision_of(plan, recipe)

    def snapshot(self) -> State:
        return super().snapshot() | {"revision": self._revision}

    def restore(self, state: State) -> None:
        check_revision(state, self._revision, f"the {self._kind} scorer")
        super().restore(state)


class CalibratedEngine(Stateful):
    """Whatever is learned changes only between epochs, which are counted in steps of data. So the result
    does not depend on how the data was cut. The first scorer sets the epochs and how alarms end.
    """

    stored = {
        "evidence": "_evidence",
        "roster": "_roster",
        "alarms": "_alarms",
        "ages": "_ages",
        "away": "_away",
        "ready": "_ready",
        "members": "_members",
        "usable": "_usable",
        "epoch_steps": "_epoch_steps",
        "filled": "_filled",
        "in_alarm": "_in_alarm",
        "warm_steps": "_warm_steps",
        "warmed_up": "_warmed_up",
        "newest_step": "_newest_step",
    }

    def __init__(self, plan: Plan, scorers: Sequence[tuple[Recipe, Scorer]]) -> None:
        self._plan = plan
        self._recipe, self._scorer = scorers[0]
        self._warmup_steps = plan.warmup // plan.step
        self._hold_steps = math.ceil(self._recipe.hold_windows * (plan.window // plan.step))
        self._roster = Roster(site_of(plan.config))
        shares = sum(recipe.share for recipe, _ in scorers)
        self._evidence = [
            _Evidence(plan, recipe, scorer, self._hold_steps, recipe.share / shares)
            for recipe, scorer in scorers
        ]
        self._lanes = [(scorer, lane) for _, scorer in scorers for lane in range(len(scorer.bank.windows))]
        self._windows = np.concatenate([scorer.bank.windows for _, scorer in scorers])
        splits_events = self._recipe.splits_events
        self._cusum = Cusum(len(self._lanes), ranks=self._windows if splits_events else None)
        self._alarms = AlarmLogic(self._cusum, EndRule(0.2 if splits_events else 0.5, self._hold_steps), self)
        self._ages, self._away = np.zeros(0, np.int64), np.zeros(0, np.int64)
        """For each site, its steps with data, and its steps since the last of them."""
        self._ready, self._members, self._usable = (np.zeros(0, np.bool_) for _ in range(3))
        """Sites that have warmed up; those that the threshold is for; those scored at the newest step."""
        self._epoch_steps, self._filled = _SHORTEST_EPOCH_STEPS, 0
        self._in_alarm = np.zeros(self._recipe.epoch_steps, np.bool_)
        self._warm_steps, self._warmed_up, self._newest_step = 0, False, 0
        self._piece_step = 0
        self._rises: list[int] = []
        self._piece_usable: NDArray[np.bool_] | None = None

    def process(self, frames: Frames) -> tuple[list[Transition], Trace]:
        self._roster.update(frames.streams)
        sites, step = len(self._roster.labels), self._plan.step
        self._ages, self._away = grown(self._ages, sites), grown(self._away, sites)
        self._ready, self._members = grown(self._ready, sites), grown(self._members, sites)
        first_step, steps = frames.start // step, frames.samples.shape[1] // step
        trace = Trace.blank(self.scored_ns(first_step) + np.arange(steps) * (step * self._plan.period_ns))
        transitions: list[Transition] = []
        done = 0
        while done < steps:
            stop = min(steps, done + self._epoch_steps - self._filled)
            piece = np.ascontiguousarray(frames.samples[:, done * step : stop * step])
            present = np.all([each.scorer.condition(piece, self._roster) for each in self._evidence], axis=0)
            transitions += self._scan(first_step + done, present, trace[done:stop])
            self._count(present)
            done = stop
        return transitions, trace

    def _scan(self, first_step: int, present: NDArray[np.bool_], trace: Trace) -> list[Transition]:
        usable = present & self._ready[:, None] if self._warmed_up else present
        self._piece_step, self._piece_usable = first_step, usable
        enough = usable.sum(axis=0) >= self._plan.min_stations
        cuts = {0, len(enough)}
        if not enough.all():
            cuts.update((1 + np.flatnonzero(np.diff(enough))).tolist())
        if self._warmed_up and not self._members.all():
            cuts.update((usable[~self._members] & enough).argmax(axis=1).tolist())
        transitions = []
        for first, stop in pairwise(sorted(cuts)):
            self._usable, place = usable[:, stop - 1], slice(self._filled + first, self._filled + stop)
            if self._warmed_up and enough[first] and (usable[:, first] > self._members).any():
                self._members = self._members | usable[:, first]
                for each in self._evidence:
                    each.background.restart(self._members)
            for each in self._evidence:
                scores = each.scorer.score(first, stop, self._members if self._warmed_up else self._ages >= 0)
                each.scores[:, place] = scores if enough[first] else np.nan
            self._in_alarm[place] = False
            if not enough[first]:
                transitions += self._alarms.interrupt(first_step + first)
            elif self._warmed_up:
                transitions += self._accumulate(place, first_step + first, trace[first:stop])
            else:
                self._warm_steps += stop - first
            self._newest_step = first_step + stop - 1
        return transitions

    @property
    def _threshold(self) -> float:
        """The first scorer's. The others' increments are scaled to share it."""
        return self._evidence[0].background.threshold

    def _accumulate(self, place: slice, first_step: int, trace: Trace) -> list[Transition]:
        increments = np.concatenate(
            [
                each.background.increments(each.scores[:, place])
                * (self._threshold / each.background.threshold)
                for each in self._evidence
            ]
        )
        since = place.start if self._cusum.in_alarm else None
        self._rises = []
        decided = self._alarms.follow(increments, first_step, self._threshold, trace)
        for step, transition in decided:
            at = place.start + step - first_step
            if transition.state == "start":
                since = max(at - self._rises.pop(0) - self._hold_steps, 0)
            else:
                self._in_alarm[since : at + 1], since = True, None
        if since is not None:
            self._in_alarm[since : place.stop] = True
        return [transition for _, transition in decided]

    def scored_ns(self, step: int) -> int:
        return (step * self._plan.step - self._scorer.lag_samples) * self._plan.period_ns

    def read_ns(self, step: int) -> int:
        return ((step + 1) * self._plan.step - 1) * self._plan.period_ns

    def rate_per_day(self, level: float) -> float:
        backgrounds = [each.background for each in self._evidence]
        return sum(each.rate_per_day(level * (each.threshold / self._threshold)) for each in backgrounds)

    def stations(self, step: int, lane: int) -> tuple[Contribution, ...]:
        return self._explain(step, lane)[0]

    def onset_ns(self, step: int, cusum: Cusum) -> int:
        self._rises.append(step - cusum.onset_step)
        earliest_ns = self.scored_ns(step) - self._explain(step, cusum.lane)[1] * self._plan.period_ns
        window = int(self._windows[cusum.sums > 0.2 * float(np.float32(cusum.sums.max()))].min())
        return (
            min(self.scored_ns(cusum.onset_step), earliest_ns)
            - (window - 1) * self._plan.step // 2 * self._plan.period_ns
        )

    def _explain(self, step: int, lane: int) -> tuple[tuple[Contribution, ...], int]:
        """Also returns how many samples before the step the signal reached the first of the strong sites."""
        if self._piece_usable is None:
            return (), 0
        scorer, lane = self._lanes[lane]
        earlier_samples, unit = scorer.explain(step - self._piece_step, lane)
        sites = np.flatnonzero(self._piece_usable[: len(unit), step - self._piece_step])
        if not len(sites):
            return (), 0
        weights = unit[sites] / (np.linalg.norm(unit[sites]) or 1)
        earliest = earlier_samples[sites][weights >= 0.6 * weights.max()].max()
        delays_s = np.maximum(earliest - earlier_samples[sites], 0) / self._plan.rate_hz
        labels = (self._roster.labels[site] for site in sites)
        return tuple(map(Contribution, labels, delays_s.tolist(), weights.tolist())), int(earliest)

    def interrupt(self) -> list[Transition]:
        return self._alarms.interrupt(self._newest_step)

    def _count(self, present: NDArray[np.bool_]) -> None:
        steps, seen = present.shape[1], present.sum(axis=1)
        self._ages += seen
        self._away = np.where(seen > 0, present[:, ::-1].argmax(axis=1), self._away + steps)
        self._filled += steps
        if self._filled == self._epoch_steps:
            self._learn()

    def _learn(self) -> None:
        steps, self._filled = self._filled, 0
        in_alarm = self._in_alarm[:steps]
        # A little of each alarm counts too, so that shared noise that has grown for good cannot hold it on.
        is_background = ~np.isnan(self._evidence[0].scores[0, :steps]) & (
            ~in_alarm | (np.arange(steps) % 16 == 0)
        )
        for each in self._evidence:
            each.scorer.learn(in_alarm)
            each.background.observe(each.scores[:, :steps][:, is_background])
        self._ready = self._ages >= 0.75 * self._warmup_steps
        members = self._ready & (self._away < _AWAY_STEPS)
        if members.sum() >= self._plan.min_stations and self._warm_steps >= self._warmup_steps:
            self._warmed_up = True
            for each in self._evidence:
                if np.array_equal(members, self._members):
                    each.background.update(members, steps)
                else:
                    each.background.restart(members)
            self._members = members
        youngest = int(self._ages[self._away < steps].min(initial=self._ages.max()))
        # Detectors that start together must not all learn in the same second.
        stagger = 1 - zlib.crc32(self._roster.labels[0].encode()) % 256 / 1024
        longest = round(stagger * min(youngest // 4, self._recipe.epoch_steps))
        self._epoch_steps = max(longest, _SHORTEST_EPOCH_STEPS)
        if self._warm_steps < self._warmup_steps:
            self._epoch_steps = min(self._epoch_steps, self._warmup_steps - self._warm_steps)

    def reading(self) -> Reading:
        mode: Mode = "alarm" if self._cusum.in_alarm else "watching" if self._warmed_up else "warming_up"
        if self._usable.sum() < self._plan.min_stations and (
            self._warm_steps or self._away.max(initial=0) > _AWAY_STEPS
        ):
            mode = "blind"
        lane = int(self._cusum.sums.argmax())
        return Reading(
            mode=mode,
            warmup_fraction=min(self._warm_steps / self._warmup_steps, 1.0),
            statistic=float(self._cusum.sums[lane]),
            threshold=self._threshold if self._warmed_up else None,
            stations=self.stations(self._newest_step, lane),
        )
