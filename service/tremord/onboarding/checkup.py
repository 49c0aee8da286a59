"""Tries everything that a config relies on, and says how to mend what fails."""

import asyncio
import difflib
import errno
import os
import socket
import time
from collections.abc import AsyncIterator, Iterator, Mapping
from typing import Literal, NamedTuple

from tremord.config.models import Config, DetectorConfig, SeedLinkConfig, split_address
from tremord.core.errors import UserError
from tremord.core.streams import Selection, station_of
from tremord.core.times import NS_PER_S, iso, to_datetime, to_ns
from tremord.detection.families.library import Sampling
from tremord.detection.plan import make_plan, site_of
from tremord.onboarding.survey import WAIT_S, Seen, greet, sample, typical_ns
from tremord.outputs.mqtt import probe_broker
from tremord.pipeline.inheritance import check_fit, load_taught
from tremord.sources.seedlink.connection import LinkError
from tremord.sources.seedlink.progress import FAR_NS
from tremord.stations.inventory import load_inventory


class Finding(NamedTuple):
    verdict: Literal["ok", "warning", "FAILED"]
    subject: str
    detail: str


class _Server(NamedTuple):
    findings: list[Finding]
    streams: Mapping[str, Seen]
    listed: list[str]


async def examine(config: Config, *, send_test_alarm: bool) -> AsyncIterator[Finding]:
    """Leaves `state_dir` as it is, so it is safe beside a running daemon."""
    if config.seedlink:
        yield _state_dir(config)
        yield _http(config)
    else:
        yield Finding("warning", "servers", "there is no [[seedlink]], so this config is only for `replay`")
    selection = Selection.of(*config.detector)
    patience_s = min(detector.max_wait_s for detector in config.detector)
    servers = await asyncio.gather(*(_server(each, selection, patience_s) for each in config.seedlink))
    for server in servers:
        for finding in server.findings:
            yield finding
    everywhere = (pair for server in servers for pair in server.streams.items())
    streams = dict(sorted(everywhere, key=lambda pair: pair[1].record_s is not None))
    listed = sorted({stream for server in servers for stream in server.listed})
    if any(server.findings[0].verdict == "ok" for server in servers):
        for detector in config.detector:
            for finding in _detector(detector, streams, listed):
                yield finding
    for detector in config.detector:
        for finding in _families(detector, streams):
            yield finding
    if config.inventory:
        yield _inventory(config, streams)
    yield await _broker(config, send_test_alarm)


def _state_dir(config: Config) -> Finding:
    folder = config.state_dir
    nearest = next(path for path in (folder, *folder.parents) if os.path.exists(path))
    if nearest.is_dir() and os.access(nearest, os.W_OK | os.X_OK):
        return Finding("ok", "state_dir", f"{folder} {'is writable' if nearest == folder else 'can be made'}")
    return Finding(
        "FAILED", "state_dir", f"{nearest} is not a folder that this user may write to; choose another"
    )


def _http(config: Config) -> Finding:
    host, port = split_address(config.http.listen, 9480)
    try:
        socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET).close()
    except (OSError, TypeError) as error:
        if getattr(error, "errno", None) == errno.EADDRINUSE:
            return Finding(
                "warning", "http", f"{config.http.listen} is in use; unless by tremord, change http.listen"
            )
        return Finding(
            "FAILED", "http", f"cannot listen on {config.http.listen} ({error}); change http.listen"
        )
    return Finding("ok", "http", f"{config.http.listen} is free")


async def _server(config: SeedLinkConfig, selection: Selection, patience_s: float) -> _Server:
    subject = f"server {config.address}"
    try:
        listing = await greet(config, selection)
    except LinkError as error:
        return _Server([Finding("FAILED", subject, str(error))], {}, [])
    heard = await sample(config, selection, listing)
    findings = [Finding("ok", subject, listing.greeting)]
    findings += [Finding("warning", subject, complaint) for complaint in heard.complaints]
    if not heard.streams:
        findings.append(
            Finding("FAILED", subject, "has none of the detectors' streams; check the address and `streams`")
        )
        return _Server(findings, {}, list(listing.held or ()))
    present_ns = typical_ns(seen.newest_ns for seen in heard.streams.values())
    if present_ns < time.time_ns() - FAR_NS:
        newest = f"its newest data is from {iso(to_datetime(present_ns))}"
        if config.start is None:
            findings.append(Finding("warning", subject, f"{newest}; if it plays a recording, set `start`"))
        elif to_ns(config.start) > present_ns + FAR_NS:
            findings.append(
                Finding("warning", subject, f"{newest}, so nothing comes until it reaches `start`")
            )
    findings += [_stream(name, seen, present_ns, patience_s) for name, seen in sorted(heard.streams.items())]
    return _Server(findings, heard.streams, list(listing.held or ()))


