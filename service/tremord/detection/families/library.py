"""The families that a detector knows. They name channels, not rows, so they outlast any other learning."""

import math
from dataclasses import asdict, dataclass

import numpy as np
from numpy.typing import NDArray

from tremord.core.limits import MAX_FAMILIES
from tremord.core.state import State, UnfitStateError
from tremord.core.times import NS_PER_S, S_PER_DAY, iso, to_datetime
from tremord.detection.engine import Plan

_VERSION = 1
_HALF_LIFE_DAYS = 30
MOST_REACH_STEPS = 160
"""No waveform or cell begins this long after the onset, as a match has to wait for the last of them."""


@dataclass(frozen=True, slots=True)
class Cell:
    """One part of an energy signature: where, when and in which lane the source stands out."""

    stream: str
    step: int
    """After the onset: the last step of the lane's window."""
    band: tuple[float, float]
    window_steps: int


@dataclass(slots=True)
class Template:
    """Whitened waveforms, one for each channel. A site's channels have unit energy together."""

    streams: list[str]
    first_steps: list[int]
    """After the onset, where each waveform begins."""
    weights: list[float]
    """Of each channel's site: its amplitude over its noise, with the strongest counted as the second."""
    waves: NDArray[np.float16]
    """[channel, sample], on the detector's grid."""
    stacked: int = 1
    """The events in it."""


@dataclass(slots=True)
class Family:
    id: str
    first_ns: int
    last_ns: int
    """The onsets of the event that founded it, and of its latest member."""
    members: int
    arrivals: dict[str, int]
    """For each site's stream, the steps after the onset."""
    signature: list[Cell]
    template: Template

    def merit(self, now_ns: int) -> float:
        """log₂ of its members, less one for each 30 days since the last."""
        return math.log2(self.members) - (now_ns - self.last_ns) / NS_PER_S / S_PER_DAY / _HALF_LIFE_DAYS


def family_id(onset_ns: int) -> str:
    return "F" + iso(to_datetime(onset_ns)).replace("-", "").replace(":", "")


@dataclass(frozen=True, slots=True)
class Sampling:
    """What families must share with the detector that uses them."""

    band_hz: tuple[float, float]
    period_ns: int
    step: int
    window_steps: int

    @staticmethod
    def of(plan: Plan) -> "Sampling":
        return Sampling(plan.band_hz, plan.period_ns, plan.step, plan.window // plan.step)


class Library:
    """When it is full, the family with the least `merit` makes room for a new one."""

    def __init__(self, sampling: Sampling) -> None:
        self.sampling = sampling
        self.families: list[Family] = []
        self.changes = 0
        """Rises whenever a family is added or its template changes."""

    def add(self, family: Family) -> None:
        if any(known.id == family.id for known in self.families):
            return
        if len(self.families) >= MAX_FAMILIES:
            merits = [known.merit(family.last_ns) for known in self.families]
            del self.families[merits.index(min(merits))]
        self.families.append(family)
        self.changes += 1

    def take(self, other: "Library") -> None:
        """Adds the families that it does not have yet. Raises UnfitStateError if they cannot be used."""
        if other.sampling != self.sampling:
            low_hz, high_hz = other.sampling.band_hz
            raise UnfitStateError(
                f"the families were learned at {low_hz:g} to {high_hz:g} Hz, with another band_hz, step_s or "
                "window_s than this detector has"
            )
        for family in other.families:
            self.add(family)

    def snapshot(self) -> State:
        families = [asdict(family) for family in self.families]
        return {"version": _VERSION, "sampling": asdict(self.sampling), "families": families}

    @staticmethod
    def restored(state: State) -> "Library":
        """Raises UnfitStateError for what `snapshot` did not write."""
        if state.get("version") != _VERSION:
            raise UnfitStateError(f"the families have format {state.get('version')}, not {_VERSION}")
        try:
            library = Library(
                Sampling(**state["sampling"] | {"band_hz": tuple(state["sampling"]["band_hz"])})
            )
            library.families = [_family(each, library.sampling) for each in state["families"]]
        except (LookupError, TypeError) as error:
            raise UnfitStateError(f"the families are incomplete ({error!r})") from None
        return library


def _family(state: State, sampling: Sampling) -> Family:
    template = Template(**state["template"] | {"waves": np.array(state["template"]["waves"], np.float16)})
    signature = [Cell(**cell | {"band": tuple(cell["band"])}) for cell in state["signature"]]
    fields: State = state | {"template": template, "signature": signature}
    family = Family(**fields)
    # Kernels check no bounds.
    channels = {len(template.streams), len(template.first_steps), len(template.weights)}
    steps = [*template.first_steps, *(cell.step for cell in signature), *family.arrivals.values()]
    is_whole = {template.waves.shape} == {
        (count, sampling.window_steps * sampling.step) for count in channels
    }
    if not is_whole or not all(-1 <= step < MOST_REACH_STEPS for step in steps):
        raise UnfitStateError(f"family {family.id} does not have the shape of one")
    return family
