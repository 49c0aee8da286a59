"""The parts of a message that say where an alarm came from."""

from datetime import datetime
from typing import Annotated, Literal

from pydantic import BaseModel, Field, PlainSerializer, WithJsonSchema

from tremord.core.times import iso

Time = Annotated[
    datetime,
    PlainSerializer(iso, when_used="json"),
    WithJsonSchema({"type": "string", "format": "date-time"}),
]
Mark = Literal["outside_region", "outside_azimuth", "outside_velocity"]


class Outlier(BaseModel, frozen=True):
    """A station left out of the fit. Suspect its clock or coordinates only if several alarms agree."""

    id: str = Field(description="NET.STA.LOC.CHA")
    residual_s: float = Field(description="Measured minus predicted; positive if the signal came late.")


class Arrival(BaseModel, frozen=True):
    """An onset that was measured on one station and used to locate."""

    id: str = Field(description="NET.STA.LOC.CHA")
    phase: Literal["P", "S"]
    time: Time
    residual_s: float = Field(description="Measured minus predicted.")


class _Fit(BaseModel, frozen=True):
    misfit_s: float = Field(description="Root mean square of the time residuals, outliers aside.")
    station_count: int = Field(description="How many stations the answer rests on.")
    outliers: tuple[Outlier, ...] = Field(default=(), description="Stations left out for their timing.")


class Direction(_Fit, frozen=True):
    """Where a wave came from: on an array, or for a source too far outside a network to give a point."""

    back_azimuth_deg: float = Field(description="Toward the source, clockwise from north.")
    back_azimuth_error_deg: float = Field(description="Half the width of the 90% interval; 180 if unknown.")
    apparent_velocity_m_s: float = Field(description="Speed of the wavefront along the ground.")
    slowness_error_s_km: float = Field(
        description="Half the width of the 90% interval of the slowness, 1000 / apparent_velocity_m_s."
    )


class Location(_Fit, frozen=True):
    """The epicentre, at the centre of an ellipse that holds the truth nine times in ten."""

    latitude: float | None = Field(default=None, description="Degrees, unless the inventory has x and y.")
    longitude: float | None = Field(default=None, description="Degrees, unless the inventory has x and y.")
    x_km: float | None = Field(default=None, description="East, only if the inventory has x and y.")
    y_km: float | None = Field(default=None, description="North, only if the inventory has x and y.")
    semi_major_km: float = Field(description="Of the 90% ellipse.")
    semi_minor_km: float = Field(description="Of the 90% ellipse.")
    major_azimuth_deg: float = Field(description="Of the ellipse's long axis, clockwise from north.")
    depth_km: float | None = Field(default=None, description="Below sea level; only where it is constrained.")
    depth_error_km: float | None = Field(default=None, description="Half the width of its 90% interval.")
    time: Time | None = Field(default=None, description="Origin time; tremor has none.")
    velocity_m_s: float = Field(description="The wave speed that fitted: P with onsets, S with envelopes.")
    method: Literal["onsets", "envelopes"] = Field(description="What the delays were measured on.")
    arrivals: tuple[Arrival, ...] = Field(default=(), description="The onsets used; none with envelopes.")
    reference: str | None = Field(
        default=None,
        description="Only if it is taken from the family: the id of the member that was located. "
        "The ellipse, misfit and station count are that member's, and there are no arrivals.",
    )
