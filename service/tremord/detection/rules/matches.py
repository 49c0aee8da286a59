"""Picks events from the families' scores, and says which family an event belongs to."""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from tremord.detection.families.library import Family
from tremord.detection.families.matcher import Matcher, Scores
from tremord.detection.network import Network
from tremord.detection.rules.wave_train import NOT_YET, WaveTrain
from tremord.detection.scoring import StepClock

# Tuned on the swarms of Utah and Rutford 2009.
APART_STEPS = 8
"""Onsets no further apart are those of one event, whichever families match it."""
AHEAD_STEPS = 4
"""A match waits this long for a better one."""
_PICK_ERROR_STEPS = 2
_CODA_MULTIPLE = 1.6
"""Of the threshold, in nats. A coda is more like a template than noise is."""


@dataclass(frozen=True, slots=True)
class Match:
    family: Family
    onset_step: int
    multiple: float
    """Of the threshold."""
    lag: int | None
    """In half samples, for a template. None for a signature."""

    def precedes(self, rise_step: int) -> bool:
        """Whether it is to be believed before a rise of energy that began at this step."""
        if self.lag is None:
            # Any rise fills a signature's last cells.
            return self.onset_step + max(cell.step for cell in self.family.signature) < rise_step
        # The rise may be its S wave.
        return self.onset_step < rise_step - _PICK_ERROR_STEPS


class Matches:
    """It keeps no state: every answer follows from the data, the library and the latest wave train."""

    def __init__(
        self, matcher: Matcher, network: Network, train: WaveTrain, clock: StepClock, past_steps: int
    ) -> None:
        self._matcher = matcher
        self._network = network
        self._train = train
        self._clock = clock
        self._past_steps = past_steps

    @property
    def wait_steps(self) -> int:
        """From an onset to the step at which its match is decided. Zero while there is nothing to match."""
        reach_steps = self._matcher.reach_steps
        return reach_steps and reach_steps + AHEAD_STEPS

    def decided(self, first_step: int, stop_step: int) -> list[Match]:
        """The matches that fall due at these steps."""
        first_onset = first_step - self.wait_steps
        stop_onset = stop_step - self.wait_steps
        scores = self._matcher.scores(first_onset - AHEAD_STEPS, stop_onset + AHEAD_STEPS, stop_step)
        return self._peaks(scores, first_onset)

    def _peaks(self, scores: Scores, first_step: int) -> list[Match]:
        """In order, the matches that no neighbour beats. `first_step` is the first onset to be judged."""
        # Any template that reaches its threshold ranks above all signatures.
        signatures = 2 * scores.signatures / (1 + scores.signatures)
        multiples = np.where(scores.templates >= 1, 1 + scores.templates, signatures)
        windows = sliding_window_view(multiples, 2 * AHEAD_STEPS + 1)
        is_peak = (windows.argmax(axis=1) == AHEAD_STEPS) & (windows[:, AHEAD_STEPS] >= 1)
        return [
            self._match(scores, index + AHEAD_STEPS, first_step + index)
            for index in np.flatnonzero(is_peak).tolist()
        ]

    def _match(self, scores: Scores, index: int, onset_step: int) -> Match:
        """A template is believed before a signature, since it tells the source and the time more exactly."""
        families = self._matcher.library.families
        if scores.templates[index] >= 1:
            family = families[scores.template_families[index]]
            return Match(family, onset_step, float(scores.templates[index]), int(scores.lags[index]))
        return Match(
            families[scores.signature_families[index]], onset_step, float(scores.signatures[index]), None
        )

    def is_new(self, match: Match) -> bool:
        """Whether it is another event than the latest, and neither a later phase of that nor its coda."""
        train = self._train
        if match.onset_step <= train.onset_step + APART_STEPS:
            return False
        if match.lag is None:
            return match.onset_step > max(train.busy_step, train.loud_step + APART_STEPS)
        return match.multiple >= (_CODA_MULTIPLE if match.onset_step <= train.loud_step else 1)

    def early(self, step: int) -> list[Match]:
        """The matches that are not yet due at this step, judged on the data that there is."""
        if not (wait_steps := self.wait_steps):
            return []
        first_step = step - wait_steps
        return self._peaks(self._matcher.scores(first_step - AHEAD_STEPS, step + 1, step + 1), first_step)

    def arrivals(self, match: Match) -> NDArray[np.int64]:
        """For each site, the step at which the family's waves reach it, or NOT_YET."""
        delays = match.family.arrivals
        return np.array(
            [
                match.onset_step + delays[label] if label in delays else NOT_YET
                for label in self._network.labels
            ]
        )

    def settle(self, family: str | None, step: int, stop_step: int) -> str | None:
        """At an alarm's end: the family that its event joins or founds. Its own data ends at `stop_step`.

        `family` is the one that it was taken for at its start. Only a clear event changes a template.
        """
        onset_step = self._train.onset_step
        onset_ns = self._clock.scored_ns(onset_step)
        match = None
        clear = None
        if self._network.is_warm and step - onset_step < self._past_steps - 2 * APART_STEPS:
            match = self._best_near(onset_step, step)
            picks = self._train.sites["pick"].tolist()
            arrivals = {site: pick - onset_step for site, pick in enumerate(picks) if pick >= onset_step}
            clear = self._matcher.clear_event(onset_step, onset_ns, arrivals, stop_step)
        if clear and not (match and self._is_member(match, stop_step)):
            return self._matcher.found(*clear).id
        family = match.family.id if match else family
        for known in self._matcher.library.families:
            # Data that is scanned again, after an upgrade, adds no members.
            if known.id == family and onset_ns > known.last_ns:
                known.members += 1
                known.last_ns = onset_ns
        return family

    def _is_member(self, match: Match, stop_step: int) -> bool:
        if match.lag is None or match.onset_step >= stop_step:
            return False
        return self._matcher.stack(match.family, match.onset_step, match.lag, stop_step)

    def _best_near(self, onset_step: int, step: int) -> Match | None:
        if not self.wait_steps:
            return None
        first_step = onset_step - APART_STEPS
        scores = self._matcher.scores(first_step, min(onset_step + APART_STEPS, step) + 1, step + 1)
        multiples = scores.templates if scores.templates.max() >= 1 else scores.signatures
        index = int(multiples.argmax())
        return self._match(scores, index, first_step + index) if multiples[index] >= 1 else None
