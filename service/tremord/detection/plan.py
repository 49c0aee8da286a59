"""Fills in a detector's defaults from its preset, its band and the rates of its channels."""

import math
import statistics
from collections.abc import Callable, Mapping

from tremord.config.models import DetectorConfig
from tremord.config.models import Preset as PresetName
from tremord.core import limits
from tremord.core.errors import UserError
from tremord.core.times import NS_PER_S
from tremord.detection.engine import Plan
from tremord.detection.presets import PRESETS, Scale, preset_of
from tremord.timeline.frames import carries_band

_FLAT_PART_OF_RATE = 0.4
"""Digitisers' anti-alias filters are flat up to about this part of the sampling rate."""
_SHORTEST_WARMUP_S = 30
_LONGEST_WARMUP_S = 300
_PUBLISHED_WARMUP_S = 500
_PUBLISHED_WINDOW_SAMPLES = 200
_COMPANION_RATE_RATIO = 5.5
"""A channel this much slower than the usual one is a long-period companion; 20 Hz beside 100 Hz is not."""


def default_band_hz(preset: PresetName, rate_hz: float) -> tuple[float, float]:
    """The preset's usual band, lowered to where a channel of this rate is still flat."""
    low_hz, high_hz = PRESETS[preset].band_hz
    high_hz = min(high_hz, float(f"{_FLAT_PART_OF_RATE * rate_hz:.3g}"))
    return min(low_hz, high_hz / 4), high_hz


def site_of(config: DetectorConfig) -> Callable[[str], str]:
    """What counts once toward `min_stations`."""
    return preset_of(config).site_of


def lead_in_s(config: DetectorConfig) -> float:
    """Enough data, whatever the band, to be past the warm-up."""
    usual_s = _PUBLISHED_WARMUP_S if preset_of(config).is_published else _LONGEST_WARMUP_S
    return (config.warmup_s or usual_s) + 2 * _max_delay_s(config) + 30


def too_slow(stream: str, rate_hz: float, band_hz: tuple[float, float]) -> str:
    return (
        f"{stream} is sampled at {rate_hz:g} Hz, so it holds nothing above {rate_hz / 2:g} Hz, but the band "
        f"reaches {band_hz[1]:g} Hz; lower band_hz or leave the channel out of streams"
    )


def make_plan(config: DetectorConfig, rates_hz: Mapping[str, float]) -> Plan:
    """`rates_hz` holds each channel that is there at the start."""
    if config.band_hz is None:
        rates_hz = _without_slow_companions(rates_hz, site_of(config))
    slowest = min(rates_hz, key=lambda stream: (rates_hz[stream], stream))
    band_hz = config.band_hz or default_band_hz(config.preset, rates_hz[slowest])
    if not carries_band(rates_hz[slowest], band_hz):
        raise UserError(f"detector {config.name}: {too_slow(slowest, rates_hz[slowest], band_hz)}")

    scale = preset_of(config).scale
    if scale is None:
        rate_hz = float(f"{rates_hz[slowest]:.4g}")
        usual_step = 1.0
        warmup_s = float(_PUBLISHED_WARMUP_S)
    else:
        rate_hz = scale.samples_per_cycle * band_hz[1]
        usual_step_s = scale.step_bandwidths / (band_hz[1] - band_hz[0])
        warmup_s = min(max(scale.warmup_steps * usual_step_s, _SHORTEST_WARMUP_S), _LONGEST_WARMUP_S)
        usual_step = _usual_step(config, scale, usual_step_s, warmup_s, rate_hz)
    step = max(round(config.step_s * rate_hz if config.step_s else usual_step), 1)
    usual_window = scale.window_steps * step if scale else _PUBLISHED_WINDOW_SAMPLES
    sites = len(set(map(site_of(config), rates_hz)))
    plan = Plan(
        config=config,
        band_hz=band_hz,
        period_ns=round(NS_PER_S / rate_hz),
        step=step,
        window=round(config.window_s * rate_hz) if config.window_s else usual_window,
        max_delay=math.ceil(_max_delay_s(config) * rate_hz - 1e-6),
        warmup=round((config.warmup_s or warmup_s) * rate_hz),
        guard=preset_of(config).is_published and config.guard is not False,
        min_stations=config.min_stations or (2 if sites == 2 else 3),
    )
    _check_limits(plan, len(rates_hz))
    return plan


def _usual_step(config: DetectorConfig, scale: Scale, step_s: float, warmup_s: float, rate_hz: float) -> int:
    """In samples. It shrinks, as far as the preset allows, to fit the window, warm-up and limit."""
    most_s = min(config.window_s or math.inf, (config.warmup_s or warmup_s) / scale.least_warmup_steps)
    most = min(most_s * rate_hz, limits.MAX_STEP_SAMPLES)
    usual = round(step_s * rate_hz)
    return math.floor(most) if scale.shortest_step * usual <= most < usual else usual


def _without_slow_companions(rates_hz: Mapping[str, float], site: Callable[[str], str]) -> dict[str, float]:
    """A pattern such as ?HZ also matches long-period channels, which must not drag the default band down."""
    fastest_hz: dict[str, float] = {}
    for stream, rate_hz in rates_hz.items():
        fastest_hz[site(stream)] = max(rate_hz, fastest_hz.get(site(stream), 0))
    least_hz = statistics.median_low(fastest_hz.values()) / _COMPANION_RATE_RATIO
    return {stream: rate_hz for stream, rate_hz in rates_hz.items() if rate_hz >= least_hz}


def _max_delay_s(config: DetectorConfig) -> float:
    return preset_of(config).max_delay_s if config.max_delay_s is None else config.max_delay_s


def _check_limits(plan: Plan, channels: int) -> None:
    name = plan.config.name
    preset = preset_of(plan.config)
    if channels > limits.MAX_CHANNELS:
        raise UserError(
            f"detector {name}: streams matches {channels} channels and the limit is {limits.MAX_CHANNELS}; "
            "narrow the patterns or split them among several detectors"
        )
    most_delay = limits.MAX_DELAY_SAMPLES if preset.aligns_waveforms else limits.MAX_DELAY_STEPS * plan.step
    least_window = 2 if preset.is_published else plan.step
    least_warmup = preset.scale.least_warmup_steps * plan.step if preset.scale else 2 * plan.window
    for key, samples, least, most in (
        ("step_s", plan.step, 1 if preset.aligns_waveforms else 2, limits.MAX_STEP_SAMPLES),
        ("window_s", plan.window, least_window, limits.MAX_WINDOW_SAMPLES),
        ("max_delay_s", plan.max_delay, 0, most_delay),
        ("warmup_s", plan.warmup, least_warmup, limits.MAX_WARMUP_SAMPLES),
    ):
        if not least <= samples <= most:
            raise UserError(
                f"detector {name}: {key} is {samples / plan.rate_hz:g}, but with this band and preset it "
                f"must be from {least / plan.rate_hz:g} to {most / plan.rate_hz:g}; change {key} or band_hz"
            )
