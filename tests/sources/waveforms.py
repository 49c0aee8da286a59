"""Made-up channels, and comparing what was read with them."""

import numpy as np

from tremord.core.faults import FaultLog
from tremord.core.packet import Packet
from tremord.core.streams import Selection
from tremord.sources.mseed import encode
from tremord.sources.recordings import open_recordings

S = 10**9
T0 = 1_571_724_000 * S  # 2019-10-22T06:00:00Z
EVERYTHING = Selection(["*.*.*.*"])


def channel(stream, seconds=60, *, start_ns=T0, rate_hz=100.0, dtype=np.int32):
    noise = np.random.default_rng(list(stream.encode())).normal(0, 300, round(seconds * rate_hz))
    return Packet(stream, start_ns, rate_hz, noise.astype(dtype))


def by_the_second(*packets, version=2):
    """Records of a second each, in the order in which a live network would send them."""
    parts = [
        packet.between(at_ns, at_ns + S)
        for packet in packets
        for at_ns in range(packet.start_ns, packet.end_ns, S)
    ]
    return list(encode(sorted(parts, key=lambda part: part.start_ns), version=version))


def write(path, *packets, **options):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(b"".join(encode(packets, **options)))
    return path


def read(*sources, selection=EVERYTHING, start_ns=None, end_ns=None, faults=None):
    """Every packet. On the way, it holds each batch to the promise that the one before made."""
    faults = faults or FaultLog()
    recordings = open_recordings([str(source) for source in sources], selection, faults, start_ns, end_ns)
    packets, promised_ns = [], -(2**63)
    for batch, complete_ns in recordings.read(None, None, faults):
        assert min(packet.start_ns for packet in batch) >= promised_ns
        assert complete_ns >= promised_ns
        packets += batch
        promised_ns = complete_ns
    return packets


def timed(packets):
    """{stream: (times, values)}, in order of time."""
    result = {}
    for stream in {packet.stream for packet in packets}:
        own = [packet for packet in packets if packet.stream == stream]
        offsets = [np.round(np.arange(len(each.samples)) * S / each.rate_hz).astype(np.int64) for each in own]
        times = np.concatenate([each.start_ns + offset for each, offset in zip(own, offsets, strict=True)])
        order = np.argsort(times, kind="stable")
        result[stream] = times[order], np.concatenate([each.samples for each in own])[order]
    return result


def assert_same(packets, expected, tolerance_ns=0):
    """The same samples at the same times, each as often, however they are cut into packets."""
    got, wanted = timed(packets), timed(expected)
    assert got.keys() == wanted.keys(), (sorted(got), sorted(wanted))
    for stream, (times, values) in wanted.items():
        np.testing.assert_array_equal(got[stream][1], values, err_msg=stream)
        assert np.abs(got[stream][0] - times).max() <= tolerance_ns, stream


def kinds(faults):
    return {kind for kind, _ in faults.counts}
