"""How fast the page's views are served from a year of RSAM and 100,000 alarms: python -m benchmarks.page"""

import sqlite3
import statistics
import time
from contextlib import closing
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from testbed.daemon import DaemonThread, write_config
from testbed.processes import free_port
from tremord.alarms.message import Alarm, Station
from tremord.alarms.origin import Arrival, Location
from tremord.alarms.size import Amplitude, Magnitude
from tremord.analysis.rsam import MINUTE_NS, Rsam
from tremord.core.times import NS_PER_S, to_datetime
from tremord.store.journal import Journal
from tremord.store.overviews import BLOCK_NS, BLOCK_S, Overview, OverviewStore
from tremord.store.rsam import RsamStore

ALARMS = 100_000
STREAMS = [f"XX.S{number:02}..HHZ" for number in range(20)]
YEAR_NS = 364 * 86_400 * NS_PER_S
REQUESTS = {
    **{f"History, {hours} h": f"/api/detectors/year/history?hours={hours}" for hours in (24, 168, 720, 8766)},
    "Search, first page": "/api/alarms",
    "Search by kind and magnitude": "/api/alarms?kind=earthquake&min_magnitude=2",
    "Search that finds nothing": "/api/alarms?family=none",
    "Families": "/api/detectors/year/families",
    "Helicorder and spectrogram": f"/api/detectors/year/day/{STREAMS[0]}",
}


def messages(onset_ns, random):
    """A start and an end as large as those of a located earthquake on all stations."""
    onset = to_datetime(onset_ns)
    stations = [Station(id=stream, delay_s=1.25, weight=0.224, amplitude=1.23e-6) for stream in STREAMS]
    magnitude = round(random.exponential(0.43), 2)
    start = Alarm(
        id=f"year-{onset:%Y%m%dT%H%M%S.%f}Z",
        state="start",
        detector="year",
        time=onset,
        onset=onset,
        statistic=20,
        threshold=18,
        stations=stations,
        family=f"family-{random.integers(200)}",
        amplitude=Amplitude(value=1e-7 * 10**magnitude, unit="m/s"),
    )
    location = Location(
        latitude=round(random.normal(38.5, 0.03), 5),
        longitude=round(random.normal(-112.9, 0.03), 5),
        **dict.fromkeys(("semi_major_km", "semi_minor_km", "major_azimuth_deg", "misfit_s"), 1.25),
        velocity_m_s=5500,
        method="onsets",
        station_count=len(STREAMS),
        arrivals=[Arrival(id=stream, phase="P", time=onset, residual_s=0.012) for stream in STREAMS],
    )
    findings = {
        "kind": ("earthquake", "distant", "unknown")[random.integers(3)],
        "magnitude": Magnitude(value=magnitude, uncertainty=0.2, station_count=len(STREAMS)),
        "location": location,
    }
    return start, start.model_copy(update={"state": "end", "end": onset, "peak": 50.0, **findings})


def fill(folder, now_ns):
    random = np.random.default_rng(0)
    with closing(Journal(folder)) as journal:
        for onsets_ns in np.sort(random.integers(now_ns - YEAR_NS, now_ns, ALARMS)).reshape(100, -1).tolist():
            journal.append(
                [each for onset in onsets_ns for each in messages(onset, random)], stored_s=time.time()
            )
    with closing(RsamStore(folder)) as rsam:
        rsam.append([Rsam("year", stream, (2, 20), "m/s", now_ns, 1e-8) for stream in STREAMS], time.time())
    # In SQL, as ten million minutes would take long to append one by one.
    with closing(sqlite3.connect(folder / "rsam.sqlite")) as database, database:
        database.executescript(f"""
            WITH RECURSIVE year(minute) AS (
                SELECT {(now_ns - YEAR_NS) // MINUTE_NS}
                UNION ALL SELECT minute + 1 FROM year WHERE minute < {now_ns // MINUTE_NS}
            ) INSERT OR REPLACE INTO minutes
            SELECT id, minute, 1e-10 * (200 + random() % 99) FROM series CROSS JOIN year;
            INSERT OR REPLACE INTO hours
            SELECT series, minute / 60 * 60 AS hour, avg(value), max(value), count(*)
            FROM minutes GROUP BY series, hour;
        """)
    with closing(OverviewStore(folder)) as overviews:
        starts_ns = [now_ns - number * BLOCK_NS for number in range(86_400 // BLOCK_S)]
        names = ("year", STREAMS[0], 100, (2, 20), "m/s")
        blocks = [Overview(*names, start, random.random(BLOCK_S), random.random(48)) for start in starts_ns]
        overviews.append(blocks, time.time())


def main():
    with TemporaryDirectory() as scratch:
        folder = Path(scratch, "state")
        folder.mkdir()
        fill(folder, time.time_ns())
        for path in sorted(folder.glob("*.sqlite")):
            print(f"{path.name}: {path.stat().st_size / 2**20:.0f} MiB")
        config = write_config(
            Path(scratch, "tremord.toml"),
            state_dir=str(folder),
            seedlink=[{"address": f"127.0.0.1:{free_port()}"}],
            detector=[{"name": "year", "streams": ["XX.*..HHZ"]}],
        )
        began_s = time.perf_counter()
        with DaemonThread(config) as daemon:
            print(f"Started in {time.perf_counter() - began_s:.1f} s")
            print("| Request | Median of 5 (s) | Slowest (s) | Reply (kB) |\n|---|---|---|---|")
            for name, path in REQUESTS.items():
                times_s = []
                for _ in range(5):
                    began_s = time.perf_counter()
                    status, text = daemon.get(path)
                    times_s.append(time.perf_counter() - began_s)
                    assert status == 200, text
                median_s = statistics.median(times_s)
                print(f"| {name} | {median_s:.2f} | {max(times_s):.2f} | {len(text) / 1000:.0f} |")


if __name__ == "__main__":
    main()
