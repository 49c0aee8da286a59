"""The commented config that `tremord init` prints."""

import asyncio
import json
import logging
import os
import time
from collections.abc import Sequence, Set
from pathlib import Path
from statistics import mean, median_low

from tremord.config.models import Preset, SeedLinkConfig
from tremord.core.errors import UserError
from tremord.core.faults import FaultLog
from tremord.core.streams import Selection, station_of
from tremord.core.times import NS_PER_S, to_datetime
from tremord.onboarding.advice import Advice, Network, advise
from tremord.onboarding.survey import greet, sample, typical_ns
from tremord.sources.channels import choose_streams, name_left_out
from tremord.sources.recordings import Span, header_inventory, open_recordings
from tremord.sources.seedlink.connection import LinkError
from tremord.sources.span import covered_ns
from tremord.stations.inventory import Inventory, load_inventory
from tremord.stations.site import aperture_m

_log = logging.getLogger(__name__)
_MOST_STATIONS = 150
_HOUR_NS = 3600 * NS_PER_S
_OUTPUTS = """\
# Without a broker, alarms are only stored and shown on the page.
# [mqtt]
# host = "127.0.0.1"
# port = 1883
# topic_prefix = "tremord"

# The live page, /metrics, /healthz and /readyz.
[http]
listen = "127.0.0.1:9480"
"""


