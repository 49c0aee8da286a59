"""Fills in a detector's defaults from its preset, its band and the rates of its channels."""

import math
import statistics
from collections.abc import Callable, Mapping

from tremord.config.models import DetectorConfig, Preset
from tremord.core import limits
from tremord.core.errors import UserError
from tremord.core.streams import sensor_of, station_of
from tremord.core.times import NS_PER_S
from tremord.detection.engine import Plan
from tremord.timeline.frames import carries_band

_USUAL_BAND_HZ = {"earthquake": (2.0, 20.0), "tremor": (1.5, 8.0), "array": (1.0, 5.0), "paper": (2.0, 20.0)}
_USUAL_DELAY_S = {"earthquake": 3.0, "tremor": 10.0, "array": 1.0, "paper": 0.4}
_SAMPLES_PER_CYCLE = {"earthquake": 2.5, "tremor": 2.5, "array": 4.0}
"""At the top of the band. Waveforms are aligned to a whole sample, so they need a finer grid than energy."""
_STEP_BANDWIDTHS = {"earthquake": 3.75, "tremor": 7.5, "array": 4.0}
"""Step times bandwidth: a step holds the same amount of information in every band."""
_WINDOW_STEPS = {"earthquake": 16, "tremor": 32, "array": 14}
_WARMUP_STEPS = {"earthquake": 500, "tremor": 500, "array": 250}


def default_band_hz(preset: Preset, rate_hz: float) -> tuple[float, float]:
    """The preset's usual band, lowered to where a channel of this rate is still flat."""
    low_hz, high_hz = _USUAL_BAND_HZ[preset]
    high_hz = min(high_hz, float(f"{0.4 * rate_hz:.3g}"))
    return min(low_hz, high_hz / 4), high_hz


def site_of(config: DetectorConfig) -> Callable[[str], str]:
    """What counts once toward `min_stations`. An array's elements may share a station code."""
    return sensor_of if config.preset in ("array", "paper") else station_of


def lead_in_s(config: DetectorConfig) -> float:
    """Enough data, whatever the band, to be past the warm-up."""
    return (config.warmup_s or (500 if config.preset == "paper" else 300)) + 2 * _max_delay_s(config) + 30


def too_slow(stream: str, rate_hz: float, band_hz: tuple[float, float]) -> str:
    return (
        f"{stream} is sampled at {rate_hz:g} Hz, so it holds nothing above {rate_hz / 2:g} Hz, but the band "
        f"reaches {band_hz[1]:g} Hz; lower band_hz or leave the channel out of streams"
    )


def make_plan(config: DetectorConfig, rates_hz: Mapping[str, float]) -> Plan:
    """`rates_hz` holds each channel that is there at the start."""
    preset = config.preset
    if config.band_hz is None:
        rates_hz = _without_slow_companions(rates_hz, site_of(config))
    slowest = min(rates_hz, key=lambda stream: (rates_hz[stream], stream))
    band_hz = config.band_hz or default_band_hz(preset, rates_hz[slowest])
    if not carries_band(rates_hz[slowest], band_hz):
        raise UserError(f"detector {config.name}: {too_slow(slowest, rates_hz[slowest], band_hz)}")

    if preset == "paper":
        rate_hz = float(f"{rates_hz[slowest]:.4g}")
        usual_step, warmup_s = 1.0, 500.0
    else:
        rate_hz = _SAMPLES_PER_CYCLE[preset] * band_hz[1]
        usual_step_s = _STEP_BANDWIDTHS[preset] / (band_hz[1] - band_hz[0])
        usual_step, warmup_s = usual_step_s * rate_hz, min(max(_WARMUP_STEPS[preset] * usual_step_s, 30), 300)
    step = max(round(config.step_s * rate_hz if config.step_s else usual_step), 1)
    usual_window = 200 if preset == "paper" else _WINDOW_STEPS[preset] * step
    sites = len(set(map(site_of(config), rates_hz)))
    plan = Plan(
        config=config,
        band_hz=band_hz,
        period_ns=round(NS_PER_S / rate_hz),
        step=step,
        window=round(config.window_s * rate_hz) if config.window_s else usual_window,
        max_delay=math.ceil(_max_delay_s(config) * rate_hz - 1e-6),
        warmup=round((config.warmup_s or warmup_s) * rate_hz),
        guard=preset == "paper" and config.guard is not False,
        min_stations=config.min_stations or (2 if sites == 2 else 3),
    )
    _check_limits(plan, len(rates_hz))
    return plan


def _without_slow_companions(rates_hz: Mapping[str, float], site: Callable[[str], str]) -> dict[str, float]:
    """A pattern such as ?HZ also matches long-period channels, which must not drag the default band down."""
    fastest_hz: dict[str, float] = {}
    for stream, rate_hz in rates_hz.items():
        fastest_hz[site(stream)] = max(rate_hz, fastest_hz.get(site(stream), 0))
    least_hz = statistics.median_low(fastest_hz.values()) / 5.5
    return {stream: rate_hz for stream, rate_hz in rates_hz.items() if rate_hz >= least_hz}


def _max_delay_s(config: DetectorConfig) -> float:
    return _USUAL_DELAY_S[config.preset] if config.max_delay_s is None else config.max_delay_s


def _check_limits(plan: Plan, channels: int) -> None:
    name, preset = plan.config.name, plan.config.preset
    if channels > limits.MAX_CHANNELS:
        raise UserError(
            f"detector {name}: streams matches {channels} channels and the limit is {limits.MAX_CHANNELS}; "
            "narrow the patterns or split them among several detectors"
        )
    aligns_waveforms = preset in ("array", "paper")
    most_delay = limits.MAX_DELAY_SAMPLES if aligns_waveforms else limits.MAX_DELAY_STEPS * plan.step
    least_window, least_warmup = (2, 2 * plan.window) if preset == "paper" else (plan.step, 16 * plan.step)
    for key, samples, least, most in (
        ("step_s", plan.step, 1 if aligns_waveforms else 2, limits.MAX_STEP_SAMPLES),
        ("window_s", plan.window, least_window, limits.MAX_WINDOW_SAMPLES),
        ("max_delay_s", plan.max_delay, 0, most_delay),
        ("warmup_s", plan.warmup, least_warmup, limits.MAX_WARMUP_SAMPLES),
    ):
        if not least <= samples <= most:
            raise UserError(
                f"detector {name}: {key} is {samples / plan.rate_hz:g}, but with this band and preset it "
                f"must be from {least / plan.rate_hz:g} to {most / plan.rate_hz:g}; change {key} or band_hz"
            )
