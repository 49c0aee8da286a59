"""Which of a source's streams are worth watching, for a user who has not said."""

from collections import Counter, defaultdict
from collections.abc import Mapping

from tremord.core.streams import sensor_of, station_of

# SEED instrument codes, best first: seismometers, geophones, pressure sensors, accelerometers.
_INSTRUMENTS = "HLPDN"
_PRESSURE = "D"
_USEFUL_RATE_HZ = 100.0
_SLOWEST_RATE_HZ = 1.0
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


def is_pressure(stream: str) -> bool:
    return _channel(stream)[1:2] == _PRESSURE


def usual_rate_hz(stream: str) -> float:
    """A guess from the SEED band code, for when no record has been seen. 0 for the slowest bands."""
    return _USUAL_RATES_HZ.get(_channel(stream)[:1], 0)


def choose_streams(rates_hz: Mapping[str, float]) -> list[str]:
    """The components of one instrument at each station, all of one kind: ground motion or pressure.

    Pressure sensors are kept at every location code, as an array's elements often share a station code.
    Stations far slower than most are left out, since the slowest would set the band for all.
    """
    fast = {
        stream: rate_hz for stream, rate_hz in rates_hz.items() if rate_hz >= _SLOWEST_RATE_HZ
    } or rates_hz
    known = [stream for stream in fast if _instrument_rank(stream) < len(_INSTRUMENTS)] or list(fast)
    pressure = [stream for stream in known if is_pressure(stream) and _channel(stream)[2:] in ("F", "H")]
    motion = [stream for stream in known if not is_pressure(stream)]
    listens_to_air = len({sensor_of(stream) for stream in pressure}) > len(set(map(station_of, motion)))
    candidates = pressure if listens_to_air else motion or known
    # With too few stations for a network, the location codes must be what tells the sensors apart.
    site_of = sensor_of if listens_to_air or len(set(map(station_of, candidates))) < 2 else station_of
    by_site: dict[str, list[str]] = defaultdict(list)
    for stream in candidates:
        by_site[site_of(stream)].append(stream)

    def merit(stream: str) -> tuple[bool, int, float, float, str]:
        rate_hz = round(rates_hz[stream])
        return rate_hz < 10, _instrument_rank(stream), -min(rate_hz, _USEFUL_RATE_HZ), rate_hz, stream

    best = [min(streams, key=merit) for streams in by_site.values()]
    if not best:
        return []
    counts = Counter(round(rates_hz[stream]) for stream in best)
    usual_hz = min(max(counts, key=lambda rate_hz: (counts[rate_hz], rate_hz)), _USEFUL_RATE_HZ)
    instruments = {_instrument_of(stream) for stream in best if rates_hz[stream] >= 0.39 * usual_hz}
    return sorted(stream for stream in candidates if _instrument_of(stream) in instruments)


def _channel(stream: str) -> str:
    return stream.rpartition(".")[2]


def _instrument_of(stream: str) -> str:
    """The id without its component."""
    return stream[:-1] if len(_channel(stream)) >= 3 else stream.rpartition(".")[0]


def _instrument_rank(stream: str) -> int:
    code = _channel(stream)[1:2]
    return _INSTRUMENTS.index(code) if code and code in _INSTRUMENTS else len(_INSTRUMENTS)
