"""What a replay is asked to do."""

import logging
import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from tremord.config.loading import load_config
from tremord.config.models import DetectorConfig
from tremord.core.errors import UserError
from tremord.core.faults import FaultLog
from tremord.core.streams import Selection
from tremord.detection.plan import make_plan
from tremord.outputs import phrases
from tremord.sources.channels import choose_streams, is_pressure
from tremord.sources.recordings import open_recordings
from tremord.sources.span import Recordings, Span
from tremord.stations.inventory import Inventory, load_inventory

_log = logging.getLogger("tremord")
_MAX_NAMED_STREAMS = 3


@dataclass(frozen=True)
class Request:
    """The recordings that the user named."""

    sources: Sequence[str]
    start_ns: int | None
    end_ns: int | None
    faults: FaultLog
    """Of the files or the data centre. Each detector counts those of its own data."""

    def open(self, selection: Selection) -> Recordings:
        return open_recordings(self.sources, selection, self.faults, self.start_ns, self.end_ns)


@dataclass(frozen=True)
class Job:
    request: Request
    detectors: Sequence[DetectorConfig]
    recordings: Recordings
    """Of every stream that some detector uses."""
    inventory: Inventory | None = None
    inventory_path: Path | None = None

    def spans(self) -> dict[str, list[Span]]:
        """By detector."""
        spans = self.recordings.spans()
        selections = {detector.name: Selection.of(detector) for detector in self.detectors}
        return {name: [span for span in spans if span.stream in own] for name, own in selections.items()}


def rates_of(spans: Sequence[Span]) -> dict[str, float]:
    return {span.stream: span.rate_hz for span in spans}


def configured_job(request: Request, config_path: Path, only: Sequence[str] = ()) -> Job:
    """`only` names some of the config's detectors; if it is empty, all of them run."""
    config = load_config(config_path)
    names = [detector.name for detector in config.detector]
    for name in only:
        if name not in names:
            raise UserError(f"{config_path} has no detector named {name!r}; it has {', '.join(names)}")
    detectors = [detector for detector in config.detector if detector.name in (only or names)]
    inventory = load_inventory(config.inventory) if config.inventory else None
    recordings = request.open(Selection.of(*detectors))
    return Job(request, detectors, recordings, inventory, config.inventory)


def default_job(request: Request) -> Job:
    """One earthquake detector, on the channels that `tremord init` would choose."""
    for source in request.sources:
        if not os.path.exists(source):
            raise UserError(
                f"{source}: no such file or folder. If it is an FDSN data centre, "
                "add --config, whose detectors say which streams to fetch"
            )
    recordings = request.open(Selection(["*.*.*.*"]))
    rates_hz = rates_of(recordings.spans())
    streams = choose_streams(rates_hz)
    detector = DetectorConfig(name="default", streams=tuple(streams))
    plan = make_plan(detector, {stream: rates_hz[stream] for stream in streams})
    _log.info(
        "No --config, so one earthquake detector runs on %d of the %s found (%s%s), at %g–%g Hz, taking a "
        "signal to cross the stations within %g s. `tremord init` prints a config to adjust%s.",
        len(streams),
        phrases.counted(len(rates_hz), "channel"),
        ", ".join(streams[:_MAX_NAMED_STREAMS]),
        ", ..." if len(streams) > _MAX_NAMED_STREAMS else "",
        *plan.band_hz,
        round(plan.max_delay / plan.rate_hz, 1),
        "; for pressure sensors, the array preset does better" if all(map(is_pressure, streams)) else "",
    )
    return Job(
        request, [detector], request.open(Selection(streams)) if len(streams) < len(rates_hz) else recordings
    )
