"""The parts of a message that say where an alarm came from."""

from pydantic import BaseModel


class Direction(BaseModel, frozen=True):
    back_azimuth_deg: float
    apparent_velocity_m_s: float


class Location(BaseModel, frozen=True):
    latitude: float
    longitude: float
