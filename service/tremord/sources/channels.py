"""Which of a source's streams are worth watching, for a user who has not said."""

import logging
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence

from tremord.core.streams import (
    channel_of,
    instrument_code,
    is_pressure,
    sensor_of,
    some,
    split_channel,
    station_of,
)
from tremord.sources.span import Span, covered_ns

_log = logging.getLogger("tremord")
# SEED instrument codes, best first: seismometers, geophones, pressure sensors, accelerometers.
_INSTRUMENTS = "HLPDN"
_NOT_GROUND_MOTION = "CFIKOQRUW"
"""Calibration input, magnetic and electric fields, weather and water."""
_USEFUL_RATE_HZ = 100.0
_SEISMIC_RATE_HZ = 10.0
_SLOWEST_RATE_HZ = 1.0
_PATCHY_COMPLETENESS = 0.5
_PATCHY_SHARE = 0.1
"""An instrument is patchy if it recorded under half of its own time, or this share of its station's."""
_WORTHWHILE_SHARE = 0.01
"""A further instrument is taken if it fills this share of its station's time."""
_MOST_NAMED = 30
_USUAL_RATES_HZ = {
    "F": 1000,
    "G": 1000,
    "D": 250,
    "C": 250,
    "E": 100,
    "H": 100,
    "S": 40,
    "B": 20,
    "M": 5,
    "L": 1,
}


def usual_rate_hz(stream: str) -> float:
    """A guess from the SEED band code, for when no record has been seen. 0 for the slowest bands."""
    return _USUAL_RATES_HZ.get(channel_of(stream)[:1], 0)


def choose_streams(rates_hz: Mapping[str, float], spans: Sequence[Span] = ()) -> list[str]:
    """The components of one instrument at each station, all of one kind: ground motion or pressure.

    Pressure sensors are kept at every location code, as an array's elements often share a station code.
    Stations far slower than most are left out, since the slowest would set the band for all.
    Given the `spans` of a recording, a station's other instruments fill in where its best has no data.
    """
    fast = {
        stream: rate_hz for stream, rate_hz in rates_hz.items() if rate_hz >= _SLOWEST_RATE_HZ
    } or rates_hz
    known = [stream for stream, rate_hz in fast.items() if _is_seismic(stream, rate_hz)] or list(fast)
    pressure = [stream for stream in known if is_pressure(stream) and channel_of(stream)[2:] in ("F", "H")]
    motion = [stream for stream in known if not is_pressure(stream)]
    listens_to_air = len({sensor_of(stream) for stream in pressure}) > len(set(map(station_of, motion)))
    candidates = pressure if listens_to_air else motion or known
    # With too few stations for a network, the location codes must be what tells the sensors apart.
    site_of = sensor_of if listens_to_air or len(set(map(station_of, candidates))) < 2 else station_of

    def merit(stream: str) -> tuple[bool, int, float, float, str]:
        rate_hz = round(rates_hz[stream])
        is_slow = rate_hz < _SEISMIC_RATE_HZ
        return is_slow, _instrument_rank(stream), -min(rate_hz, _USEFUL_RATE_HZ), rate_hz, stream

    # For each site, its instruments from best to worst, each with its best stream.
    by_site: dict[str, dict[str, str]] = defaultdict(dict)
    for stream in sorted(candidates, key=merit):
        by_site[site_of(stream)].setdefault(_instrument_of(stream), stream)
    if not by_site:
        return []
    spans_of: dict[str, list[Span]] = defaultdict(list)
    for span in spans:
        spans_of[_instrument_of(span.stream)].append(span)
    covering = [
        [instruments[each] for each in _covering({name: spans_of[name] for name in instruments})]
        for instruments in by_site.values()
    ]
    counts = Counter(round(rates_hz[streams[0]]) for streams in covering)
    usual_hz = min(max(counts, key=lambda rate_hz: (counts[rate_hz], rate_hz)), _USEFUL_RATE_HZ)
    taken = {
        _instrument_of(stream) for each in covering for stream in each if rates_hz[stream] >= 0.39 * usual_hz
    }
    return sorted(stream for stream in candidates if _instrument_of(stream) in taken)


def name_left_out(found: Iterable[str], chosen: Collection[str]) -> None:
    """A whole station gets a warning; other channels of one that is used, a note."""
    used = set(map(station_of, chosen))
    left_out = sorted(set(found) - set(chosen))
    if lost := [stream for stream in left_out if station_of(stream) not in used]:
        _log.warning(
            "leaving out stations that are silent, far slower than the rest, or of another kind: %s",
            some(lost, _MOST_NAMED),
        )
    if spare := [stream for stream in left_out if station_of(stream) in used]:
        _log.info("leaving out channels of stations that have better ones: %s", some(spare, _MOST_NAMED))


def _covering(spans_of: Mapping[str, list[Span]]) -> list[str]:
    """Of one site's instruments, best first, those that it takes to cover its time."""
    if not all(spans_of.values()):
        return list(spans_of)[:1]
    whole_ns = covered_ns(span for spans in spans_of.values() for span in spans)

    def is_patchy(instrument: str) -> bool:
        spans = spans_of[instrument]
        recorded_ns = sum(span.recorded_ns for span in spans)
        length_ns = sum(span.end_ns - span.start_ns for span in spans)
        return recorded_ns < _PATCHY_COMPLETENESS * length_ns or covered_ns(spans) < _PATCHY_SHARE * whole_ns

    taken: list[str] = []
    so_far_ns = 0
    for instrument in sorted(spans_of, key=is_patchy):
        with_it_ns = covered_ns(span for each in (*taken, instrument) for span in spans_of[each])
        if not taken or with_it_ns > so_far_ns + _WORTHWHILE_SHARE * whole_ns:
            taken.append(instrument)
            so_far_ns = with_it_ns
    return taken


def _is_seismic(stream: str, rate_hz: float) -> bool:
    """Networks use all manner of codes for ground motion, but sample little else this fast."""
    code = instrument_code(stream)
    if code and code in _INSTRUMENTS:
        return True
    return rate_hz >= _SEISMIC_RATE_HZ and not (code and code in _NOT_GROUND_MOTION)


def _instrument_of(stream: str) -> str:
    """The id without its component."""
    return f"{sensor_of(stream)}.{split_channel(stream)[0]}"


def _instrument_rank(stream: str) -> int:
    code = instrument_code(stream)
    return _INSTRUMENTS.index(code) if code and code in _INSTRUMENTS else len(_INSTRUMENTS)
