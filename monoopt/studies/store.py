"""The SQLite file of a sweep folder. docs/sweeps.md fixes its format for every later release."""

import json
import sqlite3
from collections.abc import Iterable, Iterator, Mapping
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

import attrs

from monoopt.errors import InputError, MonooptError
from monoopt.studies.records import FAILED, Axis, Manifest, Record

FORMAT = 1
STORE = "sweep.sqlite"
MAT = "results.mat"
_EXPORTS = ("results.csv", "summary.csv", "curves.csv", "study.json", MAT)

_APPLICATION_ID = int.from_bytes(b"MONO")
_TABLES = (
    "CREATE TABLE study (manifest TEXT NOT NULL)",
    "CREATE TABLE environments (versions TEXT PRIMARY KEY)",
    """CREATE TABLE solves (
        point INTEGER NOT NULL, draw INTEGER NOT NULL, status TEXT NOT NULL, value REAL,
        bound REAL, reason TEXT NOT NULL, seconds REAL, result TEXT, UNIQUE (point, draw))""",
)
_PAGE = 256
_PATIENCE = 60.0


class StorageError(MonooptError):
    """A sweep's folder cannot be read or written, as when the disk is full."""


class Store:
    """An open sweep folder. `reading` and `writing` give one."""

    def __init__(self, connection: sqlite3.Connection, manifest: Manifest) -> None:
        self._connection = connection
        self.manifest = manifest

    def add(self, records: Iterable[Record]) -> None:
        """Commit `records`. Only a failed solve is ever replaced."""
        with self._connection:
            self._connection.executemany(
                f"""INSERT INTO solves ({", ".join(Record._fields)})
                VALUES (?, ?, ?, ?, ?, ?, ?, ?) ON CONFLICT (point, draw) DO UPDATE
                SET status = excluded.status, value = excluded.value, bound = excluded.bound,
                    reason = excluded.reason, seconds = excluded.seconds, result = excluded.result
                WHERE status = '{FAILED}'""",
                records,
            )

    def records(self, *, results: bool = False) -> Iterator[Record]:
        """Every solve, by point and then by draw, with its result's JSON if `results` is set."""
        columns = ", ".join(Record._fields if results else Record._fields[:-1])
        query = f"""SELECT {columns} FROM solves WHERE (point, draw) > (?, ?)
            ORDER BY point, draw LIMIT {_PAGE}"""
        # An open cursor would hold a lock, and a slow reader would then stall a running sweep.
        last = (-1, -1)
        while page := self._connection.execute(query, last).fetchall():
            yield from (Record(*row) for row in page)
            last = page[-1][:2]

    def add_environment(self, versions: Mapping[str, str]) -> None:
        with self._connection:
            self._connection.execute(
                "INSERT OR IGNORE INTO environments VALUES (?)",
                (json.dumps(versions, sort_keys=True),),
            )

    def environments(self) -> list[dict[str, str]]:
        """Each set of versions that has solved a part of the study."""
        rows = self._connection.execute("SELECT versions FROM environments ORDER BY rowid")
        return [json.loads(versions) for (versions,) in rows]


@contextmanager
def reading(folder: Path) -> Iterator[Store]:
    """The store in `folder`, which a sweep may be writing to meanwhile."""
    absent = InputError(str(folder), f"holds no sweep; give the folder that has {STORE}")
    if not (folder / STORE).is_file():
        raise absent
    with explained(folder, "read"), _connect(folder / STORE) as connection:
        manifest = _stored_manifest(connection, folder)
        if manifest is None:
            raise absent
        yield Store(connection, manifest)


@contextmanager
def writing(folder: Path, manifest: Manifest) -> Iterator[Store]:
    """The store of this study in `folder`, made if need be, and closed to other writers."""
    with explained(folder, "write"):
        _make_folder(folder)
        with _only_writer(folder), _connect(folder / STORE) as connection:
            stored = _stored_manifest(connection, folder)
            if stored is None:
                _create(connection, manifest)
            elif difference := stored.difference(manifest):
                raise InputError(
                    str(folder),
                    f"holds another study: {difference}; undo the change, or choose a new folder",
                )
            yield Store(connection, stored or manifest)


