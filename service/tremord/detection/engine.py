"""What a detection engine is given, and what it reports."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Literal, Protocol

import numpy as np
from numpy.typing import NDArray

from tremord.config.models import DetectorConfig
from tremord.core.state import State
from tremord.core.status import Mode
from tremord.core.times import NS_PER_S
from tremord.timeline.frames import Frames

if TYPE_CHECKING:
    from tremord.detection.families.library import Library


@dataclass(frozen=True, slots=True)
class Plan:
    """A detector's settings with every default filled in. Lengths are in samples of the common grid."""

    config: DetectorConfig
    band_hz: tuple[float, float]
    period_ns: int
    step: int
    window: int
    max_delay: int
    warmup: int
    guard: bool
    min_stations: int

    @property
    def rate_hz(self) -> float:
        return NS_PER_S / self.period_ns

    @property
    def step_s(self) -> float:
        return self.step / self.rate_hz


@dataclass(frozen=True, slots=True)
class Contribution:
    stream: str
    delay_s: float
    """After the earliest station."""
    weight: float
    """Its element of û."""


@dataclass(frozen=True, slots=True)
class Transition:
    """An alarm starts or ends."""

    state: Literal["start", "end"]
    time_ns: int
    """The newest data that the decision read."""
    onset_ns: int
    statistic: float
    threshold: float
    stations: tuple[Contribution, ...]
    noise_rate_per_day: float
    """How often noise alone reaches this statistic, or at the end, this peak."""
    end_ns: int | None = None
    peak: float | None = None
    is_handover: bool = False
    """An end because a larger alarm takes over, or the start of that one."""
    family: str | None = None
    common_source: bool | None = None
    """At an end: whether the stations' cross-spectra showed one source, if the detector measures them."""


@dataclass(frozen=True, slots=True)
class Trace:
    """The detector's course, one value a step; NaN while it is warming up or blind."""

    time_ns: NDArray[np.int64]
    """Of the data scored."""
    increment: NDArray[np.float32]
    statistic: NDArray[np.float32]
    threshold: NDArray[np.float32]

    @staticmethod
    def blank(time_ns: NDArray[np.int64]) -> "Trace":
        return Trace(time_ns, *np.full((3, len(time_ns)), np.nan, np.float32))

    def erase(self) -> None:
        for values in (self.increment, self.statistic, self.threshold):
            values[:] = np.nan

    def __getitem__(self, steps: slice | NDArray[np.bool_]) -> "Trace":
        """A slice shares its memory, so that filling the part fills the whole."""
        return Trace(self.time_ns[steps], self.increment[steps], self.statistic[steps], self.threshold[steps])

    @staticmethod
    def joined(traces: Sequence["Trace"]) -> "Trace":
        nothing = np.zeros(0, np.float32)
        return Trace(
            np.concatenate([nothing.astype(np.int64), *(trace.time_ns for trace in traces)]),
            np.concatenate([nothing, *(trace.increment for trace in traces)]),
            np.concatenate([nothing, *(trace.statistic for trace in traces)]),
            np.concatenate([nothing, *(trace.threshold for trace in traces)]),
        )

    def between(self, start_ns: int, end_ns: int) -> "Trace":
        return self[(self.time_ns >= start_ns) & (self.time_ns < end_ns)]


@dataclass(frozen=True, slots=True)
class Reading:
    """Where an engine stands now."""

    mode: Mode = "warming_up"
    warmup_fraction: float = 0.0
    statistic: float = 0.0
    threshold: float | None = None
    stations: tuple[Contribution, ...] = field(default=())
    """Those in use at the last step."""


class Engine(Protocol):
    """Built from a Plan. No I/O and no clock; how the frames are cut changes no result."""

    library: "Library | None"
    """The learned families, which `snapshot` leaves out. Fill it before the first frames."""

    def process(self, frames: Frames) -> tuple[list[Transition], Trace]: ...

    def interrupt(self) -> list[Transition]:
        """Ends the open alarm, if there is one, because no more data is coming."""

    def reading(self) -> Reading: ...

    def snapshot(self) -> State: ...

    def restore(self, state: State) -> None:
        """Raises UnfitStateError for what other code or settings have learned."""
