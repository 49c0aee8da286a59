"""ObsPy traces as packets."""

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from tremord.core.errors import UserError
from tremord.core.packet import Packet
from tremord.core.streams import stream_id

if TYPE_CHECKING:
    import obspy


def packets_of(stream: "obspy.Stream") -> list[Packet]:
    """One packet for each unmasked stretch of each trace. Text and traces with no rate are left out."""
    packets = []
    for trace in stream:
        stats = trace.stats
        if trace.data.dtype.kind not in "iuf" or not len(trace.data) or not stats.sampling_rate > 0:
            continue
        try:
            name = stream_id(stats.network, stats.station, stats.location, stats.channel)
        except ValueError as error:
            raise UserError(f"{error}; use only letters, digits, - and _ in a trace's codes") from None
        whole = Packet(name, stats.starttime.ns, float(stats.sampling_rate), _copy(np.ma.getdata(trace.data)))
        for stretch in np.ma.clump_unmasked(np.ma.asarray(trace.data)):  # type: ignore[no-untyped-call]
            start_ns = whole.time_ns(int(stretch.start))
            packets.append(Packet(name, start_ns, whole.rate_hz, whole.samples[stretch]))
    return packets


def _copy(samples: NDArray[Any]) -> NDArray[Any]:
    """In native byte order, as the narrowest of a packet's types that is sure to hold the values."""
    kind = next((kind for kind in (np.int32, np.float32) if np.can_cast(samples.dtype, kind)), np.float64)
    return np.array(samples, dtype=kind, order="C")
