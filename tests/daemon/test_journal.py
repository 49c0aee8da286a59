import sqlite3
from contextlib import closing

import pytest

from tests.daemon.messages import end, keys, start
from tremord.core.errors import UserError
from tremord.core.times import to_ns
from tremord.store.journal import Journal, share_dir
from tremord.store.journal_reader import JournalReader
from tremord.store.journal_schema import VERSION


def to_mqtt(_):
    return ["mqtt"]


@pytest.fixture
def journal(tmp_path):
    with closing(Journal(tmp_path)) as journal:
        yield journal


def test_a_message_is_stored_once_and_the_first_copy_stays(journal, tmp_path):
    assert journal.append([start(1)], stored_s=0, sinks_for=to_mqtt) == [start(1)]
    again = start(1).model_copy(update={"statistic": 99.0})
    assert journal.append([again, end(1)], stored_s=0, sinks_for=to_mqtt) == [end(1)]
    assert [message.body for message in journal.undelivered("mqtt", 9)] == [
        start(1).to_json(),
        end(1).to_json(),
    ]


def test_the_outbox_and_open_alarms_outlive_the_connection(journal):
    journal.append([start(2), start(1, "south"), end(2)], stored_s=0, sinks_for=to_mqtt)
    journal.mark_delivered("mqtt", [("north-2", "start")])
    journal.close()
    assert keys(journal.undelivered("mqtt", 9)) == [("south-1", "start"), ("north-2", "end")]
    assert journal.open_alarms() == [start(1, "south")]


def test_the_reader_gives_the_latest_message_of_each_alarm_across_shares(journal, tmp_path):
    journal.append([start(1), end(1), start(3)], stored_s=0)
    share_dir(tmp_path, 2).mkdir()
    with closing(Journal(share_dir(tmp_path, 2))) as other:
        other.append([start(2, "south"), end(2, "south")], stored_s=0)
    reader = JournalReader(tmp_path)
    assert list(reader.alarms()) == [end(1), end(2, "south"), start(3)]
    assert list(reader.alarms(limit=2)) == [end(2, "south"), start(3)]
    assert list(reader.alarms(detector="north")) == [end(1), start(3)]
    assert list(reader.alarms(start_ns=to_ns(start(2).onset), end_ns=to_ns(start(3).onset))) == [
        end(2, "south")
    ]
    assert len(list(reader.alarms(start_ns=-(10**30), end_ns=10**30))) == 3
    assert reader.report("south-2").alarm == end(2, "south")
    assert reader.report("north-1' OR '1'='1") is None


def test_a_slow_reader_does_not_hold_up_a_commit(journal, tmp_path):
    journal.append([start(number) for number in range(5)], stored_s=0)
    alarms = JournalReader(tmp_path).alarms()
    next(alarms)
    assert journal.append([start(9)], stored_s=0) == [start(9)]
    assert len(list(alarms)) == 4


def test_retention_spares_what_is_recent_open_or_undelivered(journal, tmp_path):
    journal.append([start(1), end(1), start(2), start(3)], stored_s=10)
    journal.append([end(3)], stored_s=10, sinks_for=to_mqtt)
    journal.append([start(4), end(4)], stored_s=30)
    while journal.prune(stored_before_s=20, sinks=["mqtt"]):
        pass
    assert list(JournalReader(tmp_path).alarms()) == [start(2), end(3), end(4)]


def test_the_file_stops_growing_at_its_size_limit(journal, tmp_path):
    for batch in range(20):
        numbers = range(100 * batch, 100 * batch + 100)
        journal.append([make(n) for n in numbers for make in (start, end)], stored_s=1)
        while journal.prune(stored_before_s=0, max_bytes=300_000, sinks=["mqtt"]):
            pass
    journal.close()
    assert (tmp_path / "journal.sqlite").stat().st_size < 500_000
    assert list(JournalReader(tmp_path).alarms(limit=100)) == [end(number) for number in range(1900, 2000)]


def spoil_a_page(path):
    content = bytearray(path.read_bytes())
    content[4096:8192] = b"\xaa" * 4096
    path.write_bytes(content)


def run_sql(statement):
    def spoil(path):
        with closing(sqlite3.connect(path)) as database:
            database.execute(statement)

    return spoil


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda path: path.write_text("not a database " * 99), "is damaged"),
        (lambda path: path.write_bytes(path.read_bytes()[:5000]), "is damaged"),
        (spoil_a_page, "is damaged"),
        (run_sql("PRAGMA application_id = 5"), "not a tremord journal"),
        (run_sql(f"PRAGMA user_version = {VERSION + 1}"), "newer tremord"),
    ],
)
def test_a_damaged_or_newer_journal_is_named_and_left_alone(journal, tmp_path, spoil, message):
    journal.append([start(1)], stored_s=0)
    journal.close()
    path = tmp_path / "journal.sqlite"
    spoil(path)
    before = path.read_bytes()
    with pytest.raises(UserError, match=message):
        journal.verify()
    with pytest.raises(UserError, match=message):
        list(JournalReader(tmp_path).alarms())
    assert path.read_bytes() == before


def test_a_folder_without_a_journal_is_an_error(tmp_path):
    with pytest.raises(UserError, match="no alarm journal"):
        JournalReader(tmp_path)
