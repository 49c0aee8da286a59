"""ObsPy traces as packets, and the coordinates in their headers."""

from collections import defaultdict
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from tremord.core.errors import UserError
from tremord.core.faults import FaultLog
from tremord.core.packet import Packet
from tremord.core.streams import station_of, stream_id
from tremord.stations.site import Entry, Height, geographic_site

if TYPE_CHECKING:
    import obspy

_SAC_UNDEFINED = -12345


def packets_of(stream: "obspy.Stream") -> list[Packet]:
    """One packet for each unmasked stretch of each trace. Text and traces with no rate are left out."""
    packets = []
    for name, trace in _named(stream):
        stats = trace.stats
        whole = Packet(name, stats.starttime.ns, float(stats.sampling_rate), _copy(np.ma.getdata(trace.data)))
        for stretch in np.ma.clump_unmasked(np.ma.asarray(trace.data)):  # type: ignore[no-untyped-call]
            start_ns = whole.time_ns(int(stretch.start))
            packets.append(Packet(name, start_ns, whole.rate_hz, whole.samples[stretch]))
    return packets


def positions_of(stream: "obspy.Stream", faults: FaultLog) -> list[Entry]:
    """From SAC and K-NET headers. Each holds from its trace's start, until a later one takes over."""
    entries = []
    for name, trace in _named(stream):
        header = trace.stats.get("sac") or trace.stats.get("knet") or {}
        latitude, longitude, elevation_m, depth_m = (
            _header_number(header, key) for key in ("stla", "stlo", "stel", "stdp")
        )
        if latitude is None or longitude is None:
            continue
        height = Height.listed(elevation_m, depth_m)
        try:
            site = geographic_site(latitude, longitude, height.buried_m)
        except UserError as error:
            faults.note("bad_position", station_of(name), f"its header's position is not used: {error}")
            continue
        network, station, location, _ = name.split(".")
        start_ns = trace.stats.starttime.ns
        entries.append(Entry(site, network, station, location, start_ns=start_ns, doubt=height.doubt))
    return entries


def _header_number(header: Any, key: str) -> float | None:
    value = header.get(key)
    # By way of text, which gives back the decimals that were rounded to single precision.
    return None if value is None or value == _SAC_UNDEFINED else float(str(value))


def _named(stream: "obspy.Stream") -> list[tuple[str, "obspy.Trace"]]:
    """The traces that hold a waveform, each with its stream id."""
    traces = [
        trace
        for trace in stream
        if trace.data.dtype.kind in "iuf" and len(trace.data) and trace.stats.sampling_rate > 0
    ]
    named = []
    for trace, number in zip(traces, _numbers_in_gather(traces), strict=True):
        stats = trace.stats
        codes = (stats.network, stats.station, stats.location, stats.channel)
        # miniSEED keeps its blank codes, as when it is read without ObsPy.
        if not "".join(codes[:3]).strip() and "mseed" not in stats:
            # WIN has only a number for each channel, which ObsPy takes for the channel code.
            is_win = stats.get("_format") == "WIN"
            codes = ("", stats.channel, "", "") if is_win else ("", f"{number:03}", "", stats.channel)
        try:
            named.append((stream_id(*codes), trace))
        except ValueError as error:
            raise UserError(f"{error}; use only letters, digits, - and _ in a trace's codes") from None
    return named


def _numbers_in_gather(traces: Sequence["obspy.Trace"]) -> list[int]:
    """The recorder's own, if they tell the traces apart; or else each one's place among those of its time."""
    recorded = [_recorded_number(trace.stats) for trace in traces]
    starts_ns = [trace.stats.starttime.ns for trace in traces]
    if all(recorded) and len(set(zip(recorded, starts_ns, strict=True))) == len(traces):
        return recorded
    numbers = []
    ends_ns: dict[str, list[int]] = defaultdict(list)
    for trace, start_ns in zip(traces, starts_ns, strict=True):
        stats = trace.stats
        taken_ns = ends_ns[trace.id]
        place = next((place for place, end_ns in enumerate(taken_ns) if end_ns < start_ns), len(taken_ns))
        taken_ns[place : place + 1] = [stats.endtime.ns]
        numbers.append(place + 1)
    return numbers


def _recorded_number(stats: Any) -> int:
    """0 if the header has none."""
    header = (stats.get("segy") or stats.get("su") or {}).get("trace_header")
    if header is not None:
        number = str(getattr(header, "trace_number_within_the_original_field_record", ""))
    else:
        number = str(stats.get("seg2", {}).get("CHANNEL_NUMBER", "")).strip()
    return int(number) if number.isdecimal() else 0


def _copy(samples: NDArray[Any]) -> NDArray[Any]:
    """In native byte order, as the narrowest of a packet's types that is sure to hold the values."""
    kind = next((kind for kind in (np.int32, np.float32) if np.can_cast(samples.dtype, kind)), np.float64)
    return np.array(samples, dtype=kind, order="C")
