"""Decides when one sink tells of one detector's alarms. It does no I/O, and is given the time."""

from datetime import datetime, timedelta
from typing import Literal

from pydantic import BaseModel

from tremord.alarms.message import Alarm
from tremord.config.notify import SwarmConfig

HOLD_S = 15.0
"""How long a start waits for its end, which can say what and where it was.

Tuned on the Utah and St Helens swarms, where most ends come within this.
"""
# Chosen so that a swarm gives about five notices in its first hour and a half, and six a day after that.
FIRST_PAUSE_S = 60.0
_PAUSE_GROWTH = 4
_LONGEST_PAUSE_S = 4 * 3600.0
CALM_S = 3600.0
"""After so long without an alarm, the last summary goes out, and the next alarm is a first again."""
_MUCH_LARGER_RATIO = 3
_MUCH_LARGER_MAGNITUDE = 0.5
MOST_LISTED = 10


class Digest(BaseModel):
    """The alarms that the next notice tells of. Its size does not grow with their number."""

    count: int = 0
    first_onset: datetime
    last_onset: datetime
    largest: list[Alarm] = []
    """The largest first."""
    is_urgent: bool = False
    follows_up: bool = False
    """It holds the end of an alarm whose start was in an earlier notice."""

    def add(self, alarm: Alarm, *, is_new: bool) -> None:
        self.count += is_new
        self.first_onset = min(self.first_onset, alarm.onset)
        self.last_onset = max(self.last_onset, alarm.onset)
        others = [other for other in self.largest if other.id != alarm.id]
        place = next((index for index, other in enumerate(others) if _outranks(alarm, other)), len(others))
        others.insert(place, alarm)
        self.largest = others[:MOST_LISTED]


class Pacer(BaseModel):
    """The first alarm at once, then summaries ever further apart, and at once for a much larger one."""

    digest: Digest | None = None
    open_alarm: Alarm | None = None
    """The latest start, until its end comes."""
    open_stage: Literal["held", "counted", "told", "headline"] = "held"
    """Waiting for its end; in the digest; in a notice that was sent; at the top of one."""
    held_until_s: float = 0.0
    toward_swarm: list[Alarm] = []
    """Those in the swarm's window that have not been told of."""
    recent_onsets: list[datetime] = []
    pause_s: float = 0.0
    """0 while it is calm."""
    next_summary_s: float = 0.0
    calm_from_s: float = 0.0
    told_amplitude: float | None = None
    told_magnitude: float | None = None
    """The largest in the latest notice."""

    def add_start(self, alarm: Alarm, now_s: float, *, is_sustained: bool) -> None:
        """A sustained alarm's end is not worth waiting for, and it takes over only when it has tripled."""
        self._release_start(now_s)
        self.open_alarm = alarm
        self.open_stage = "held"
        self.held_until_s = now_s + HOLD_S
        if is_sustained:
            self._release_start(now_s, is_urgent=alarm.episode is not None)

    def add_end(self, alarm: Alarm, now_s: float, *, is_wanted: bool) -> None:
        """Whoever has been told of a start is told of its end, whatever it turned out to be."""
        stage = None
        if self.open_alarm and self.open_alarm.id == alarm.id:
            stage = self.open_stage
            self.open_alarm = None
        if stage == "counted":
            self._add(alarm, now_s, is_new=False)
        elif stage in ("told", "headline"):
            self._add(alarm, now_s, is_urgent=stage == "headline").follows_up = True
        elif is_wanted:
            self._add(alarm, now_s)

    def add_toward_swarm(self, alarm: Alarm, now_s: float, swarm: SwarmConfig) -> None:
        """The window is in data time, so a backlog makes no swarm."""
        earliest = alarm.onset - timedelta(seconds=swarm.within_s)
        self.recent_onsets = [onset for onset in self.recent_onsets if onset >= earliest][1 - swarm.count :]
        self.recent_onsets.append(alarm.onset)
        self.toward_swarm = [other for other in self.toward_swarm if other.onset >= earliest]
        self.toward_swarm.append(alarm)
        if len(self.recent_onsets) >= swarm.count:
            for member in self.toward_swarm:
                self._add(member, now_s, calm_s=max(CALM_S, swarm.within_s))
            self.toward_swarm = []

    def due(self, now_s: float, *, is_stopping: bool = False) -> Digest | None:
        """What is to be sent now. Call `sent` once it has been."""
        if is_stopping or now_s >= self.held_until_s:
            self._release_start(now_s)
        if self.digest is None:
            return None
        is_time = now_s >= min(self.next_summary_s, self.calm_from_s)
        return self.digest if is_time or is_stopping or self.digest.is_urgent else None

    def sent(self, now_s: float) -> None:
        assert self.digest is not None
        if self.open_alarm and self.open_stage == "counted":
            self.open_stage = "headline" if self.open_alarm.id == self.digest.largest[0].id else "told"
        # A glitch can be of any size, and must not hide a real event behind it.
        real = [alarm for alarm in self.digest.largest if alarm.kind != "glitch"]
        if real:
            self.told_amplitude = max((each.amplitude.value for each in real if each.amplitude), default=None)
            self.told_magnitude = max((each.magnitude.value for each in real if each.magnitude), default=None)
        if now_s >= self.next_summary_s:
            self.pause_s = min(max(_PAUSE_GROWTH * self.pause_s, FIRST_PAUSE_S), _LONGEST_PAUSE_S)
            self.next_summary_s = now_s + self.pause_s
        self.digest = None

    def _release_start(self, now_s: float, *, is_urgent: bool = False) -> None:
        if self.open_alarm and self.open_stage == "held":
            self.open_stage = "counted"
            self._add(self.open_alarm, now_s, is_urgent=is_urgent)

    def _add(
        self,
        alarm: Alarm,
        now_s: float,
        *,
        is_new: bool = True,
        is_urgent: bool = False,
        calm_s: float = CALM_S,
    ) -> Digest:
        if now_s >= self.calm_from_s:
            self.pause_s = 0.0
            self.next_summary_s = 0.0
            self.told_amplitude = None
            self.told_magnitude = None
        self.calm_from_s = now_s + calm_s
        self.digest = self.digest or Digest(first_onset=alarm.onset, last_onset=alarm.onset)
        self.digest.add(alarm, is_new=is_new)
        self.digest.is_urgent |= is_urgent or self._is_much_larger(alarm)
        return self.digest

    def _is_much_larger(self, alarm: Alarm) -> bool:
        if alarm.kind == "glitch":
            return False
        if alarm.amplitude and alarm.amplitude.value >= _MUCH_LARGER_RATIO * (self.told_amplitude or 0):
            return True
        if alarm.magnitude is None or self.told_magnitude is None:
            return False
        return alarm.magnitude.value >= self.told_magnitude + _MUCH_LARGER_MAGNITUDE


def _outranks(alarm: Alarm, other: Alarm) -> bool:
    """By magnitude where both have one, else by amplitude. Glitches come last."""
    if (alarm.kind == "glitch") != (other.kind == "glitch"):
        return other.kind == "glitch"
    if alarm.magnitude and other.magnitude:
        return alarm.magnitude.value > other.magnitude.value
    if alarm.amplitude and other.amplitude:
        return alarm.amplitude.value > other.amplitude.value
    return alarm.amplitude is not None
