"""The alarm message."""

from typing import Literal

from pydantic import BaseModel, ConfigDict, Field

from tremord.alarms.origin import Direction, Location, Mark, Time
from tremord.alarms.size import Amplitude, Magnitude
from tremord.core.kinds import Kind


class Station(BaseModel, frozen=True):
    id: str = Field(description="NET.STA.LOC.CHA; the vertical, where several components are used.")
    delay_s: float = Field(description="Estimated arrival after the earliest station.")
    weight: float = Field(description="Its element of the unit vector that the stations were projected on.")
    amplitude: float | None = Field(
        default=None, description="Its peak in the band so far, in the unit of the alarm's amplitude."
    )
    clipped: bool | None = Field(
        default=None, description="True if it reached the end of its range, so that the peak is too low."
    )
    snr: float | None = Field(
        default=None, description="End only: its largest short-term RMS, over the RMS before the onset."
    )
    saw_signal: bool | None = Field(
        default=None, description="End only: whether the signal stands out on this station alone."
    )


class Alarm(BaseModel):
    """Sent once when an alarm starts and once when it ends. `(id, state)` identifies a message."""

    model_config = ConfigDict(frozen=True, validate_by_name=True, serialize_by_alias=True)

    schema_version: Literal[1] = Field(default=1, alias="schema", description="Version of this format.")
    id: str = Field(description="Detector and onset. A replay or a restart gives the same one.")
    state: Literal["start", "end"]
    detector: str
    time: Time = Field(description="The newest data time that the decision read, look-ahead included.")
    onset: Time = Field(description="The change-point estimate.")
    statistic: float = Field(description="The CUSUM at the decision.")
    threshold: float
    noise_rate_per_day: float | None = Field(
        default=None, description="How often noise alone gives an alarm this strong; at the end, of its peak."
    )
    stations: tuple[Station, ...]
    episode: str | None = Field(
        default=None,
        description="Where a larger alarm takes over from another: the id of the first in that run.",
    )
    family: str | None = Field(default=None, description="The learned source that it matches or founds.")
    amplitude: Amplitude | None = Field(
        default=None, description="How strongly the ground, or the air, moved."
    )
    end: Time | None = Field(default=None, description="End only: when the signal stopped adding evidence.")
    peak: float | None = Field(default=None, description="End only: the largest statistic.")
    kind: Kind | None = Field(default=None, description="End only: what its measured features say it was.")
    magnitude: Magnitude | None = Field(default=None, description="End only, given a location and responses.")
    direction: Direction | None = Field(default=None, description="End only, where coordinates allow.")
    location: Location | None = Field(default=None, description="End only, where coordinates allow.")
    unlocated: str | None = Field(
        default=None, description="End only: why there is no location, or on an array no direction."
    )
    marks: tuple[Mark, ...] | None = Field(
        default=None, description="End only: how it lies outside the detector's `expect`. Absent otherwise."
    )

    def to_json(self) -> str:
        """One line, as published."""
        return self.model_dump_json(exclude_none=True)


def duration_s(alarm: Alarm) -> float:
    """For a start message, how long it had lasted when that was decided."""
    return ((alarm.end or alarm.time) - alarm.onset).total_seconds()
