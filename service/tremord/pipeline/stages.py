"""The stages that can be built only once the channels' rates are known."""

from collections.abc import Callable, Collection
from dataclasses import asdict, dataclass

from tremord.alarms.lifecycle import Lifecycle
from tremord.config.models import DetectorConfig
from tremord.core.state import State
from tremord.detection.assembly import make_engine
from tremord.detection.engine import Engine, Plan
from tremord.detection.plan import make_plan
from tremord.detection.presets import preset_of
from tremord.stations.inventory import Inventory
from tremord.timeline.frames import Grid, carries_band
from tremord.timeline.resampling import resampler_for
from tremord.timeline.timeline import Timeline

EngineFactory = Callable[[Plan, Inventory | None], Engine]

_LEARNING_KEYS = {"preset", "band_hz", "max_delay_s", "window_s", "step_s"}
_NEVER_LEARNING_KEYS = {
    "max_wait_s",
    "velocity_m_s",
    "expect",
    "streams",
    "exclude",
    "distance_law",
    "families",
}
_SPARE_GAP_STEPS = 64


@dataclass(frozen=True, slots=True)
class Stages:
    rates_hz: dict[str, float]
    positions: list[State]
    """The sensors' positions, where detection rests on them."""
    plan: Plan
    grid: Grid
    engine: Engine
    lifecycle: Lifecycle


def build_stages(
    config: DetectorConfig,
    inventory: Inventory | None,
    rates_hz: dict[str, float],
    timeline: Timeline,
    engine_for: EngineFactory = make_engine,
) -> Stages:
    plan = make_plan(config, rates_hz)
    # Enough of a gap is handed on to flush every window and delay.
    gap_steps = (2 * plan.window + 4 * plan.max_delay) // plan.step + _SPARE_GAP_STEPS
    reach_ns = max(
        resampler_for(rate_hz, plan.period_ns).reach_ns
        for rate_hz in rates_hz.values()
        if carries_band(rate_hz, plan.band_hz)
    )
    positions = _positions(config, inventory, rates_hz)
    return Stages(
        rates_hz=rates_hz,
        positions=positions,
        plan=plan,
        grid=Grid(plan.period_ns, plan.step, plan.band_hz, gap_steps),
        engine=engine_for(plan, inventory if positions else None),
        lifecycle=Lifecycle(plan, timeline, reach_ns),
    )


def _positions(config: DetectorConfig, inventory: Inventory | None, streams: Collection[str]) -> list[State]:
    """Those of an array's sensors, if all are known."""
    if inventory is None or not preset_of(config).uses_positions:
        return []
    sites = [site for stream in sorted(streams) if (site := inventory.get(stream))]
    return [asdict(site) for site in sites] if len(sites) == len(streams) else []


def learning_settings(config: DetectorConfig) -> State:
    """What a detector has learned holds only while these stay as they were."""
    keys = _LEARNING_KEYS
    if preset_of(config).is_published:
        # It learns once, in the warm-up, and nearly every setting has a part in that.
        keys = set(DetectorConfig.model_fields) - _NEVER_LEARNING_KEYS
    return config.model_dump(mode="json", include=keys, exclude_defaults=True)
