"""Puts noise and sources together into packets."""

import math
from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from tremord.core.packet import Packet
from tremord.core.times import NS_PER_S
from tremord.simulation.earthquakes import NETWORK_RADIUS_M, Source, place
from tremord.simulation.noise import Noise

_BLOCK_S = 120
_NOISE_M_S = 1e-7
"""The ground velocity that noise of unit strength stands for: that of a fair site on a volcano."""
_GOLDEN_ANGLE_RAD = math.pi * (3 - math.sqrt(5))
_SITE_XML = "<Latitude>{:.6f}</Latitude><Longitude>{:.6f}</Longitude><Elevation>0</Elevation>"
_STATION_XML = """
<Network code="{network}"><Station code="{station}">{site}<Site><Name>Simulated</Name></Site>
  <Channel code="{channel}" locationCode="">{site}<Depth>0</Depth><Response><InstrumentSensitivity>
    <Value>{gain:.6g}</Value><Frequency>5</Frequency>
    <InputUnits><Name>m/s</Name></InputUnits><OutputUnits><Name>count</Name></OutputUnits>
  </InstrumentSensitivity></Response></Channel>
</Station></Network>"""
_INVENTORY_XML = """<FDSNStationXML xmlns="http://www.fdsn.org/xml/station/1" schemaVersion="1.2">
<Source>tremord</Source><Created>2020-01-01T00:00:00Z</Created>{}
</FDSNStationXML>"""


class Simulator:
    """The samples depend on the arguments alone, and not on how they are read."""

    def __init__(
        self,
        start_ns: int,
        sources: Iterable[Source] = (),
        *,
        stations: int = 8,
        rate_hz: int = 100,
        network: str = "XX",
        seed: int = 0,
    ) -> None:
        """`sources` come in order of time, none before the start."""
        self.coordinates = {
            f"{network}.S{number + 1:02}..HHZ": place(
                NETWORK_RADIUS_M * math.sqrt((number + 0.5) / stations), number * _GOLDEN_ANGLE_RAD
            )
            for number in range(stations)
        }
        """Latitude and longitude by stream."""
        self.time_ns = self._made_ns = start_ns
        """Of the next sample to be read."""
        self._rate_hz, self._random = rate_hz, np.random.default_rng(seed)
        self._noise = Noise(stations, rate_hz, self._random)
        self._gains = self._random.uniform(15, 40, (stations, 1))
        self._offsets = self._random.uniform(-5000, 5000, (stations, 1))
        self._sources = iter(sources)
        self._next_source = next(self._sources, None)
        self._ringing: list[tuple[int, NDArray[np.float64]]] = []
        """The rows and the rest of the waveforms that run on into the next block."""
        self._unread = np.empty((stations, 0), np.int32)

    def read(self, duration_s: int) -> list[Packet]:
        """The next seconds, as one packet for each station."""
        count = duration_s * self._rate_hz
        blocks = math.ceil((count - self._unread.shape[1]) / (_BLOCK_S * self._rate_hz))
        if blocks > 0:
            self._unread = np.hstack([self._unread, *(self._block() for _ in range(blocks))])
        packets = [
            Packet(stream, self.time_ns, float(self._rate_hz), row[:count].copy())
            for stream, row in zip(self.coordinates, self._unread, strict=True)
        ]
        self._unread = self._unread[:, count:]
        self.time_ns += duration_s * NS_PER_S
        return packets

    def inventory_csv(self) -> str:
        rows = [
            ",".join([*stream.split(".")[:2], f"{latitude:.6f}", f"{longitude:.6f}", "0"])
            for stream, (latitude, longitude) in self.coordinates.items()
        ]
        return "\n".join(["network,station,latitude,longitude,elevation_m", *rows, ""])

    def inventory_xml(self) -> str:
        """StationXML, with each channel's flat response."""
        networks = []
        for (stream, site), gain in zip(self.coordinates.items(), self._gains[:, 0], strict=True):
            network, station, _, channel = stream.split(".")
            codes = {"network": network, "station": station, "channel": channel}
            networks.append(
                _STATION_XML.format(**codes, site=_SITE_XML.format(*site), gain=gain / _NOISE_M_S)
            )
        return _INVENTORY_XML.format("".join(networks))

    def _block(self) -> NDArray[np.int32]:
        count, start_ns = _BLOCK_S * self._rate_hz, self._made_ns
        self._made_ns += _BLOCK_S * NS_PER_S
        samples = self._noise.draw(start_ns / NS_PER_S, count)
        waves = [(row, 0, rest) for row, rest in self._ringing]
        while (source := self._next_source) and source.time_ns < self._made_ns:
            first = (source.time_ns - start_ns) * self._rate_hz // NS_PER_S
            for row, site in enumerate(self.coordinates.values()):
                waveform = source.waveform(source.distance_m(*site), self._rate_hz, self._random)
                waves.append((row, first, waveform))
            self._next_source = next(self._sources, None)
        self._ringing = []
        for row, first, waveform in waves:
            samples[row, first : first + len(waveform)] += waveform[: count - first]
            if len(waveform) > count - first:
                self._ringing.append((row, waveform[count - first :]))
        counts: NDArray[np.int32] = np.rint(samples * self._gains + self._offsets).astype(np.int32)
        return counts
