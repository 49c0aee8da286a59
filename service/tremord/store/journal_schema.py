"""The journal's tables in each version, and the way from one version to the next."""

import sqlite3
from pathlib import Path

from tremord.core.errors import UserError
from tremord.store.archive import refuse_newer

_APPLICATION_ID = int.from_bytes(b"TRMD")

_CREATE_VERSION_1 = f"""
CREATE TABLE messages (
    sequence INTEGER PRIMARY KEY,
    id TEXT NOT NULL,
    state TEXT NOT NULL,
    detector TEXT NOT NULL,
    onset_ns INTEGER NOT NULL,
    stored_s REAL NOT NULL,
    delivered INTEGER NOT NULL,
    body TEXT NOT NULL,
    UNIQUE (id, state)
);
CREATE INDEX outbox ON messages (sequence) WHERE NOT delivered;
CREATE INDEX by_onset ON messages (onset_ns, id);
CREATE INDEX by_detector ON messages (detector, onset_ns);
CREATE TABLE first_starts (detector TEXT PRIMARY KEY, start_ns INTEGER NOT NULL);
PRAGMA application_id = {_APPLICATION_ID};
"""

_VERSION_1_DELIVERIES = (
    "SELECT sequence, 'mqtt' AS sink, id, state, detector, stored_s, body FROM messages WHERE NOT delivered"
)

# A row of `deliveries` is a message that its sink has yet to deliver. It has its own copy of the body, so
# that a queue can also hold what is not an alarm.
# `messages.delivered` stays, unused: dropping it would rewrite the whole journal, on a disk that may be full.
_ADD_DELIVERIES = f"""
CREATE TABLE deliveries (
    sequence INTEGER PRIMARY KEY,
    sink TEXT NOT NULL,
    id TEXT NOT NULL,
    state TEXT NOT NULL,
    detector TEXT NOT NULL,
    stored_s REAL NOT NULL,
    body TEXT NOT NULL,
    UNIQUE (id, state, sink)
);
CREATE INDEX by_sink ON deliveries (sink, sequence);
INSERT INTO deliveries {_VERSION_1_DELIVERIES};
DROP INDEX outbox;
"""

NOT_ENDED = "NOT EXISTS (SELECT 1 FROM messages AS e WHERE e.id = messages.id AND e.state = 'end')"


def _field(path: str) -> str:
    """An unreadable message must not stop a migration. Whoever reads that message is told."""
    return f"iif(json_valid(body), json_extract(body, '$.{path}'), NULL)"


_ALARMS_FROM_MESSAGES = f"""
SELECT onset_ns, id, detector, sequence,
    iif(state = 'end', coalesce({_field("kind")}, 'unknown'), NULL) AS kind,
    {_field("magnitude.value")} AS magnitude,
    {_field("amplitude.value")} AS amplitude,
    {_field("amplitude.unit")} AS unit,
    {_field("family")} AS family,
    coalesce({_field("location.latitude")}, {_field("location.y_km")}) AS north,
    coalesce({_field("location.longitude")}, {_field("location.x_km")}) AS east,
    iif({_field("location.latitude")} IS NOT NULL, 1, iif({_field("location.y_km")} IS NULL, NULL, 0))
        AS is_geographic
FROM messages WHERE (state = 'end' OR {NOT_ENDED})
"""

# A row of `alarms` holds what the latest message of an alarm is searched and plotted by. It is small, so a
# year of them is read without touching a body.
_ADD_ALARMS = f"""
CREATE TABLE alarms (
    onset_ns INTEGER, id TEXT, detector TEXT NOT NULL, sequence INTEGER NOT NULL,
    kind TEXT, magnitude REAL, amplitude REAL, unit TEXT, family TEXT,
    north REAL, east REAL, is_geographic INTEGER,
    PRIMARY KEY (onset_ns, id)
) WITHOUT ROWID;
INSERT INTO alarms {_ALARMS_FROM_MESSAGES};
CREATE TRIGGER alarm_added AFTER INSERT ON messages BEGIN
    DELETE FROM alarms WHERE id = NEW.id AND onset_ns IN (SELECT onset_ns FROM messages WHERE id = NEW.id);
    INSERT INTO alarms {_ALARMS_FROM_MESSAGES} AND id = NEW.id;
END;
CREATE TRIGGER alarm_removed AFTER DELETE ON messages BEGIN
    DELETE FROM alarms WHERE onset_ns = OLD.onset_ns AND id = OLD.id;
END;
"""

MIGRATIONS = (_CREATE_VERSION_1, _ADD_DELIVERIES, _ADD_ALARMS)
"""The one at index N leads from version N to the next. A new journal goes through all of them."""
VERSION = len(MIGRATIONS)


def damaged(path: Path, cause: object) -> UserError:
    return UserError(
        f"{path} is damaged ({cause}) and has been left untouched; restore it from a backup, "
        "or move it away, with its -wal file, to start a new one"
    )


def stored_version(database: sqlite3.Connection, path: Path) -> int:
    """0 for an empty database; a UserError for anything else that is not a journal that we can read."""
    application, version, tables = database.execute(
        "SELECT *, (SELECT count(*) FROM sqlite_master) FROM pragma_application_id, pragma_user_version"
    ).fetchone()
    if not (application or version or tables):
        return 0
    if application != _APPLICATION_ID or version < 1:
        raise damaged(path, "it is not a tremord journal")
    refuse_newer(path, version, VERSION)
    return int(version)


def migrate(database: sqlite3.Connection, from_version: int) -> None:
    """In one transaction, so that a crash or a full disk leaves the old version whole."""
    steps = "".join(MIGRATIONS[from_version:])
    database.execute("PRAGMA synchronous = FULL")
    with database:
        database.executescript(f"BEGIN IMMEDIATE; {steps} PRAGMA user_version = {VERSION};")


def alarms_in(version: int) -> str:
    """What to select alarms from. An older journal gives the same rows, only more slowly."""
    return f"({_ALARMS_FROM_MESSAGES})" if version < 3 else "alarms"


def deliveries_in(version: int) -> str:
    """What to select deliveries from, so that they go out also while there is no room to migrate."""
    return f"({_VERSION_1_DELIVERIES})" if version == 1 else "deliveries"
