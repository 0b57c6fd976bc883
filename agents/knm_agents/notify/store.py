"""The SQLite state file. Offsets are saved in one transaction with their events' effects."""

import contextlib
import fcntl
import json
import sqlite3
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from knm.errors import KnmError, SettingsError

_APPLICATION_ID = int.from_bytes(b"knmN")
_FORMAT_VERSION = 2
# `cases` holds each `AlarmRecord`, `family` its `group_key`, and `told` a `NotifiedState`.
# `due` is when to review a row next, in Unix seconds; with NULL, it waits for an event.
_TABLES = """
CREATE TABLE facts (name TEXT PRIMARY KEY, value TEXT NOT NULL);
CREATE TABLE cases (
    id TEXT PRIMARY KEY, family TEXT NOT NULL, began REAL NOT NULL,
    cleared_at REAL, due REAL, body TEXT NOT NULL
);
CREATE INDEX cases_family ON cases (family, began);
CREATE INDEX cases_due ON cases (due);
CREATE TABLE causes (
    id TEXT PRIMARY KEY, revision INTEGER NOT NULL, at REAL NOT NULL, body TEXT NOT NULL
);
CREATE TABLE incidents (
    destination TEXT, id TEXT, family TEXT NOT NULL, began REAL NOT NULL,
    opened_at REAL NOT NULL, due REAL, told TEXT, PRIMARY KEY (destination, id)
);
CREATE INDEX incidents_family ON incidents (destination, family);
CREATE INDEX incidents_due ON incidents (due);
CREATE TABLE members (
    alarm TEXT REFERENCES cases ON DELETE CASCADE, destination TEXT, incident TEXT NOT NULL,
    PRIMARY KEY (alarm, destination)
);
CREATE INDEX members_incident ON members (destination, incident);
CREATE TABLE outbox (
    number INTEGER PRIMARY KEY AUTOINCREMENT, destination TEXT NOT NULL, incident TEXT NOT NULL,
    step TEXT NOT NULL, at REAL NOT NULL, body TEXT NOT NULL,
    state TEXT NOT NULL DEFAULT 'waiting', tries INTEGER NOT NULL DEFAULT 0,
    reason TEXT NOT NULL DEFAULT ''
);
CREATE INDEX outbox_turn ON outbox (destination, state, tries, number);
CREATE INDEX outbox_incident ON outbox (destination, incident, number)
"""
# A new file is made in format 1 too, and brought up to date like an old one.
_TO_FORMAT_2 = """
ALTER TABLE outbox ADD COLUMN rank INTEGER NOT NULL DEFAULT 2;
ALTER TABLE outbox ADD COLUMN not_before REAL NOT NULL DEFAULT 0;
UPDATE outbox SET rank = 0 WHERE json_extract(body, '$.cases[0].severity') = 'critical';
CREATE INDEX outbox_rank ON outbox (destination, state, rank, tries, number);
PRAGMA user_version = 2
"""


class Store:
    """One connection, for one thread."""

    def __init__(self, connection: sqlite3.Connection, path: Path) -> None:
        self.path = path
        self.execute = connection.execute
        self._connection = connection

    @contextlib.contextmanager
    def transaction(self) -> Iterator[None]:
        self.execute("BEGIN IMMEDIATE")
        with self._connection:  # commits, or rolls back
            yield

    def destinations(self) -> set[str]:
        """Those with an open incident or an undelivered notice."""
        query = "SELECT destination FROM incidents UNION SELECT destination FROM outbox"
        return {name for (name,) in self.execute(query)}

    def fact(self, name: str) -> Any:
        row = self.execute("SELECT value FROM facts WHERE name = ?", (name,)).fetchone()
        return row and json.loads(row[0])

    def set_fact(self, name: str, value: object) -> None:
        self.execute("REPLACE INTO facts VALUES (?, ?)", (name, json.dumps(value)))


@contextlib.contextmanager
def open_store(path: Path, *, owner: bool = False) -> Iterator[Store]:
    """The `owner` creates the file, and is its only notifier. Others may work beside it."""
    if not owner and not path.is_file():
        raise SettingsError(f"there is no state file {path}: name the notifier's with --state")
    with contextlib.ExitStack() as stack:
        if owner:
            _lock(path, stack)
        try:
            connection = sqlite3.connect(path, timeout=30, isolation_level=None)
            stack.callback(connection.close)
            connection.row_factory = sqlite3.Row
            store = Store(connection, path)
            _prepare(store)
            yield store
        except sqlite3.Error as error:
            raise KnmError(f"cannot use the state file {path}: {error}") from None


def has_owner(path: Path) -> bool:
    """Whether a notifier is running with this file."""
    try:
        with open(f"{path}.lock") as lock:
            fcntl.flock(lock, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except OSError as error:
        return isinstance(error, BlockingIOError)
    return False


def _lock(path: Path, stack: contextlib.ExitStack) -> None:
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        fcntl.flock(stack.enter_context(open(f"{path}.lock", "a")), fcntl.LOCK_EX | fcntl.LOCK_NB)  # noqa: SIM115
    except BlockingIOError:
        raise SettingsError(f"another `knm notify` is running with the state file {path}") from None
    except OSError as error:
        raise SettingsError(
            f"cannot write the state file {path} ({error.strerror}): name another with --state"
        ) from None


def _prepare(store: Store) -> None:
    with store.transaction():
        if not store.execute("SELECT 1 FROM sqlite_master").fetchone():
            for statement in _TABLES.split(";"):
                store.execute(statement)
            store.execute(f"PRAGMA application_id = {_APPLICATION_ID}")
            store.execute("PRAGMA user_version = 1")
    if store.execute("PRAGMA application_id").fetchone()[0] != _APPLICATION_ID:
        raise SettingsError(f"{store.path} is another program's database: change --state")
    if store.execute("PRAGMA user_version").fetchone()[0] > _FORMAT_VERSION:
        raise SettingsError(f"{store.path} was written by a newer knm: upgrade this one")
    with store.transaction():
        if store.execute("PRAGMA user_version").fetchone()[0] == 1:
            for statement in _TO_FORMAT_2.split(";"):
                store.execute(statement)
    for pragma in ("journal_mode = WAL", "synchronous = FULL", "foreign_keys = ON"):
        store.execute(f"PRAGMA {pragma}")
