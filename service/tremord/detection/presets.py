"""Every preset: its defaults, and its list of scorers. No other file asks for a preset by name."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

from tremord.config.models import DetectorConfig
from tremord.core.streams import sensor_of, station_of
from tremord.detection.recipe import ARRAY, EARTHQUAKE, TREMOR, Recipe

Measure = Literal["waveforms", "onsets", "envelopes"]


@dataclass(frozen=True, slots=True)
class Scale:
    """A grid whose times follow from the band, so that a step holds as much information in every band."""

    samples_per_cycle: float
    """At the top of the band. Waveforms are aligned to a whole sample, and need more than energy does."""
    step_bandwidths: float
    """The step in seconds, times the bandwidth in hertz."""
    window_steps: int
    warmup_steps: int


@dataclass(frozen=True, slots=True)
class Preset:
    band_hz: tuple[float, float]
    max_delay_s: float
    scale: Scale | None
    """None for the published detector, which decides at every sample of the data."""
    scorers: tuple[Recipe, ...]
    """They share one alarm logic and one false-alarm budget. The published detector has its own engine."""
    aligns_waveforms: bool
    located_by: tuple[Measure, ...]
    """What the delays behind a location are measured on, in the order in which to try."""

    @property
    def is_published(self) -> bool:
        return self.scale is None

    @property
    def site_of(self) -> Callable[[str], str]:
        """What counts once toward `min_stations`. An array's elements may share a station code."""
        return sensor_of if self.aligns_waveforms else station_of

    @property
    def uses_positions(self) -> bool:
        """Whether detection, and not only location, rests on the inventory."""
        return any(scorer.kind == "coherence" for scorer in self.scorers)


PRESETS = {
    "earthquake": Preset(
        band_hz=(2.0, 20.0),
        max_delay_s=3.0,
        scale=Scale(samples_per_cycle=2.5, step_bandwidths=3.75, window_steps=16, warmup_steps=500),
        scorers=(EARTHQUAKE,),
        aligns_waveforms=False,
        located_by=("onsets",),
    ),
    "tremor": Preset(
        band_hz=(1.5, 8.0),
        max_delay_s=10.0,
        scale=Scale(samples_per_cycle=2.5, step_bandwidths=7.5, window_steps=32, warmup_steps=500),
        scorers=(TREMOR,),
        aligns_waveforms=False,
        located_by=("envelopes",),
    ),
    "array": Preset(
        band_hz=(1.0, 5.0),
        max_delay_s=1.0,
        scale=Scale(samples_per_cycle=4.0, step_bandwidths=4.0, window_steps=14, warmup_steps=250),
        scorers=(ARRAY,),
        aligns_waveforms=True,
        located_by=("waveforms",),
    ),
    "paper": Preset(
        band_hz=(2.0, 20.0),
        max_delay_s=0.4,
        scale=None,
        scorers=(),
        aligns_waveforms=True,
        located_by=("onsets", "envelopes"),
    ),
}


def preset_of(config: DetectorConfig) -> Preset:
    return PRESETS[config.preset]
