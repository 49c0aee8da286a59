"""Makes one site of an instrument that comes under two codes, or of two sensors at one place.

Whatever shakes one of them shakes the other, so together they would pass for a coincidence of two stations.
Only the best of them is handed on, and the next best wherever that has no data.
"""

from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np
from numpy.typing import NDArray

from tremord.core.faults import FaultLog
from tremord.core.packet import Packet
from tremord.core.state import State
from tremord.core.streams import split_channel
from tremord.stations.inventory import Inventory
from tremord.stations.site import Site, position_m

COMPARED_SAMPLES = 72
"""Fewer than any channel keeps of its past."""
_MATCHED = 64
_MOST_SHIFT = 2
"""Samples, for copies whose time stamps were rounded differently."""
_LEAST_TURNS = 8
_LEAST_VALUES = 4
"""With fewer turns or different steps it is a fill or a test signal, which any two stations may share."""
_MISMATCH = 1e-3
"""Of the largest difference; for a copy that was scaled in single precision."""
_MOST_AT_ONE_PLACE = 3
"""More stations than this have been given one nominal position."""
_SHARE_OF_APERTURE = 0.01


@dataclass(frozen=True, slots=True)
class OnePlace:
    """How near two sensors are if they stand at one place."""

    across_m: float
    height_m: float


IN_A_NETWORK = OnePlace(15, 50)
"""Two agencies' coordinates for one vault differ by this much."""
IN_AN_ARRAY = OnePlace(0.5, 0.5)


class Twins:
    def __init__(self, site_of: Callable[[str], str], faults: FaultLog) -> None:
        self.inventory: Inventory | None = None
        self.one_place = IN_A_NETWORK
        self._site_of = site_of
        self._faults = faults
        self._copies: set[tuple[str, str]] = set()
        """Pairs of streams that had the same samples when both last had any."""
        self._groups: list[list[str]] = []
        """The sites that are one, best first."""

    def review(self, recent: Mapping[str, Sequence[Packet]], time_ns: int) -> None:
        """`recent` holds every stream, with any packets that it has for the moments before `time_ns`."""
        steps = {stream: each for stream, own in recent.items() if (each := _steps(own, time_ns)) is not None}
        self._copies = {pair for pair in self._copies if not set(pair) <= steps.keys()} | set(_copies(steps))
        reasons = dict.fromkeys(self._neighbours(recent, time_ns), "stands at the same place as")
        for streams in sorted(self._copies):
            one, other = sorted(map(self._site_of, streams))
            if one != other:
                reasons[one, other] = "has the same samples as"
        self._groups = [sorted(group, key=self._merit(recent)) for group in _connected(reasons)]
        for best, *others in self._groups:
            for site in others:
                reason = reasons.get((min(site, best), max(site, best)), "is one site with")
                if ("twin", site) not in self._faults.counts:
                    self._faults.note(
                        "twin", site, f"{reason} {best}, so it is used only where that has no data"
                    )

    def is_spare(self, stream: str) -> bool:
        return any(self._site_of(stream) in group[1:] for group in self._groups)

    def blank(self, streams: Sequence[str], samples: NDArray[np.float32]) -> None:
        """Makes a gap in each site's rows of [channel, sample], wherever a better twin has data."""
        for group in self._groups:
            is_covered = np.zeros(samples.shape[1], np.bool_)
            for site in group:
                rows = [row for row, stream in enumerate(streams) if self._site_of(stream) == site]
                samples[np.ix_(np.array(rows, int), is_covered)] = np.nan
                is_covered |= ~np.isnan(samples[rows]).all(axis=0)

    def without_spares(self, packets: Sequence[Packet]) -> tuple[Packet, ...]:
        """Of each group, only those of the site that has the longest record among them."""
        if not self._groups:
            return tuple(packets)
        lengths_ns: dict[str, int] = Counter()
        for packet in packets:
            lengths_ns[packet.stream] += packet.end_ns - packet.start_ns
        spares: set[str] = set()
        for group in self._groups:
            longest_ns = [
                max((ns for stream, ns in lengths_ns.items() if self._site_of(stream) == site), default=0)
                for site in group
            ]
            # The best keeps its place unless it lacks a good part of the time.
            kept = next(
                site for site, ns in zip(group, longest_ns, strict=True) if 10 * ns >= 9 * max(longest_ns)
            )
            spares |= set(group) - {kept}
        return tuple(packet for packet in packets if self._site_of(packet.stream) not in spares)

    def _merit(self, streams: Collection[str]) -> Callable[[str], tuple[bool, int, int, str]]:
        """A seismometer before an accelerometer, then the most channels, then the detector's main network.

        The last keeps a station's name in messages when another agency's copy of it appears.
        """
        sites_of_network = Counter(site.split(".")[0] for site in set(map(self._site_of, streams)))

        def merit(site: str) -> tuple[bool, int, int, str]:
            own = [stream for stream in streams if self._site_of(stream) == site]
            is_strong_motion = all(split_channel(stream)[0][1:] in ("N", "G") for stream in own)
            return is_strong_motion, -len(own), -sites_of_network[site.split(".")[0]], site

        return merit

    def _neighbours(self, streams: Iterable[str], time_ns: int) -> Iterator[tuple[str, str]]:
        if self.inventory is None:
            return
        places = {
            self._site_of(stream): place
            for stream, place in self.inventory.sites(sorted(streams), time_ns).items()
        }
        pairs = list(_near_pairs(places, self.one_place))
        for group in _connected(pairs):
            if len(group) <= _MOST_AT_ONE_PLACE and len(group) < len(places):
                yield from (pair for pair in pairs if pair[0] in group)

    def snapshot(self) -> State:
        return {
            "copies": [list(pair) for pair in sorted(self._copies)],
            "groups": list(map(list, self._groups)),
        }

    def restore(self, state: State) -> None:
        self._copies = {(one, other) for one, other in state["copies"]}
        self._groups = list(map(list, state["groups"]))


