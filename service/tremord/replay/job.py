"""What a replay is asked to do."""

import logging
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from tremord.config.loading import load_config
from tremord.config.models import DetectorConfig
from tremord.core.errors import UserError
from tremord.core.faults import FaultLog
from tremord.core.streams import Selection, is_pressure, some, station_of
from tremord.core.times import iso, to_datetime
from tremord.detection.plan import make_plan
from tremord.outputs import phrases
from tremord.pipeline.inheritance import load_taught
from tremord.sources.channels import choose_streams, name_left_out
from tremord.sources.recordings import header_inventory, open_recordings
from tremord.sources.span import LONG_GAP_NS, Recordings, Span
from tremord.stations.inventory import Inventory, load_inventory
from tremord.store.families import SavedFamilies

_log = logging.getLogger("tremord")
_MAX_NAMED_STREAMS = 3
_MOST_NAMED = 30


@dataclass(frozen=True)
class Request:
    """The recordings that the user named."""

    sources: Sequence[str]
    start_ns: int | None
    end_ns: int | None
    faults: FaultLog
    """Of the files or the data centre. Each detector counts those of its own data."""

    def open(self, selection: Selection, *, names_unselected: bool = False) -> Recordings:
        return open_recordings(
            self.sources,
            selection,
            self.faults,
            self.start_ns,
            self.end_ns,
            names_unselected=names_unselected,
        )


@dataclass(frozen=True)
class Job:
    request: Request
    detectors: Sequence[DetectorConfig]
    recordings: Recordings
    """Of every stream that some detector uses."""
    inventory: Inventory | None = None
    inventory_path: Path | None = None
    taught: Mapping[str, SavedFamilies] = field(default_factory=dict)
    """By detector, the families to begin with."""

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
    taught = {detector.name: saved for detector in detectors if (saved := load_taught(detector))}
    inventory = load_inventory(config.inventory) if config.inventory else None
    recordings = request.open(Selection.of(*detectors), names_unselected=True)
    inventory = inventory or header_inventory(recordings)
    _name_shortfalls(recordings.spans(), inventory)
    return Job(request, detectors, recordings, inventory, config.inventory, taught)


def _name_shortfalls(spans: Sequence[Span], inventory: Inventory | None) -> None:
    """A gap is noted when data comes again, which for a station that stops is never."""
    ends_ns = {station_of(span.stream): span.end_ns for span in sorted(spans, key=lambda span: span.end_ns)}
    # Not the very last, which one wrong clock could put years ahead.
    last_ns = sorted(ends_ns.values())[-2:][0]
    stopped = [
        f"{station} at {iso(to_datetime(end_ns))}"
        for station, end_ns in sorted(ends_ns.items())
        if end_ns < last_ns - LONG_GAP_NS
    ]
    if stopped:
        _log.warning("the selected channels of some stations stop early: %s", some(stopped, _MOST_NAMED))
    if inventory:
        inventory.name_missing({span.stream for span in spans}, last_ns - 1)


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
    streams = choose_streams(rates_hz, recordings.spans())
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
    if len(streams) < len(rates_hz):
        name_left_out(rates_hz, streams)
        recordings = request.open(Selection(streams))
    inventory = header_inventory(recordings)
    _name_shortfalls(recordings.spans(), inventory)
    return Job(request, [detector], recordings, inventory)
