"""Finished replications in one SQLite file. Each is a transaction: it is whole or absent."""

import json
import os
import sqlite3
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

from desq.study.outcome import Outcome, Trace, checksum
from desq.util.errors import InputError
from desq.util.files import StrPath

VERSION = 2
_APPLICATION = int.from_bytes(b"desq")
_BUSY_SECONDS = 60
# Format 2 adds the table of studies, so this also brings a store of format 1 up to date.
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
CREATE TABLE IF NOT EXISTS studies (
    fingerprint TEXT NOT NULL, seed TEXT NOT NULL, about TEXT NOT NULL, UNIQUE (fingerprint, seed));
PRAGMA application_id = {_APPLICATION};
PRAGMA user_version = {VERSION};
COMMIT;
"""
_WHERE = "WHERE scenario = ? AND replication = ?"


class Version(NamedTuple):
    """What replications are filed under. Those of two versions are never used together."""

    fingerprint: str  # of the model, and of the options that change what it records
    seed: str


class Store:
    """With no path, a temporary file that vanishes with the process."""

    def __init__(self, path: StrPath | None, *, read_only: bool = False) -> None:
        self._name = "the temporary store" if path is None else f"the store {os.fspath(path)}"
        with self._explained():
            place = "" if path is None else os.path.abspath(path)  # noqa: PTH100
            if read_only and not Path(f"{place}-wal").exists():  # so it opens on any medium
                place = f"{Path(place).as_uri()}?immutable=1"
            self._database = sqlite3.connect(place, timeout=_BUSY_SECONDS, uri=True)
        self._database.text_factory = lambda text: text.decode(errors="replace")
        try:
            self._check()
            if not read_only:
                self._prepare()
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        self._database.close()

    def describe(self, version: Version, about: Mapping[str, Any]) -> None:
        """``about`` is empty for a version that is only a step on the way to an answer."""
        with self._explained(), self._database as database:
            database.execute(
                "INSERT OR REPLACE INTO studies VALUES (?, ?, ?)", (*version, json.dumps(about))
            )

    def scenario(self, version: Version, digest: str, parameters: str) -> int:
        key = *version, digest
        with self._explained(), self._database as database:
            database.execute(
                "INSERT OR IGNORE INTO scenarios VALUES (NULL, ?, ?, ?, ?)", (*key, parameters)
            )
            query = "SELECT id FROM scenarios WHERE fingerprint = ? AND seed = ? AND digest = ?"
            return database.execute(query, key).fetchone()[0]

    def add(self, scenario: int, replication: int, outcome: Outcome) -> None:
        """File a replication in place of any earlier one."""
        place, check = (scenario, replication), checksum(outcome.traces)
        rows = [
            (*place, n, metric, json.dumps(facts), data)
            for n, metric, data, facts in outcome.traces
        ]
        with self._explained(), self._database as database:
            database.execute(f"DELETE FROM series {_WHERE}", place)
            database.executemany("INSERT INTO series VALUES (?, ?, ?, ?, ?, ?)", rows)
            database.execute(
                "INSERT OR REPLACE INTO replications VALUES (?, ?, ?, ?, ?, ?)",
                (*place, outcome.seed, json.dumps(outcome.files), check, outcome.traceback),
            )

    def outcome(self, scenario: int, replication: int) -> Outcome | None:
        """A replication that is there and intact, whether it succeeded or not."""
        place = scenario, replication
        for seed, files, check, traceback in self._rows(
            f"SELECT seed, files, checksum, traceback FROM replications {_WHERE}", place
        ):
            try:
                traces, read = self.traces(*place), dict(json.loads(files))
                return Outcome(seed, traces, read, traceback) if checksum(traces) == check else None
            except (TypeError, ValueError):  # a cell is damaged
                return None
        return None

    def traces(self, scenario: int, replication: int, metrics: Sequence[str] = ()) -> list[Trace]:
        """All, or those of some metrics."""
        only = f"AND metric IN ({', '.join('?' * len(metrics))})" * bool(metrics)
        query = f"SELECT name, metric, monitor, facts FROM series {_WHERE} {only} ORDER BY rowid"
        rows = self._rows(query, (scenario, replication, *metrics))
        return [Trace(name, metric, data, json.loads(facts)) for name, metric, data, facts in rows]

    def versions(self) -> dict[Version, Mapping[str, Any] | None]:
        """The last used comes last. One that format 1 wrote has nothing about it."""
        every = self._rows("SELECT fingerprint, seed FROM scenarios ORDER BY id")
        found: dict[Version, Mapping[str, Any] | None] = {Version(*each): None for each in every}
        has_studies = self._rows("SELECT 1 FROM sqlite_master WHERE name = 'studies'")
        for *key, about in (
            self._rows("SELECT * FROM studies ORDER BY rowid") if has_studies else ()
        ):
            found.pop(Version(*key), None)
            try:
                found[Version(*key)] = dict(json.loads(about))
            except (TypeError, ValueError):
                found[Version(*key)] = {"model": "a damaged entry"}
        return {version: about for version, about in found.items() if about != {}}

    def scenarios(self, version: Version) -> list[tuple[int, str]]:
        """Each with its parameters as JSON."""
        query = (
            "SELECT id, parameters FROM scenarios WHERE fingerprint = ? AND seed = ? ORDER BY id"
        )
        return self._rows(query, version)

    def replications(self, scenario: int) -> list[int]:
        """The last stored comes last."""
        query = "SELECT replication FROM replications WHERE scenario = ? ORDER BY rowid"
        return [number for (number,) in self._rows(query, (scenario,))]

    def count(self, version: Version) -> int:
        """Of the replications that succeeded."""
        return self._rows(
            "SELECT count(*) FROM replications JOIN scenarios ON scenario = id "
            "WHERE traceback IS NULL AND fingerprint = ? AND scenarios.seed = ?",
            version,
        )[0][0]

    def _rows(self, query: str, values: Sequence[object] = ()) -> list[Any]:
        with self._explained():
            return self._database.execute(query, values).fetchall()

    def _check(self) -> None:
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
        # A damaged index would lead to another replication's rows, whose checksum is right.
        if self._rows("PRAGMA integrity_check(1)") != [("ok",)]:
            raise self._damaged()

    def _prepare(self) -> None:
        # With a write-ahead log a commit need not wait for the disk, and a crash harms nothing.
        self._rows("PRAGMA journal_mode = WAL")
        self._rows("PRAGMA synchronous = NORMAL")
        if self._rows("PRAGMA user_version") != [(VERSION,)]:
            with self._explained():
                self._database.executescript(_SCHEMA)

    def _foreign(self) -> InputError:
        return InputError(f"Cannot use {self._name}: desq did not write it, so name another file.")

    def _damaged(self) -> InputError:
        return InputError(
            f"Cannot use {self._name}, which is damaged: delete it, and the study will run from "
            "the start."
        )

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except UnicodeError as error:
            raise self._damaged() from error
        except sqlite3.DatabaseError as error:
            kind = getattr(error, "sqlite_errorcode", 0) & 0xFF
            if kind == sqlite3.SQLITE_NOTADB:
                raise self._foreign() from error
            if kind not in _REMEDIES:
                raise self._damaged() from error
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
}
