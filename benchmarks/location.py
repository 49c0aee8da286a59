"""How well alarms are located: `python -m benchmarks.location [--networks N]`.

Every alarm comes from the detector itself, with the settings in `location_runs.SETTINGS`.
"""

import argparse
import logging
import time
from functools import partial

import numpy as np

from testbed import location_runs
from testbed import location_scenes as scenes
from testbed.location_runs import (
    INFRAPY_DEG,
    INFRAPY_M_S,
    ellipse_holds,
    matched,
    miss_km,
    real_scene,
    slid,
    turn_deg,
    with_wrong_clock,
)
from testbed.needs import DATA
from tremord.analysis.locating import locate
from tremord.stations.site import Site

ICE_M_S = 3840
CPU_S = []


def timed_locate(*arguments):
    started_s = time.thread_time()
    report = locate(*arguments)
    CPU_S.append(time.thread_time() - started_s)
    return report


alarms_of = partial(location_runs.alarms_of, locator=timed_locate)


def tally(alarms):
    points = sum(alarm.location is not None for alarm in alarms)
    directions = sum(alarm.direction is not None for alarm in alarms)
    named = sum(map(names_a_station, alarms))
    return f"{len(alarms)} alarms: {points} points, {directions} directions, {named} name a clock"


def names_a_station(alarm):
    fit = alarm.location or alarm.direction
    return bool(fit and fit.outliers)


def share(flags):
    return f"{np.mean(flags):.0%} of {len(flags)}" if len(flags) else "none"


def report_points(title, pairs):
    print(f"{title}: {tally([alarm for _, alarm in pairs])}")
    points = [(alarm.location, source.site) for source, alarm in pairs if alarm.location]
    if not points:
        return
    errors_km = [np.hypot(*miss_km(*point)) for point in points]
    median, worst_tenth = np.quantile(errors_km, [0.5, 0.9])
    of_all = np.median(errors_km + [np.inf] * (len(pairs) - len(points)))
    print(f"  error: median {median:.2f} km, 90th centile {worst_tenth:.2f} km", end="; ")
    print(f"median {of_all:.2f} km if alarms without a point count as misses")
    size_km = np.median([location.semi_major_km for location, _ in points])
    held = [ellipse_holds(*point) for point in points]
    print(f"  ellipse: median {size_km:.2f} km, holds the truth {share(held)}")
    depths = [
        abs(location.depth_km + site.elevation_m / 1000) <= location.depth_error_km
        for location, site in points
        if location.depth_km is not None and site.elevation_m is not None
    ]
    if depths:
        print(f"  depth interval holds the truth {share(depths)}")


def report_directions(title, pairs):
    print(f"{title}: {tally([alarm for _, alarm in pairs])}")
    found = [(alarm.direction, source) for source, alarm in pairs if alarm.direction]
    turns_deg = np.array([turn_deg(fit.back_azimuth_deg, source.back_azimuth_deg) for fit, source in found])
    ratios = np.array([fit.apparent_velocity_m_s / source.velocity_m_s for fit, source in found])
    misses = np.abs(ratios - 1)
    print(
        f"  error: median {np.median(turns_deg):.2f}° and {np.median(misses):.1%}, "
        f"worst {turns_deg.max():.2f}° and {misses.max():.1%}; "
        f"within 2° and 5%: {share((turns_deg <= 2) & (misses <= 0.05))}"
    )
    intervals = np.array(
        [
            (fit.back_azimuth_error_deg, fit.slowness_error_s_km * fit.apparent_velocity_m_s / 1000)
            for fit, _ in found
        ]
    )
    print(
        f"  intervals hold the truth: azimuth {share(turns_deg <= intervals[:, 0])}, "
        f"slowness {share(misses <= intervals[:, 1])}"
    )


def simulate(make, networks, *, within_s=8, ahead_s=None, **options):
    """Four sources on each of some networks. With `ahead_s`, one clock is wrong by that much, either way."""
    pairs = []
    for seed in range(networks):
        scene = make(np.random.default_rng(1000 + seed), 4, **options)
        if ahead_s:
            scene = with_wrong_clock(scene, "S01", ahead_s * (-1) ** seed)
        pairs += matched(scene, alarms_of(scene, warmup_s=100), within_s)
    return pairs


def report_named(pairs):
    fits = [alarm.location or alarm.direction for _, alarm in pairs]
    named = [[outlier.id for outlier in fit.outliers] for fit in fits if fit]
    right = [ids == ["XX.S01..HHZ"] for ids in named]
    print(f"  names that station {share(right)}, another {sum(map(bool, named)) - sum(right)} times")


