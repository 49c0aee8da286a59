"""What is still of use in a checkpoint from which a detector cannot carry on."""

from tremord.alarms.evidence import Evidence
from tremord.alarms.lifecycle import Lifecycle
from tremord.config.models import DetectorConfig
from tremord.core.faults import FaultLog
from tremord.core.state import State
from tremord.detection.plan import make_plan, site_of
from tremord.timeline.frames import Grid
from tremord.timeline.timeline import Timeline


def open_evidence(config: DetectorConfig, snapshot: State) -> Evidence | None:
    """The samples behind the alarm that was open. They are raw, so they hold whatever the settings."""
    if "rates_hz" not in snapshot:
        return None
    plan = make_plan(config, snapshot["rates_hz"])
    timeline = Timeline(site_of(config), FaultLog())
    timeline.restore(Grid(plan.period_ns, plan.step, plan.band_hz, 0), snapshot["timeline"])
    lifecycle = Lifecycle(plan, timeline, reach_ns=0)
    lifecycle.restore(snapshot["lifecycle"])
    return lifecycle.evidence_so_far()
