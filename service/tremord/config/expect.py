"""The `expect` table of a detector."""

from typing import Annotated

from pydantic import Field, field_validator

from tremord.config.section import Positive, Section

Latitude = Annotated[float, Field(ge=-90, le=90)]
Longitude = Annotated[float, Field(ge=-180, le=180)]
Azimuth = Annotated[float, Field(ge=0, le=360)]


class ExpectConfig(Section):
    """Where a detector's alarms should come from. Others are marked, and still stored and published."""

    latitude: tuple[Latitude, Latitude] | None = Field(default=None, description="[south, north] in degrees.")
    longitude: tuple[Longitude, Longitude] | None = Field(
        default=None, description="[west, east] in degrees; [170, -170] crosses the date line."
    )
    back_azimuth_deg: tuple[Azimuth, Azimuth] | None = Field(
        default=None, description="[from, to], clockwise; [350, 10] crosses north."
    )
    apparent_velocity_m_s: tuple[Annotated[float, Field(ge=0)], Positive] | None = Field(
        default=None, description="[slowest, fastest]."
    )

    @field_validator("latitude", "apparent_velocity_m_s")
    @classmethod
    def _ascends(cls, bounds: tuple[float, float] | None) -> tuple[float, float] | None:
        if bounds and bounds[0] >= bounds[1]:
            raise ValueError("put the lower bound first")
        return bounds