def simulated(networks):
    report_directions("Plane waves", simulate(scenes.plane_waves, networks, within_s=20, rough=False))
    report_directions("Plane waves, 2 m survey errors", simulate(scenes.plane_waves, networks, within_s=20))
    report_points("Earthquakes", simulate(scenes.earthquakes, networks))
    report_points("Earthquakes, uniform ground", simulate(scenes.earthquakes, networks // 2, rough=False))
    report_points("Tremor", simulate(scenes.tremors, networks, within_s=50))
    for title, report, make, ahead_s, within_s in (
        ("Plane waves", report_directions, scenes.plane_waves, 0.3, 20),
        ("Earthquakes", report_points, scenes.earthquakes, 1, 8),
        ("Tremor", report_points, scenes.tremors, 3, 50),
    ):
        pairs = simulate(make, networks // 2, within_s=within_s, ahead_s=ahead_s)
        report(f"{title}, one clock off by {ahead_s} s", pairs)
        report_named(pairs)
    for radii in ((1.3, 2.5), (4, 10)):
        pairs = simulate(scenes.earthquakes, networks // 2, radii=radii)
        report_points(f"Earthquakes {radii[0]} to {radii[1]} network radii out", pairs)
    report_directions("Teleseisms", simulate(scenes.teleseisms, networks // 2))
    for make in (scenes.plane_waves, scenes.earthquakes, scenes.tremors):
        quiet = [make(np.random.default_rng(seed), 0, lead_s=1800) for seed in range(networks // 10)]
        alarms = [alarm for scene in quiet for alarm in alarms_of(scene, false_alarms_per_day=2000)]
        print(f"Noise alone, with the settings for {make.__name__}: {tally(alarms)}")


def recorded(data):
    brp = real_scene(data / "brp_2012_infrasound")
    first = matched(brp, alarms_of(brp), 30)[0][1].direction
    off_deg = turn_deg(first.back_azimuth_deg, INFRAPY_DEG)
    print(
        f"BRP, first signal: {first.back_azimuth_deg}° ± {first.back_azimuth_error_deg} at "
        f"{first.apparent_velocity_m_s} m/s; from InfraPy {off_deg:.1f}° "
        f"and {abs(first.apparent_velocity_m_s / INFRAPY_M_S - 1):.1%}"
    )
    utah = real_scene(data / "utah_2019_swarm", least_magnitude=0.1, travel_s=2)
    for streams in ("*.*.*.*", "*.*.*.??Z"):
        report_points(
            f"Utah, of {len(utah.sources)} of M 0.1 or more, {streams}",
            matched(utah, alarms_of(utah, streams=streams), 20),
        )
    pairs = []
    for station in sorted({packet.stream.split(".")[1] for packet in utah.packets}):
        for ahead_s in (-2, 1):
            pairs += matched(utah, alarms_of(with_wrong_clock(utah, station, ahead_s)), 20)
    report_points("Utah, each clock in turn off by -2 s and by 1 s", pairs)
    rutford = real_scene(data / "rutford_2009_icequakes", travel_s=0.8)
    for velocity_m_s in (None, ICE_M_S):
        pairs = matched(rutford, alarms_of(rutford, velocity_m_s=velocity_m_s), 0.7)
        report_points(f"Rutford, of {len(rutford.sources)} catalogued, velocity_m_s = {velocity_m_s}", pairs)
    for title, scene, step_s in (("Rutford", rutford, 17.3), ("Utah", utah, 61.7)):
        alarms = alarms_of(slid(scene, step_s), false_alarms_per_day=2000)
        print(f"{title}, stations slid apart: {tally(alarms)}")
    for name in (
        "mesetas_2019_aftershocks",
        "forge_2019_nodal",
        "kilauea_2018_tremor",
        "cascadia_2020_tremor_envelopes",
    ):
        report_cluster(name, alarms_of(real_scene(data / name)))


def report_cluster(name, alarms):
    """These have no located catalogue, but each has one source area, so its points should agree."""
    print(f"{name}: {tally(alarms)}")
    points = [alarm.location for alarm in alarms if alarm.location]
    if points:
        middle = Site(*np.median([(point.latitude, point.longitude) for point in points], axis=0))
        away_km = [np.hypot(*miss_km(point, middle)) for point in points]
        size_km = np.median([point.semi_major_km for point in points])
        print(
            f"  around {middle.north:.3f}, {middle.east:.3f}: median {np.median(away_km):.2f} km away, "
            f"farthest {max(away_km):.2f} km; median ellipse {size_km:.2f} km"
        )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--networks", type=int, default=60, help="simulated networks for each row; 0 for none"
    )
    arguments = parser.parse_args()
    logging.getLogger("tremord").setLevel(logging.ERROR)
    if DATA.is_dir():
        recorded(DATA)
    else:
        print(f"No recordings in {DATA}; set TREMORD_DATA for the rows that need them.")
    if arguments.networks:
        simulated(max(arguments.networks, 2))
    median_ms, slowest_ms = 1000 * np.quantile(CPU_S or [np.nan], [0.5, 0.99])
    print(f"CPU time to locate an alarm: median {median_ms:.0f} ms, 99th centile {slowest_ms:.0f} ms")


if __name__ == "__main__":
    main()
