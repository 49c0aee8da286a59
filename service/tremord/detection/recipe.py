"""The constants of the self-calibrating presets. Benchmarks switch stages off by changing them."""

from dataclasses import dataclass, replace


@dataclass(frozen=True, slots=True)
class Recipe:
    """Times are in steps, so that they scale with the bandwidth."""

    window_fractions: tuple[float, ...]
    """The bank's windows, as parts of the longest."""
    epoch_steps: int
    """How often the noise models and the threshold are brought up to date."""
    memory_steps: int
    """How long they remember."""
    hold_windows: float
    """An alarm outlasts its last evidence by this many of the longest window."""
    splits_events: bool = False
    """Ends an alarm as soon as the shortest window that saw it has gone quiet."""
    whitens: bool = True
    estimates_delays: bool = True
    shrinkage: float = 0.3
    """Draws the weights toward equal: 0 leaves the estimate as it is, and 1 ignores it."""

    # Energy.
    band_groups: tuple[tuple[float, float], ...] = ((0.0, 1.0), (0.0, 0.4), (0.5, 1.0))
    """Parts of the band that get lanes of their own."""
    level_steps: int = 100
    """The time constant of a sub-band's noise level."""
    level_steps_in_alarm: int = 100
    coda_factor: float = 1.5
    """Energy counts only above this many times the excess just before it. 0 turns that off."""
    learns_surprise: bool = True
    floor_nats: float = 1.0
    """A station adds only what its surprise exceeds this by, over what the delay search alone brings."""
    lead_nats: float = 3.0
    """The strongest station counts for at most this much more than the second."""
    delay_cost_nats: float = 1.0
    """For a delay at either end of the allowed range."""

    # Coherence.
    gain_steps: int = 1
    """The time constant of the gain control."""


_EARTHQUAKE = Recipe(
    window_fractions=(1 / 16, 1 / 4, 1),
    epoch_steps=512,
    memory_steps=32768,
    hold_windows=0.25,
    splits_events=True,
)
RECIPES = {
    "earthquake": _EARTHQUAKE,
    "tremor": replace(
        _EARTHQUAKE,
        window_fractions=(1 / 4, 1),
        epoch_steps=32,
        memory_steps=16384,
        hold_windows=1.0,
        splits_events=False,
        level_steps=200,
        level_steps_in_alarm=8000,
        coda_factor=0.0,
    ),
    "array": Recipe(
        window_fractions=(1 / 9, 1 / 3, 1), epoch_steps=256, memory_steps=8192, hold_windows=0.25
    ),
}