def _steps(packets: Sequence[Packet], time_ns: int) -> NDArray[np.float64] | None:
    """The first differences just before `time_ns`, unless they are missing or too plain to know it by."""
    if not packets or packets[-1].time_ns(len(packets[-1].samples) + _MOST_SHIFT) < time_ns:
        return None
    samples = np.concatenate([packet.samples for packet in packets], dtype=np.float64)
    tail = samples[-(_MATCHED + _MOST_SHIFT + 1) :]
    if len(tail) <= _MATCHED + _MOST_SHIFT or not np.isfinite(tail).all():
        return None
    steps = np.diff(tail)
    turns = np.count_nonzero(np.diff(np.sign(np.diff(steps))))
    return steps if turns >= _LEAST_TURNS and len(np.unique(steps)) >= _LEAST_VALUES else None


def _copies(steps: Mapping[str, NDArray[np.float64]]) -> Iterator[tuple[str, str]]:
    """Pairs of streams that are equal but for offset, gain and polarity."""
    # Only those whose signs agree are compared, which spares trying every pair.
    by_signs: dict[bytes, list[tuple[str, NDArray[np.float64]]]] = defaultdict(list)
    for stream, own in sorted(steps.items()):
        for shift in range(_MOST_SHIFT + 1):
            part = own[shift : shift + _MATCHED]
            if part.any():
                part = part * np.sign(part[part != 0][0]) / np.abs(part).max()
                by_signs[np.sign(part).astype(np.int8).tobytes()].append((stream, part))
    for alike in by_signs.values():
        for (one, own), (other, theirs) in combinations(alike, 2):
            if one != other and np.abs(own - theirs).max() <= _MISMATCH:
                yield one, other


def _near_pairs(places: Mapping[str, Site], one_place: OnePlace) -> Iterator[tuple[str, str]]:
    sites = sorted(places)
    points_m = np.array([position_m(places[site]) for site in sites]).reshape(-1, 3)
    apart_m = np.linalg.norm(points_m[:, None] - points_m, axis=-1)
    near_m = min(one_place.across_m, _SHARE_OF_APERTURE * apart_m.max(initial=0))
    for row, column in np.argwhere(np.triu(apart_m <= near_m, 1)).tolist():
        one = sites[row]
        other = sites[column]
        known_m = [height for site in (one, other) if (height := places[site].elevation_m) is not None]
        is_level = len(known_m) < 2 or abs(known_m[0] - known_m[1]) <= one_place.height_m
        # An array's elements under one station code often have only that station's coordinates.
        if is_level and one.split(".")[:2] != other.split(".")[:2]:
            yield one, other


def _connected(pairs: Iterable[tuple[str, str]]) -> list[set[str]]:
    groups: list[set[str]] = []
    for pair in sorted(pairs):
        joined = set(pair).union(*(group for group in groups if group & set(pair)))
        groups = [*(group for group in groups if not group & joined), joined]
    return groups
