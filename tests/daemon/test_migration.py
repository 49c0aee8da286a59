import shutil
import sqlite3
import subprocess
import sys
from contextlib import closing

import pytest

from tests.daemon import stored_format
from tests.daemon.messages import keys, start
from tremord.store.journal import Journal, StorageError
from tremord.store.journal_reader import JournalReader
from tremord.store.journal_schema import VERSION

MIGRATE_AND_DIE_AT_STATEMENT = """
import itertools, os, sqlite3, sys
from tremord.store.journal_schema import migrate
database = sqlite3.connect(sys.argv[1])
database.execute("PRAGMA cache_size = 1")
database.set_trace_callback(lambda statement: sys.argv[2] in statement and os._exit(9))
migrate(database, 1)
"""


def query(folder, statement):
    with closing(sqlite3.connect(folder / "journal.sqlite")) as database, database:
        return database.execute(statement).fetchall()


@pytest.fixture
def folder(tmp_path):
    """Of version 1, with three messages of which the first was delivered."""
    folder = shutil.copytree(stored_format.FOLDER, tmp_path / "state")
    query(folder, "UPDATE messages SET delivered = 1 WHERE sequence = 1")
    return folder


def waiting_bodies(journal):
    return [(message.body,) for message in journal.undelivered("mqtt", 99)]


def test_the_undelivered_messages_of_version_1_wait_for_mqtt_alone(folder):
    bodies = query(folder, "SELECT body FROM messages ORDER BY sequence")
    with closing(Journal(folder)) as journal:
        journal.append([start(1)], stored_s=0, sinks_for=lambda _: ["mqtt", "mail"])
        assert waiting_bodies(journal) == [*bodies[1:], (start(1).to_json(),)]
        assert keys(journal.undelivered("mail", 99)) == keys([start(1)])
    assert query(folder, "PRAGMA user_version") == [(VERSION,)]


def test_the_reader_gives_the_same_before_and_after_and_migrates_nothing(folder):
    before = list(JournalReader(folder).alarms())
    assert (len(before), query(folder, "PRAGMA user_version")) == (2, [(1,)])
    with closing(Journal(folder)) as journal:
        journal.touch()
    assert list(JournalReader(folder).alarms()) == before
    assert len(JournalReader(folder).report(before[0].id).evidence.packets) == 5


@pytest.mark.parametrize("statement", ["INSERT INTO deliveries", "user_version", "COMMIT"])
def test_a_crash_while_migrating_leaves_version_1_whole(folder, statement):
    expected = query(folder, "SELECT body FROM messages WHERE NOT delivered")
    command = [sys.executable, "-c", MIGRATE_AND_DIE_AT_STATEMENT, folder / "journal.sqlite", statement]
    assert subprocess.run(command, check=False).returncode == 9
    assert query(folder, "PRAGMA user_version") == [(1,)]
    with closing(Journal(folder)) as journal:
        journal.touch()
        assert waiting_bodies(journal) == expected


def test_with_no_room_to_migrate_version_1_is_read_as_it_is(folder):
    expected = query(folder, "SELECT body FROM messages WHERE NOT delivered")
    with closing(Journal(folder)) as journal:
        journal._rows("PRAGMA max_page_count = 1")  # SQLite takes this for the present size.
        with pytest.raises(StorageError, match="full"):
            journal.touch()
        assert query(folder, "PRAGMA user_version") == [(1,)]
        assert waiting_bodies(journal) == expected
        assert (journal.undelivered_count("mqtt"), journal.undelivered_count("mail")) == (2, 0)
        assert len(journal.open_alarms()) == 1
        journal._rows("PRAGMA max_page_count = 1000")
        journal.touch()
        assert waiting_bodies(journal) == expected
    assert query(folder, "PRAGMA user_version") == [(VERSION,)]