def config_for_recordings(
    paths: Sequence[str], wanted: Selection, inventory_path: Path | None, presets: Sequence[Preset] = ()
) -> str:
    recordings = open_recordings(paths, wanted, FaultLog())
    spans = recordings.spans()
    # A stream starts with its longest span, not one that a wild clock has made, and has its slowest rate.
    longest = {span.stream: span for span in sorted(spans, key=lambda span: span.end_ns - span.start_ns)}
    rates_hz = {span.stream: span.rate_hz for span in sorted(spans, key=lambda span: -span.rate_hz)}
    chosen = choose_streams(rates_hz, spans)
    name_left_out(rates_hz, chosen)
    middles_ns = ((longest[stream].start_ns + longest[stream].end_ns) // 2 for stream in chosen)
    time_ns = median_low(middles_ns)
    if inventory_path:
        inventory: Inventory | None = load_inventory(inventory_path)
    else:
        inventory_path, inventory = _inventory_beside(Path(paths[0]), chosen, time_ns)
    across_m = _aperture_m(inventory or header_inventory(recordings), chosen, time_ns)
    advice = advise(Network(rates_hz, chosen, wanted, across_m, _duration_s(spans, chosen)), presets)
    start_ns = min(longest[stream].start_ns for stream in chosen)
    server = (
        "# To run the daemon, name a SeedLink server. `tremord feed` plays the recordings as this one.\n"
        f'# [[seedlink]]\n# address = "127.0.0.1:18000"\n# start = {_stamp(start_ns)}\n'
    )
    return _render("tremord replay --config THIS_FILE RECORDINGS", inventory_path, server, advice)


def config_for_server(
    config: SeedLinkConfig, wanted: Selection, inventory_path: Path | None, presets: Sequence[Preset] = ()
) -> str:
    try:
        listing = asyncio.run(greet(config, wanted))
    except LinkError as error:
        also = "" if ":" in config.address else " (and there is no such file or folder)"
        raise UserError(f"{config.address}: {error}{also}") from None
    held = {stream: each for stream, each in (listing.held or {}).items() if stream in wanted}
    if listing.held is not None:
        _require_some_but_not_all(config.address, {*map(station_of, held)}, {*map(station_of, listing.held)})
    elif listing.stations is not None:
        _require_some_but_not_all(config.address, listing.stations, set())
    heard = asyncio.run(sample(config, wanted, listing))
    for complaint in heard.complaints:
        _log.warning("%s: %s", config.address, complaint)
    if not heard.streams:
        raise UserError(f"{config.address} neither lists its streams nor sent any; name some with --stations")
    present_ns = typical_ns(seen.newest_ns for seen in heard.streams.values())
    alive = {
        name: seen for name, seen in heard.streams.items() if seen.newest_ns > present_ns - 24 * _HOUR_NS
    }
    # A dead stream gets no rate, so that it is neither chosen nor taken in by a wildcard.
    rates_hz = {name: seen.rate_hz if name in alive else 0 for name, seen in heard.streams.items()}
    chosen = choose_streams(rates_hz)
    name_left_out(rates_hz, chosen)
    across_m = _aperture_m(load_inventory(inventory_path) if inventory_path else None, chosen, present_ns)
    advice = advise(Network(rates_hz, chosen, wanted, across_m, None), presets)
    server = f"[[seedlink]]\naddress = {_toml(config.address)}\n"
    if held and present_ns < time.time_ns() - _HOUR_NS:
        starts_ns = [held[stream].start_ns for stream in chosen if stream in held] or [present_ns]
        start_ns = min(each for each in starts_ns if each > typical_ns(starts_ns) - _HOUR_NS)
        server += "# The server's data is from the past, so a first run begins where it does.\n"
        server += f"start = {_stamp(start_ns)}\n"
    return _render("tremord check THIS_FILE, then tremord run THIS_FILE", inventory_path, server, advice)


def _require_some_but_not_all(address: str, chosen: Set[str], listed: Set[str]) -> None:
    stations = sorted(chosen or listed)
    examples = ", ".join(stations[:8]) + (" and more" if len(stations) > 8 else "")
    if not chosen:
        there = f"it has {examples}" if stations else "leave it out to see what there is"
        raise UserError(f"{address} has no stream that --stations matches; {there}")
    if len(stations) > _MOST_STATIONS:
        networks = ", ".join(sorted({station.split(".")[0] for station in stations})[:40])
        raise UserError(
            f"{address} has {len(stations)} such stations, too many for one detector. Choose neighbours with "
            f"--stations, such as --stations '{stations[0][:-1]}*'. Its networks include {networks}"
        )


def _duration_s(spans: Sequence[Span], chosen: Sequence[str]) -> float:
    """For how long a station has data, on average."""
    by_station: dict[str, list[Span]] = {station_of(stream): [] for stream in chosen}
    for span in spans:
        if span.stream in chosen:
            by_station[station_of(span.stream)].append(span)
    return mean(covered_ns(own) / NS_PER_S for own in by_station.values())


def _inventory_beside(
    recordings: Path, streams: list[str], time_ns: int
) -> tuple[Path, Inventory] | tuple[None, None]:
    """In the recordings' folder or the one above it; StationXML before a CSV."""
    folder = Path(os.path.abspath(recordings if recordings.is_dir() else recordings.parent))
    for place in (folder, folder.parent):
        for path in (*sorted(place.glob("*.[xX][mM][lL]")), *sorted(place.glob("*.[cC][sS][vV]"))):
            is_named_so = path.stem.lower().startswith(("station", "inventory"))
            try:
                if is_named_so or (place == folder and path.suffix.lower() == ".xml"):
                    inventory = load_inventory(path)
                    if any(inventory.get(stream, time_ns) for stream in streams):
                        return path, inventory
            except UserError as error:
                if is_named_so:
                    _log.warning("going on without coordinates from %s", error)
    return None, None


def _aperture_m(inventory: Inventory | None, streams: list[str], time_ns: int) -> float | None:
    """None unless most of the streams have coordinates."""
    if inventory is None:
        return None
    sites = inventory.sites(streams, time_ns)
    inventory.name_missing(streams, time_ns)
    places = set(sites.values())
    return aperture_m(list(places)) if len(places) > 1 and 2 * len(sites) > len(streams) else None


def _stamp(time_ns: int) -> str:
    return f"{to_datetime(time_ns):%Y-%m-%dT%H:%M:%SZ}"


def _toml(value: object) -> str:
    if isinstance(value, tuple):
        items = [_toml(item) for item in value]
        return (
            f"[{', '.join(items)}]"
            if len(items) < 5
            else "[\n" + "".join(f"    {item},\n" for item in items) + "]"
        )
    return f"{value:g}" if isinstance(value, float) else json.dumps(value, ensure_ascii=False)


def _render(next_step: str, inventory_path: Path | None, server: str, advice: Sequence[Advice]) -> str:
    inventory = (
        f"inventory = {_toml(os.path.abspath(inventory_path))}"
        if inventory_path
        else '# inventory = "stations.xml"'
    )
    return (
        f"# Written by `tremord init`. Next: {next_step}\n\n"
        "# Holds the alarm journal and checkpoints. Relative paths start from this file's folder.\n"
        'state_dir = "state"\n'
        f"# StationXML or CSV. With coordinates, alarms say where they came from.\n{inventory}\n\n"
        f"{server}\n{_OUTPUTS}{''.join(map(_detector_table, advice))}"
    )


def _detector_table(advice: Advice) -> str:
    keys = (
        f"# {why}\n{key} = {_toml(getattr(advice.detector, key))}\n" for key, why in advice.reasons.items()
    )
    return "\n[[detector]]\n" + "".join(keys)