def _make_folder(folder: Path) -> None:
    if any(path.is_file() for path in (folder, *folder.parents)):
        raise InputError(str(folder), "is a file, or lies under one; give a folder")
    for name in _EXPORTS:
        if (folder / name).exists() and not (folder / STORE).exists():
            raise InputError(
                str(folder), f"has a {name} but no {STORE} to go on from; choose a new folder"
            )
    folder.mkdir(parents=True, exist_ok=True)


def _connect(file: Path) -> closing[sqlite3.Connection]:
    # SQLite's default rollback journal stays: its faster write-ahead log is unsafe on the
    # network file systems of clusters.
    return closing(sqlite3.connect(file.absolute(), timeout=_PATIENCE))


@contextmanager
def _only_writer(folder: Path) -> Iterator[None]:
    """Lock an empty database: that works on every system, and ends with a killed process."""
    with closing(sqlite3.connect(folder.absolute() / ".lock", timeout=0)) as lock:
        try:
            lock.execute("PRAGMA journal_mode = OFF")
            lock.execute("BEGIN EXCLUSIVE")
        except sqlite3.OperationalError as error:
            if error.sqlite_errorcode != sqlite3.SQLITE_BUSY:
                raise
            raise InputError(
                str(folder),
                "another sweep is writing here; wait, or give each shard its own folder",
            ) from None
        yield


@contextmanager
def explained(folder: Path, verb: str) -> Iterator[None]:
    try:
        yield
    except (OSError, sqlite3.OperationalError) as error:
        cause = getattr(error, "strerror", None) or error
        advice = "; make room or get access, and the same command goes on from the stored solves"
        raise StorageError(
            f"cannot {verb} {folder}: {cause}{advice if verb == 'write' else ''}"
        ) from error
    except sqlite3.DatabaseError as error:
        raise InputError(
            str(folder / STORE), f"is damaged ({error}); restore a copy, or choose a new folder"
        ) from error


def _create(connection: sqlite3.Connection, manifest: Manifest) -> None:
    with connection:
        connection.execute("BEGIN")
        connection.execute(f"PRAGMA application_id = {_APPLICATION_ID}")
        connection.execute(f"PRAGMA user_version = {FORMAT}")
        for table in _TABLES:
            connection.execute(table)
        connection.execute("INSERT INTO study VALUES (?)", (json.dumps(attrs.asdict(manifest)),))


def _stored_manifest(connection: sqlite3.Connection, folder: Path) -> Manifest | None:
    """`None` for an empty database, which is what a kill during `_create` leaves."""
    if not connection.execute("SELECT name FROM sqlite_master").fetchall():
        return None
    if connection.execute("PRAGMA application_id").fetchone() != (_APPLICATION_ID,):
        raise InputError(str(folder / STORE), "was not written by monoopt; choose another folder")
    (version,) = connection.execute("PRAGMA user_version").fetchone()
    if version > FORMAT:
        raise InputError(
            str(folder), f"has format {version}, and this release reads {FORMAT}; upgrade monoopt"
        )
    try:
        ((text,),) = connection.execute("SELECT manifest FROM study").fetchall()
        return _manifest(json.loads(text))
    except (ValueError, KeyError, TypeError) as error:
        raise sqlite3.DatabaseError("its manifest is unreadable") from error


def _manifest(stored: Mapping[str, Any]) -> Manifest:
    """Unknown keys are passed over, so that a later release can add some within this format."""
    fields = {name: stored[name] for name in attrs.fields_dict(Manifest)}
    fields["axes"] = tuple(
        Axis(
            a["key"],
            tuple(a["labels"]),
            a["numbers"] and tuple(a["numbers"]),
            a["unit"],
            a.get("title", ""),
        )
        for a in stored["axes"]
    )
    return Manifest(**fields)
