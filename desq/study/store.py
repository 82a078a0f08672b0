"""Finished replications in one SQLite file. Each is a transaction: it is whole or absent."""

import json
import os
import sqlite3
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

from desq.study.outcome import Key, Outcome, Trace, checksum
from desq.usercode.inputs import unchanged
from desq.util.errors import InputError
from desq.util.files import StrPath

VERSION = 1
_APPLICATION = int.from_bytes(b"desq")
_BUSY_SECONDS = 60
_SCHEMA = f"""
BEGIN IMMEDIATE;
CREATE TABLE IF NOT EXISTS scenarios (
    id INTEGER PRIMARY KEY, fingerprint TEXT NOT NULL, seed TEXT NOT NULL, digest TEXT NOT NULL,
    parameters TEXT NOT NULL, UNIQUE (fingerprint, seed, digest));
CREATE TABLE IF NOT EXISTS replications (
    scenario INTEGER NOT NULL, replication INTEGER NOT NULL, seed INTEGER NOT NULL,
    files TEXT NOT NULL, checksum TEXT NOT NULL, traceback TEXT,
    PRIMARY KEY (scenario, replication));
CREATE TABLE IF NOT EXISTS series (
    scenario INTEGER NOT NULL, replication INTEGER NOT NULL, name TEXT NOT NULL,
    metric TEXT NOT NULL, facts TEXT NOT NULL, monitor BLOB,
    UNIQUE (scenario, replication, name, metric));
PRAGMA application_id = {_APPLICATION};
PRAGMA user_version = {VERSION};
COMMIT;
"""


class Shelf(NamedTuple):
    """What a scenario's replications are filed under. Results under another are never used."""

    fingerprint: str  # of the model, and of the options that change what it records
    seed: str
    digest: str  # of the parameters


class Store:
    """With no path, a temporary file that vanishes with the process."""

    def __init__(self, path: StrPath | None) -> None:
        self._name = "the temporary store" if path is None else f"the store {os.fspath(path)}"
        with self._explained():
            place = "" if path is None else os.path.abspath(path)  # noqa: PTH100
            self._database = sqlite3.connect(place, timeout=_BUSY_SECONDS)
        try:
            self._prepare()
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        self._database.close()

    def open_shelf(self, shelf: Shelf, parameters: str) -> int:
        with self._explained(), self._database as database:
            database.execute(
                "INSERT OR IGNORE INTO scenarios VALUES (NULL, ?, ?, ?, ?)", (*shelf, parameters)
            )
            query = "SELECT id FROM scenarios WHERE fingerprint = ? AND seed = ? AND digest = ?"
            return database.execute(query, shelf).fetchone()[0]

    def add(self, scenario: int, replication: int, outcome: Outcome) -> str:
        """File a replication in place of any earlier one, and return its checksum."""
        place, check = (scenario, replication), checksum(outcome.traces)
        rows = [(*place, *key, json.dumps(facts), data) for key, data, facts in outcome.traces]
        with self._explained(), self._database as database:
            database.execute("DELETE FROM series WHERE scenario = ? AND replication = ?", place)
            database.executemany("INSERT INTO series VALUES (?, ?, ?, ?, ?, ?)", rows)
            database.execute(
                "INSERT OR REPLACE INTO replications VALUES (?, ?, ?, ?, ?, ?)",
                (*place, outcome.seed, json.dumps(outcome.files), check, outcome.traceback),
            )
        return check

    def usable(self, scenario: int, replication: int) -> str | None:
        """The checksum of a replication that succeeded, is intact, and read no file now changed."""
        place = scenario, replication
        where = "WHERE scenario = ? AND replication = ?"
        found = self._rows(
            f"SELECT files, checksum FROM replications {where} AND traceback IS NULL", place
        )
        if not found:
            return None
        files, check = found[0]
        rows = self._rows(
            f"SELECT name, metric, monitor, facts FROM series {where} ORDER BY rowid", place
        )
        try:
            traces = [Trace(Key(*key), data, json.loads(facts)) for *key, data, facts in rows]
            return check if checksum(traces) == check and unchanged(json.loads(files)) else None
        except ValueError:  # the text is damaged
            return None

    def facts(self, scenario: int, replications: Sequence[int]) -> dict[Key, dict[int, Any]]:
        """Each series in the order of its first appearance, with its facts by replication."""
        wanted = set(replications)
        found: dict[Key, dict[int, Any]] = {}
        for replication, name, metric, facts in self._rows(
            "SELECT replication, name, metric, facts FROM series WHERE scenario = ? "
            "ORDER BY replication, rowid",
            (scenario,),
        ):
            if replication in wanted:
                found.setdefault(Key(name, metric), {})[replication] = json.loads(facts)
        return found

    def monitor(self, scenario: int, replication: int, key: Key) -> bytes:
        return self._rows(
            "SELECT monitor FROM series "
            "WHERE scenario = ? AND replication = ? AND name = ? AND metric = ?",
            (scenario, replication, *key),
        )[0][0]

    def count_others(self, fingerprint: str, seed: str) -> int:
        """How many replications came from another version of the model, or another seed."""
        return self._rows(
            "SELECT count(*) FROM replications JOIN scenarios ON scenario = id "
            "WHERE traceback IS NULL AND (fingerprint != ? OR scenarios.seed != ?)",
            (fingerprint, seed),
        )[0][0]

    def _rows(self, query: str, values: Sequence[object] = ()) -> list[Any]:
        with self._explained():
            return self._database.execute(query, values).fetchall()

    def _prepare(self) -> None:
        application, version, tables = self._rows(
            "SELECT *, (SELECT count(*) FROM sqlite_master) "
            "FROM pragma_application_id, pragma_user_version"
        )[0]
        if application != _APPLICATION and (application or tables):
            raise self._foreign()
        if version > VERSION:
            raise InputError(
                f"Cannot use {self._name}: its format {version} is newer than the {VERSION} "
                "that this desq reads, so upgrade desq."
            )
        # With a write-ahead log a commit need not wait for the disk, and a crash harms nothing.
        self._rows("PRAGMA journal_mode = WAL")
        self._rows("PRAGMA synchronous = NORMAL")
        if not tables:
            with self._explained():
                self._database.executescript(_SCHEMA)

    def _foreign(self) -> InputError:
        return InputError(f"Cannot use {self._name}: desq did not write it, so name another file.")

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except sqlite3.DatabaseError as error:
            kind = getattr(error, "sqlite_errorcode", 0) & 0xFF
            if kind == sqlite3.SQLITE_NOTADB:
                raise self._foreign() from error
            if kind not in _REMEDIES:
                raise
            raise InputError(f"Cannot use {self._name} ({error}): {_REMEDIES[kind]}.") from error


_MAKE_ROOM = "make room on the disk and run the study again, as all that was stored is intact"
_MOVE = "name a file in a folder that exists and is writable"
_REMEDIES = {
    sqlite3.SQLITE_FULL: _MAKE_ROOM,
    sqlite3.SQLITE_IOERR: _MAKE_ROOM,  # a quota or a limit on file size shows as this
    sqlite3.SQLITE_CANTOPEN: _MOVE,
    sqlite3.SQLITE_READONLY: _MOVE,
    sqlite3.SQLITE_PERM: _MOVE,
    sqlite3.SQLITE_BUSY: "wait for the other program that is writing to it",
    sqlite3.SQLITE_CORRUPT: "delete it, and the study will run from the start",
}
