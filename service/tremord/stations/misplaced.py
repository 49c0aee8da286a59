"""Finds positions that cannot be right: 0, 0, a lost minus sign, a slipped digit."""

from collections.abc import Collection, Iterable, Sequence

import numpy as np

from tremord.stations.site import Entry, Site, distance_m, position_m

_ONE_STATION_M = 25_000
"""No station's sensors are further apart. SEED asks for 1 km, which arrays under one code exceed."""
# A site is a stray if it is this many times as far from the middle as all nearer ones, and beyond a regional
# distance. Within that distance it takes the larger ratio, as small networks do have outposts.
_STRAY_RATIO = 10
_NEARBY_STRAY_RATIO = 100
_REGIONAL_M = 100_000
_CONTINENTAL_M = 1_000_000
"""Several sites are strays together only beyond this; nearer, they are a ring around a dense core."""
_NULL_ISLAND = Site(0, 0)


def at_placeholder(entries: Sequence[Entry]) -> set[Entry]:
    """Those at 0, 0, which writers put where they have no coordinates; unless the network lies around it."""
    zeros = {each for each in entries if each.site.geographic and each.site.north == each.site.east == 0}
    others = (each.site for each in entries if each not in zeros)
    if zeros and any(distance_m(site, _NULL_ISLAND) < _REGIONAL_M for site in others):
        return set()
    return zeros


def far_from_own_station(own: Sequence[Entry], neighbours: Iterable[Site]) -> set[Entry]:
    """Of one station's entries, those that lie far from another of the same time, and from the network.

    With no `neighbours` to go by, the station's own position counts for more than a channel's.
    """
    sites = {entry.site for entry in own}
    if len(sites) < 2 or all(distance_m(site, own[0].site) < _ONE_STATION_M / 2 for site in sites):
        return set()
    positions_m = {site: position_m(site) for site in sites}
    others_m = np.array([position_m(site) for site in neighbours]).reshape(-1, 3)
    remoteness_m = {
        site: np.linalg.norm(others_m - own_m, axis=1).min(initial=np.inf)
        for site, own_m in positions_m.items()
    }
    believed: list[Entry] = []
    for entry in sorted(own, key=lambda each: (remoteness_m[each.site], each.location is not None)):
        # Two entries for the whole station are its epochs, of which the later holds.
        rivals = {
            other.site
            for other in believed
            if max(entry.start_ns, other.start_ns) < min(entry.end_ns, other.end_ns)
            and (entry.location, entry.channel) != (other.location, other.channel)
        }
        apart_m = (np.linalg.norm(positions_m[entry.site] - positions_m[site]) for site in rivals)
        if min(apart_m, default=0) <= _ONE_STATION_M:
            believed.append(entry)
    return set(own) - set(believed)


def strays(sites: Collection[Site]) -> dict[Site, float]:
    """Of the sites that are used together, those far from all the others, with their distance in metres."""
    listed = list(sites)
    places_m = np.array([position_m(site) for site in listed]).reshape(-1, 3)
    distinct_m = np.unique(places_m, axis=0)
    if len(distinct_m) < 3:
        return {}
    middle_m = np.median(distinct_m, axis=0)
    radii_m = np.sort(np.linalg.norm(distinct_m - middle_m, axis=1))
    for first in range(len(radii_m) // 2 + 1, len(radii_m)):
        inner_m = radii_m[first - 1]
        is_alone = first == len(radii_m) - 1
        least_m = min(_REGIONAL_M, _NEARBY_STRAY_RATIO * inner_m) if is_alone else _CONTINENTAL_M
        # Two close sites are no yardstick for a third.
        if first == 2:
            least_m = _CONTINENTAL_M
        if radii_m[first] > max(_STRAY_RATIO * inner_m, least_m):
            away_m = np.linalg.norm(places_m - middle_m, axis=1).tolist()
            limit_m = (inner_m + radii_m[first]) / 2
            return {site: each for site, each in zip(listed, away_m, strict=True) if each > limit_m}
    return {}
