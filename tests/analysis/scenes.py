"""Instruments built with ObsPy, and reports cut from known ground motion, so that no detector is needed."""

from datetime import timedelta

import numpy as np
from obspy import UTCDateTime, read
from obspy.core.inventory import Channel, Inventory, Network, Response, Station

from testbed import needs
from testbed.networks import START_NS
from tremord.alarms import message
from tremord.alarms.evidence import Evidence, Report, Signal
from tremord.config.models import DetectorConfig
from tremord.core.packet import Packet
from tremord.core.times import NS_PER_S, to_datetime
from tremord.detection.engine import Trace
from tremord.stations.inventory import load_inventory

CONFIG = DetectorConfig(name="test", streams=["*.*.*.*"])
START = UTCDateTime(ns=START_NS)
RATE_HZ = 100.0
LONGITUDE = 10


def instrument(zeros, poles, gain, unit):
    """`gain` is in counts for each `unit`, at 5 Hz."""
    s = 2j * np.pi * 5
    scale = abs(np.prod([s - pole for pole in poles]) / np.prod([s - zero for zero in zeros]))
    response = Response.from_paz(zeros, poles, gain, 5, normalization_frequency=5, normalization_factor=scale)
    response.instrument_sensitivity.input_units = unit
    response.response_stages[0].input_units = unit
    return response


def geophone(gain=1e9, unit="M/S"):
    """Its corner at 4.5 Hz lies in the band, so the sensitivity alone would not do."""
    return instrument([0j, 0j], [-19.8 + 20.2j, -19.8 - 20.2j], gain, unit)


def accelerometer():
    return instrument([], [-981 + 1009j, -981 - 1009j], 4e7, "M/S**2")


def channel(response, code="HHZ", north_km=0.0, **epoch):
    return Channel(
        code, "", north_km / 110.574, LONGITUDE, 0, 0, sample_rate=RATE_HZ, response=response, **epoch
    )


def inventory_of(folder, *stations):
    """Each of `stations` is a list of channels. They are named XX.S0, XX.S1 and so on."""
    listed = [
        Station(f"S{index}", each[0].latitude, LONGITUDE, 0, each) for index, each in enumerate(stations)
    ]
    Inventory([Network("XX", listed)]).write(str(folder / "stations.xml"), "STATIONXML")
    return load_inventory(folder / "stations.xml")


def wavelet(at_s, hz, *, length_s=60, width_s=1.0):
    """A sinusoid under a Gaussian, with a peak of 1."""
    times_s = np.arange(round(length_s * RATE_HZ)) / RATE_HZ - at_s
    return np.cos(2 * np.pi * hz * times_s) * np.exp(-((times_s / width_s) ** 2))


def recorded(stream, velocity_m_s, response):
    """Through ObsPy's evaluation of the response, with a few counts of noise."""
    count = len(velocity_m_s)
    spectrum = response.get_evalresp_response(1 / RATE_HZ, count, "VEL")[0] * np.fft.rfft(velocity_m_s)
    noise = np.random.default_rng(list(stream.encode())).normal(0, 2, count)
    return Packet(stream, START_NS, RATE_HZ, np.fft.irfft(spectrum, count) + noise)


def report_of(packets, onset_s, until_s, band_hz=(2, 15), **fields):
    start_ns = packets[0].start_ns
    until_ns = start_ns + round(until_s * NS_PER_S)
    packets = tuple(packet.between(packet.start_ns, until_ns) for packet in packets)
    verticals = [packet.stream for packet in packets if packet.stream[-1] not in "NE"]
    alarm = message.Alarm(
        id="test-1",
        state="end",
        detector="test",
        onset=to_datetime(start_ns) + timedelta(seconds=onset_s),
        end=to_datetime(until_ns),
        time=to_datetime(until_ns),
        statistic=2,
        threshold=1,
        stations=[message.Station(id=stream, delay_s=0, weight=0.5) for stream in verticals],
        **fields,
    )
    evidence = Evidence(packets, band_hz, 3.0, Trace.joined([]))
    return Report(alarm, evidence, signal=Signal(packets, band_hz, until_ns))


def fournaise_event():
    """The day's strong event: two minutes as an ObsPy Stream, the path of the StationXML, and its report."""
    folder = needs.recording("fournaise_2010_day")
    onset = UTCDateTime("2010-09-01T07:33:34.5")
    stream = read(str(folder / "waveforms" / "*"), starttime=onset - 60, endtime=onset + 60).sort()
    packets = [Packet(trace.id, trace.stats.starttime.ns, RATE_HZ, trace.data.copy()) for trace in stream]
    return stream, folder / "stations.xml", report_of(packets, 60, 80)
