"""The parts of a message that say how large an alarm was."""

from typing import Literal

from pydantic import BaseModel, Field

Unit = Literal["m/s", "Pa", "counts"]


class Amplitude(BaseModel, frozen=True):
    """The median over the stations of their peak in the detector's band, so far."""

    value: float = Field(description="Zero to peak.")
    unit: Unit = Field(description="`counts` where the inventory has no responses.")


class Magnitude(BaseModel, frozen=True):
    """Local magnitude, from simulated Wood-Anderson amplitudes."""

    value: float = Field(description="The median over the stations.")
    type: Literal["ML"] = Field(default="ML")
    uncertainty: float = Field(description="One standard deviation, from the scatter and the location.")
    station_count: int = Field(description="How many stations it rests on.")
    reference: str | None = Field(
        default=None, description="Only if it is from amplitude ratios: the id of the member compared with."
    )


def significant(value: float, digits: int = 3) -> float:
    return float(f"{value:.{digits}g}")
