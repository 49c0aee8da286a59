"""The constants of the self-calibrating presets. Benchmarks switch stages off by changing them."""

from dataclasses import dataclass
from typing import Literal

WHOLE, LOW, HIGH = (0.0, 1.0), (0.0, 0.4), (0.5, 1.0)


@dataclass(frozen=True, slots=True)
class Lane:
    """One CUSUM of the bank."""

    band: tuple[float, float]
    """As parts of `band_hz`."""
    window: float
    """As a part of `window_s`."""
    delay: float
    """As a part of `max_delay_s`. The stations that see a weak event best are seldom that far apart."""
    passing: float
    """The share of the time that noise is above the drift. A low drift gathers a long, weak signal."""
    coda: float = 0.0
    """Energy is measured against the noise plus this many times the excess just before it."""
    drift: float = 1.0
    """Raises the drift by this many times its distance from the median."""
    share: float = 1.0
    """Of the false alarms, against the other lanes."""
    unanimous: bool = False
    """Weighs all stations equally, and lets a quiet one speak against a signal. Otherwise û is estimated."""


@dataclass(frozen=True, slots=True)
class Recipe:
    """Times are in steps, so that they scale with the bandwidth."""

    kind: Literal["energy", "coherence"]
    lanes: tuple[Lane, ...]
    epoch_steps: int
    """How often the noise models and the threshold are brought up to date."""
    memory_steps: int
    """How long they remember."""
    hold_windows: float
    """An alarm outlasts its last evidence by this much of `window_s`."""
    version: int = 1
    share: float = 1.0
    """Of the false alarms, against the other scorers."""
    caution_steps: int = 500
    """The threshold is raised by about this over the steps of noise seen so far."""
    tail_margin: float = 1.1
    """How much more slowly real noise's rare peaks fall off than an exponential through the slides'."""
    splits_events: bool = False
    """Ends an alarm as soon as the shortest window that saw it has gone quiet."""
    whitens: bool = True
    discounts_gusts: bool = True
    """For waveforms: a sensor weighs less while it is noisier than usual."""
    shrinkage: float = 0.1
    """Draws û toward equal weights: 0 leaves the estimate as it is, and 1 ignores it."""
    level_steps: float = 120
    """The time constant of a channel's noise level."""

    # These apply to energy alone.
    holds_levels: bool = False
    """Keeps a long signal from being taken for noise."""
    learns_surprise: bool = True
    """Otherwise all stations share one fixed, wide distribution, which weak tremor cannot spoil."""
    floor_nats: float = 1.0
    """A station adds only what its surprise exceeds this by, over what the delay search alone brings."""


EARTHQUAKE = Recipe(
    kind="energy",
    lanes=(
        Lane(WHOLE, 1 / 16, 1.0, 0.01, coda=2),
        Lane(WHOLE, 1 / 8, 0.15, 0.003, coda=2, share=3),
        Lane(LOW, 1 / 8, 0.15, 0.003, coda=2, share=3),
        Lane(HIGH, 1 / 8, 0.15, 0.003, coda=2),
        Lane(WHOLE, 1 / 4, 0.6, 0.005, coda=2, share=0.5),
        # For large, emergent signals, which the coda rule would hide.
        Lane(WHOLE, 1, 1.0, 0.005, drift=2.0, share=0.01),
        Lane(WHOLE, 1 / 8, 1.0, 0.02, coda=2, share=1.5, unanimous=True),
        Lane(WHOLE, 1 / 2, 0.5, 0.02, coda=2, share=0.5, unanimous=True),
    ),
    epoch_steps=1024,
    memory_steps=32768,
    hold_windows=0.25,
    splits_events=True,
)
TREMOR = Recipe(
    kind="energy",
    lanes=(
        Lane(WHOLE, 1 / 8, 1.0, 0.04),
        Lane(WHOLE, 1 / 2, 1.0, 0.04),
        Lane(LOW, 1 / 2, 1.0, 0.04),
        Lane(HIGH, 1 / 2, 1.0, 0.04),
        Lane(WHOLE, 1 / 16, 0.0, 0.1, unanimous=True),
        Lane(LOW, 1 / 16, 0.0, 0.1, unanimous=True),
        Lane(HIGH, 1 / 16, 0.0, 0.1, unanimous=True),
        Lane(WHOLE, 1 / 4, 0.5, 0.05, unanimous=True),
    ),
    epoch_steps=32,
    memory_steps=16384,
    hold_windows=1.0,
    holds_levels=True,
    tail_margin=1.4,
    learns_surprise=False,
    caution_steps=3000,
)
ARRAY = Recipe(
    kind="coherence",
    lanes=(
        Lane(WHOLE, 1 / 6, 1.0, 0.005, share=0.2),
        Lane(WHOLE, 1, 1.0, 0.01),
        Lane((0.0, 0.5), 1, 1.0, 0.01, share=0.5),
        Lane(HIGH, 1, 1.0, 0.01),
    ),
    epoch_steps=256,
    memory_steps=8192,
    hold_windows=0.4,
    level_steps=3,
    shrinkage=0.8,
)
