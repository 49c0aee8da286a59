"""Every preset: its defaults, and its list of scorers. No other file in `detection` asks for one by name."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

from tremord.config.models import DetectorConfig
from tremord.core.streams import sensor_of, station_of
from tremord.detection.recipe import HIGH, LOW, WHOLE, Events, Excursions, Growth, Lane, Recipe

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
    epoch_steps: int
    """How often the noise models and the threshold are brought up to date, once the detector is not young."""
    least_warmup_steps: int = 16
    shortest_step: float = 1.0
    """The step may shrink to this part, to fit a short window or warm-up."""


@dataclass(frozen=True, slots=True)
class Preset:
    band_hz: tuple[float, float]
    max_delay_s: float
    scale: Scale | None
    """None for the published detector, which decides at every sample of the data."""
    scorers: tuple[Recipe, ...]
    """They share one alarm logic and one false-alarm budget. The published detector has its own engine."""
    rule: Events | Excursions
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


# The lanes were tuned on the scenes of the sensitivity benchmark.
ENERGY = Recipe(
    kind="energy",
    lanes=(
        Lane(WHOLE, 1 / 8, 1.0, 0.003),
        Lane(WHOLE, 1 / 8, 1.0, 0.004, share=2, widespread=True),
        Lane(WHOLE, 1 / 8, 0.05, 0.003, share=0.3, widespread=True),
        Lane(WHOLE, 1 / 16, 0.15, 0.003),
        Lane(WHOLE, 1 / 16, 0.5, 0.003, widespread=True),
        Lane(LOW, 1 / 16, 0.15, 0.003, widespread=True),
        Lane(LOW, 1 / 8, 0.5, 0.003),
        Lane(HIGH, 1 / 16, 0.15, 0.003, share=0.5, widespread=True),
        Lane(HIGH, 1 / 8, 0.7, 0.003),
        Lane(WHOLE, 3 / 16, 1.0, 0.005),
        # For regional and emergent signals, whose own start the short lanes take for a coda.
        Lane(LOW, 1 / 2, 0.3, 0.005, share=0.3),
        Lane(WHOLE, 1, 0.6, 0.005, share=0.3),
    ),
)
TEMPLATES = Recipe(kind="templates", share=0.3)
SIGNATURES = Recipe(kind="signatures", share=0.2)
SUSTAINED = Recipe(
    kind="sustained",
    lanes=(
        *(Lane(band, 3 / 8, baseline="minutes", share=3) for band in (WHOLE, LOW, HIGH)),
        *(Lane(band, 3 / 8, widespread=True, share=2) for band in (WHOLE, LOW, HIGH)),
        *(Lane(band, window) for window in (3, 12) for band in (WHOLE, LOW, HIGH)),
        *(Lane(WHOLE, window, narrow=True) for window in (3, 12)),
        *(Lane(WHOLE, 12, baseline="days", narrow=narrow, share=0.5) for narrow in (False, True)),
    ),
)
CROSS_SPECTRA = Recipe(kind="cross_spectra", lanes=(Lane(WHOLE, 6),), share=0.15)
COHERENCE = Recipe(
    kind="coherence",
    lanes=(
        Lane(WHOLE, 1 / 6, 1.0, 0.005, share=0.2),
        Lane(WHOLE, 1, 1.0, 0.01),
        Lane(LOW, 1, 1.0, 0.01, share=0.5),
        Lane(HIGH, 1, 1.0, 0.01),
    ),
    memory_steps=8192,
    level_steps=3,
    shrinkage=0.8,
)
BEAM = Recipe(kind="beam", lanes=(Lane(WHOLE, 2 / 7, 1.0),), share=0.0)

PRESETS = {
    "earthquake": Preset(
        band_hz=(2.0, 20.0),
        max_delay_s=3.0,
        scale=Scale(
            samples_per_cycle=2.5, step_bandwidths=3.75, window_steps=16, warmup_steps=500, epoch_steps=1024
        ),
        scorers=(ENERGY, TEMPLATES, SIGNATURES),
        rule=Events(hold_windows=0.5),
        aligns_waveforms=False,
        located_by=("onsets",),
    ),
    "tremor": Preset(
        band_hz=(1.5, 8.0),
        max_delay_s=10.0,
        scale=Scale(
            samples_per_cycle=2.5,
            step_bandwidths=30,
            window_steps=8,
            warmup_steps=128,
            epoch_steps=64,
            least_warmup_steps=4,
            shortest_step=0.2,
        ),
        scorers=(SUSTAINED, CROSS_SPECTRA),
        rule=Excursions(fall=0.5, hold_windows=2.0, growth=Growth(ratio=3, settle_steps=32, least=0.6)),
        aligns_waveforms=False,
        located_by=("envelopes",),
    ),
    "array": Preset(
        band_hz=(1.0, 5.0),
        max_delay_s=1.0,
        scale=Scale(
            samples_per_cycle=4.0, step_bandwidths=4.0, window_steps=14, warmup_steps=250, epoch_steps=256
        ),
        scorers=(COHERENCE, BEAM),
        rule=Excursions(fall=0.5, hold_windows=0.4, growth=Growth(ratio=6, settle_steps=8, least=1.0)),
        aligns_waveforms=True,
        located_by=("waveforms",),
    ),
    "paper": Preset(
        band_hz=(2.0, 20.0),
        max_delay_s=0.4,
        scale=None,
        scorers=(),
        rule=Excursions(fall=1.0, hold_windows=1.0),
        aligns_waveforms=True,
        located_by=("onsets", "envelopes"),
    ),
}


def preset_of(config: DetectorConfig) -> Preset:
    return PRESETS[config.preset]


def epoch_steps_of(config: DetectorConfig) -> int:
    """The longest epoch of a self-calibrating preset."""
    scale = preset_of(config).scale
    assert scale is not None
    return scale.epoch_steps