def _stream(name: str, seen: Seen, present_ns: int, patience_s: float) -> Finding:
    latency = f"latency {_duration((time.time_ns() - seen.newest_ns) / NS_PER_S)}"
    behind_s = (present_ns - seen.newest_ns) / NS_PER_S
    if behind_s < -FAR_NS / NS_PER_S:
        return Finding(
            "warning", name, f"{_duration(-behind_s)} ahead of the others; check the station's clock"
        )
    if seen.record_s is None:
        return Finding(
            "warning", name, f"{latency}, and nothing came in {WAIT_S:g} s; check the station's link"
        )
    detail = f"{seen.rate_hz:g} Hz, {latency}"
    if behind_s > seen.record_s + patience_s:
        fix = "check its link and clock, or raise max_wait_s"
        return Finding("warning", name, f"{detail}, {_duration(behind_s)} behind the others; {fix}")
    return Finding("ok", name, detail)


def _duration(seconds: float) -> str:
    for unit, length_s in (("years", 365.25 * 86400), ("days", 86400), ("h", 3600), ("min", 60)):
        if abs(seconds) >= 2 * length_s:
            return f"{seconds / length_s:.1f} {unit}"
    return f"{seconds:.1f} s"


def _detector(config: DetectorConfig, streams: Mapping[str, Seen], listed: list[str]) -> Iterator[Finding]:
    subject = f"detector {config.name}"
    for pattern in config.streams:
        matching = Selection([pattern])
        if any(stream in matching for stream in streams):
            continue
        if any(stream in matching for stream in listed) or pattern in config.exclude:
            yield Finding("warning", subject, f"exclude takes out all that {pattern} matches")
        else:
            nearest = difflib.get_close_matches(pattern, listed, cutoff=0)
            hint = (
                f"; the nearest are {', '.join(nearest)}"
                if nearest
                else "; `tremord init ADDRESS` shows what is there"
            )
            yield Finding("FAILED", subject, f"no server has a stream that matches {pattern}{hint}")
    for pattern in config.exclude if listed else ():
        matching = Selection([pattern])
        if not any(stream in matching for stream in listed):
            yield Finding("warning", subject, f"exclude has {pattern}, which matches no listed stream")
    selection = Selection.of(config)
    own = {name: seen for name, seen in streams.items() if name in selection}
    rates_hz = {name: seen.rate_hz for name, seen in own.items() if seen.record_s is not None}
    if not rates_hz:
        fix = "check the stations' links" if own else "check `streams` and `exclude`"
        yield Finding("FAILED", subject, f"none of its streams is delivering; {fix}")
        return
    try:
        plan = make_plan(config, rates_hz)
    except UserError as error:
        yield Finding("FAILED", subject, str(error).removeprefix(f"{subject}: "))
        return
    sites = len(set(map(site_of(config), rates_hz)))
    if sites < plan.min_stations:
        fix = "add stations to `streams`" + (", or lower min_stations" if sites > 1 else "")
        yield Finding(
            "FAILED", subject, f"needs {plan.min_stations} stations and has {sites} delivering; {fix}"
        )
    else:
        band = f"{plan.band_hz[0]:g}–{plan.band_hz[1]:g} Hz"
        warmup_s = plan.warmup / plan.rate_hz
        yield Finding(
            "ok", subject, f"{len(rates_hz)} channels at {sites} sites, {band}, warms up in {warmup_s:.0f} s"
        )


def _families(config: DetectorConfig, streams: Mapping[str, Seen]) -> Iterator[Finding]:
    subject = f"detector {config.name}"
    selection = Selection.of(config)
    rates_hz = {name: seen.rate_hz for name, seen in streams.items() if name in selection and seen.record_s}
    try:
        if taught := load_taught(config):
            if rates_hz:
                check_fit(config, taught, Sampling.of(make_plan(config, rates_hz)))
            yield Finding("ok", subject, f"families: {len(taught.library.families)} in {config.families}")
    except UserError as error:
        yield Finding("FAILED", subject, str(error).removeprefix(f"{subject}: "))


def _inventory(config: Config, streams: Mapping[str, Seen]) -> Finding:
    assert config.inventory
    present_ns = typical_ns(seen.newest_ns for seen in streams.values()) if streams else None
    try:
        inventory = load_inventory(config.inventory)
    except UserError as error:
        return Finding("FAILED", "inventory", str(error))
    # One detector's stations may lie far from another's.
    owns = ([stream for stream in streams if stream in each] for each in map(Selection.of, config.detector))
    placed = {stream for own in owns for stream in inventory.sites(own, present_ns)}
    if missing := sorted({station_of(stream) for stream in streams if stream not in placed}):
        return Finding(
            "warning", "inventory", f"no coordinates for {', '.join(missing)}; add them, to locate with them"
        )
    return Finding("ok", "inventory", str(config.inventory))


async def _broker(config: Config, send_test_alarm: bool) -> Finding:
    if config.mqtt is None:
        if send_test_alarm:
            return Finding("FAILED", "broker", "there is none to send a test alarm to; add [mqtt]")
        return Finding("warning", "broker", "there is no [mqtt], so alarms are stored but not published")
    try:
        return Finding("ok", "broker", await probe_broker(config.mqtt, send_test_alarm=send_test_alarm))
    except UserError as error:
        return Finding("FAILED", "broker", str(error))
