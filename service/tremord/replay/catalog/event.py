"""An event of the user's catalogue."""

from dataclasses import dataclass

from tremord.stations.site import Site


@dataclass(frozen=True, slots=True)
class Event:
    time_ns: int
    """The origin time, or an arrival time in a list that has no places."""
    epicentre: Site | None = None
    depth_km: float | None = None
    magnitude: float | None = None
    resolution_s: float = 0.0
    """How much later the true time may be: 1 if it was written in whole seconds, and 60 in whole minutes."""
