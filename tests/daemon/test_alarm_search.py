"""Searching and summing up the journal's alarms."""

import shutil
import sqlite3
from contextlib import closing

import pytest

from tests.daemon import stored_format
from tests.outputs.samples import HOSTILE, LOCATION, ONSET, ended, sized, started
from tremord.core.times import NS_PER_S, to_ns
from tremord.store import alarm_history
from tremord.store.alarm_filter import AlarmFilter
from tremord.store.journal import Journal
from tremord.store.journal_reader import JournalReader

HOUR_NS = 3600 * NS_PER_S
ELSEWHERE = LOCATION.model_copy(update={"latitude": 38.6})
STORED = [
    sized(0, magnitude=0.2, amplitude=1e-7, family="a", location=LOCATION),
    sized(10, magnitude=0.2, amplitude=2e-7, family="a", location=LOCATION),
    sized(3600, magnitude=1.5, amplitude=3e-6, family=HOSTILE, location=ELSEWHERE),
    sized(3700, kind="tremor", amplitude=5e-7),
    ended("north", after_s=3700),
    started(after_s=7200),
]


@pytest.fixture
def journal(tmp_path):
    with closing(Journal(tmp_path)) as journal:
        journal.append([started(), *STORED, started(after_s=10)], stored_s=0)
        yield journal


@pytest.fixture
def reader(journal, tmp_path):
    return JournalReader(tmp_path)


@pytest.mark.parametrize(
    ("filters", "expected"),
    [
        ({}, [0, 1, 2, 4, 3, 5]),
        ({"kinds": ("tremor", "unknown")}, [4, 3]),
        ({"min_magnitude": 0}, [0, 1, 2]),
        ({"min_magnitude": 1.5}, [2]),
        ({"min_amplitude": 2e-7, "kinds": ("earthquake",)}, [1, 2]),
        ({"family": "a"}, [0, 1]),
        ({"family": HOSTILE}, [2]),
        ({"family": "' OR 1 --"}, []),
    ],
)
def test_filters(reader, filters, expected):
    assert list(reader.alarms(**filters)) == [STORED[index] for index in expected]
    assert reader.count(AlarmFilter(**filters)) == len(expected)


def test_pages_hold_each_alarm_once_also_where_onsets_are_equal(reader):
    seen = []
    before = None
    while page := list(reader.alarms(limit=2, before=before)):
        seen = page + seen
        before = (to_ns(page[0].onset), page[0].id)
    assert seen == list(reader.alarms())


def test_the_sums_account_for_every_alarm(reader):
    wanted = AlarmFilter(detector="utah")
    history = alarm_history.AlarmHistory(reader, wanted)
    hour_ns = to_ns(ONSET) // HOUR_NS * HOUR_NS
    assert history.counts(HOUR_NS) == [
        (hour_ns, "earthquake", 2),
        (hour_ns + HOUR_NS, "earthquake", 1),
        (hour_ns + HOUR_NS, "tremor", 1),
        (hour_ns + 2 * HOUR_NS, None, 1),
    ]
    cells = history.magnitudes(HOUR_NS)
    assert [cell[1:4] for cell in cells] == [(0.2, 2, STORED[1].id), (1.5, 1, STORED[2].id)]
    unit, cells = history.amplitudes(HOUR_NS)
    assert (unit, sorted(cell.y for cell in cells)) == ("m/s", [1e-7, 2e-7, 5e-7, 3e-6])
    cells = history.epicentres(is_geographic=True)
    assert [cell[:3] for cell in cells] == [(-112.88, 38.51, 2), (-112.88, 38.6, 1)]
    assert history.epicentres(is_geographic=False) == []
    families = alarm_history.families(reader, wanted)
    assert [(each.id, each.alarms, each.north) for each in families] == [(HOSTILE, 1, 38.6), ("a", 2, 38.51)]


def test_a_pruned_alarm_is_no_longer_counted(journal, reader):
    journal.prune(stored_before_s=1, sinks=[])
    assert reader.count(AlarmFilter()) == 1
    assert list(reader.alarms()) == [STORED[-1]]


def test_an_older_journal_is_searched_alike_before_and_after_its_migration(tmp_path):
    folder = shutil.copytree(stored_format.FOLDER, tmp_path / "state")
    before = list(JournalReader(folder).select("*", AlarmFilter(), "ORDER BY onset_ns"))
    with closing(Journal(folder)) as journal:
        journal.touch()
    with closing(sqlite3.connect(folder / "journal.sqlite")) as database:
        assert database.execute("SELECT * FROM alarms").fetchall() == before
    assert [row[4] for row in before] == ["unknown", None]
