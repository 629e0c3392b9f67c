"""The SQLite file of a sweep folder. docs/command-line.md fixes its format for good."""

import json
import sqlite3
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import attrs

from monoopt._files import remove_drafts
from monoopt.errors import InputError, MonooptError
from monoopt.studies.store.damage import (
    PAGE_ROWS,
    check_store,
    checksum,
    has_checksums,
    padded_copy,
    sound_records,
)
from monoopt.studies.store.locks import connect, only_writer
from monoopt.studies.store.records import FAILED, Axis, Manifest, Record

# The store's format, which SQLite keeps as `user_version`.
FORMAT = 1
STORE = "sweep.sqlite"
MAT = "results.mat"
ABOUT = "study.json"
EXPORTS = ("results.csv", "summary.csv", "curves.csv", ABOUT, MAT)

_APPLICATION_ID = int.from_bytes(b"MONO")
_TABLES = (
    "CREATE TABLE study (manifest TEXT NOT NULL)",
    "CREATE TABLE environments (versions TEXT PRIMARY KEY)",
    """CREATE TABLE solves (
        point INTEGER NOT NULL, draw INTEGER NOT NULL, status TEXT NOT NULL, value REAL,
        bound REAL, reason TEXT NOT NULL, seconds REAL, result TEXT, UNIQUE (point, draw))""",
)
# A store gets each of these when it first needs it.
_EXTENSIONS = "CREATE TABLE IF NOT EXISTS extensions (points TEXT NOT NULL, draws INTEGER NOT NULL)"
_REVISIONS = "CREATE TABLE IF NOT EXISTS revisions (revision TEXT PRIMARY KEY)"
_REDOING = "CREATE TABLE IF NOT EXISTS redoing (name TEXT PRIMARY KEY)"
_EXPORTS = "CREATE TABLE IF NOT EXISTS exports (name TEXT PRIMARY KEY, checksums TEXT NOT NULL)"


class StorageError(MonooptError):
    """A sweep's folder cannot be read or written, as when the disk is full."""


class Store:
    """An open sweep folder, as `reading` and `writing` yield it."""

    def __init__(self, connection: sqlite3.Connection, manifest: Manifest) -> None:
        self._connection = connection
        self.manifest = manifest
        self._grids = len(self._column("extensions", "draws"))

    def add(self, records: Iterable[Record]) -> None:
        """Commit `records`. Only a failed solve is ever replaced."""
        with self._connection:
            if not has_checksums(self._connection):
                self._connection.execute("ALTER TABLE solves ADD COLUMN checksum INTEGER")
            self._connection.executemany(
                f"""INSERT INTO solves ({", ".join(Record._fields)}, checksum)
                VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?) ON CONFLICT (point, draw) DO UPDATE
                SET status = excluded.status, value = excluded.value, bound = excluded.bound,
                    reason = excluded.reason, seconds = excluded.seconds, result = excluded.result,
                    checksum = excluded.checksum
                WHERE status = '{FAILED}'""",
                ((*record, checksum(record)) for record in records),
            )

    def records(self, *, results: bool = False) -> Iterator[Record]:
        """Yield every solve, by point and then by draw, with its JSON if `results` is set."""
        columns = ", ".join(Record._fields if results else [*Record._fields[:-1], "NULL"])
        query = f"""SELECT {columns} FROM solves WHERE (point, draw) > (?, ?)
            ORDER BY point, draw LIMIT {PAGE_ROWS}"""
        # An open cursor would hold a lock, and a slow reader would then stall a running sweep.
        last = (-1, -1)
        while page := self._connection.execute(query, last).fetchall():
            if len(self._column("extensions", "draws")) != self._grids:
                raise StorageError("the sweep was extended while it was read; try again")
            yield from map(Record._make, page)
            last = page[-1][:2]

    def add_environment(self, versions: Mapping[str, str]) -> None:
        with self._connection:
            self._connection.execute(
                "INSERT OR IGNORE INTO environments VALUES (?)",
                (json.dumps(versions, sort_keys=True),),
            )

    def environments(self) -> list[dict[str, str]]:
        """Return each set of versions that has solved a part of the study."""
        return list(map(json.loads, self._column("environments", "versions")))

    def revisions(self) -> list[dict[str, Any]]:
        """Return an entry for each time that rows were kept although plugins had changed."""
        return list(map(json.loads, self._column("revisions", "revision")))

    def earlier_grids(self) -> list[tuple[list[int], int]]:
        """Return each earlier grid, oldest first, as its points' indices now and its draws."""
        places = map(json.loads, self._column("extensions", "points"))
        return list(zip(places, self._column("extensions", "draws"), strict=True))

    def redoing(self) -> list[str]:
        """Return the cases whose rows were dropped by a sweep that has not finished yet."""
        return self._column("redoing", "name")

    def finish_redoing(self) -> None:
        if self.redoing():
            with self._connection:
                self._connection.execute("DELETE FROM redoing")

    def export_checksums(self, name: str) -> list[str]:
        """Return the checksums that the table `name` may have if it is as we wrote it."""
        exports = zip(*(self._column("exports", it) for it in ("name", "checksums")), strict=True)
        return str(dict(exports).get(name, "")).split()

    def set_export_checksums(self, name: str, checksums: Sequence[str]) -> None:
        if list(checksums) != self.export_checksums(name):
            with self._connection:
                self._connection.execute(_EXPORTS)
                row = name, " ".join(checksums)
                self._connection.execute("INSERT OR REPLACE INTO exports VALUES (?, ?)", row)

    def update(
        self,
        manifest: Manifest,
        places: Sequence[int] | None = None,
        revisions: Iterable[Mapping[str, Any]] = (),
        redo: Iterable[str] = (),
    ) -> None:
        """Store `manifest` and move each point `i` to `places[i]`, in one transaction.

        The same transaction drops the rows of the cases in `redo`, so that no kill leaves rows of
        earlier code under the digests of the new.
        """
        execute = self._connection.execute
        with self._connection:
            execute("BEGIN IMMEDIATE")
            if places is not None:
                self._move(places)
            for case in redo:
                size = manifest.points // len(manifest.cases)
                first = manifest.cases.index(case) * size
                execute("DELETE FROM solves WHERE point >= ? AND point < ?", (first, first + size))
                execute(_REDOING)
                execute("INSERT OR IGNORE INTO redoing VALUES (?)", (case,))
            for revision in revisions:
                execute(_REVISIONS)
                execute("INSERT OR IGNORE INTO revisions VALUES (?)", (json.dumps(revision),))
            if manifest != self.manifest:
                execute("UPDATE study SET manifest = ?", (json.dumps(attrs.asdict(manifest)),))
        self.manifest, self._grids = manifest, self._grids + (places is not None)

    def _move(self, places: Sequence[int]) -> None:
        execute, repeat = self._connection.execute, self._connection.executemany
        # No two rows may share a place. Taken from the last, a point finds later places free.
        # One that moves to an earlier place waits at a negative number, and is written twice.
        shifts = [(old, new) for old, new in enumerate(places) if new != old]
        moves = ((new if new > old else -1 - new, old) for old, new in reversed(shifts))
        repeat("UPDATE solves SET point = ? WHERE point = ?", moves)
        execute("UPDATE solves SET point = -1 - point WHERE point < 0")
        grids = [*self.earlier_grids(), (range(len(places)), self.manifest.draws)]
        execute(_EXTENSIONS)
        execute("DELETE FROM extensions")
        moved = ((json.dumps([places[at] for at in points]), draws) for points, draws in grids)
        repeat("INSERT INTO extensions VALUES (?, ?)", moved)

    def _column(self, table: str, name: str) -> list[Any]:
        execute = self._connection.execute
        if not execute("SELECT 1 FROM sqlite_master WHERE name = ?", (table,)).fetchall():
            return []
        return [cell for (cell,) in execute(f"SELECT {name} FROM {table} ORDER BY rowid")]


class _DamagedStore(Store):
    """What can still be read of a damaged store. Its records come in no order."""

    def __init__(self, connection: sqlite3.Connection, manifest: Manifest, file: Path) -> None:
        super().__init__(connection, manifest)
        self._file = file

    def records(self, *, results: bool = False) -> Iterator[Record]:
        return sound_records(self._connection, self._file, self.manifest)

    def _column(self, table: str, name: str) -> list[Any]:
        with suppress(sqlite3.DatabaseError, ValueError, TypeError):
            return [cell for cell in super()._column(table, name) if json.loads(str(cell))]
        return []


@contextmanager
def reading(folder: Path, *, checked: bool = True) -> Iterator[Store]:
    """Yield the store in `folder`, which a sweep may be writing to meanwhile."""
    with _explained(folder, "read"), connect(_store_file(folder)) as connection:
        manifest = _stored_manifest(connection, folder)
        if manifest is None:
            raise _absent(folder)
        store = Store(connection, manifest)
        if checked:
            _check(connection, folder, store)
        yield store


@contextmanager
def salvaging(folder: Path) -> Iterator[Store]:
    """Yield a store of the sound rows in `folder`, which is left as it is."""
    with _explained(folder, "read"), padded_copy(_store_file(folder)) as connection:
        try:
            manifest = _stored_manifest(connection, folder)
        except sqlite3.DatabaseError:
            manifest = None
        try:
            manifest = manifest or _manifest((folder / ABOUT).read_text("utf-8"))
            connection.execute("SELECT name FROM sqlite_master").fetchall()
        except (OSError, sqlite3.DatabaseError):
            reason = "is damaged beyond salvage; restore a copy, or start in a new folder"
            raise InputError(str(folder / STORE), reason) from None
        yield _DamagedStore(connection, manifest, folder / STORE)


@contextmanager
def writing(folder: Path, manifest: Manifest) -> Iterator[Store]:
    """Yield the store in `folder`, closed to other writers. A new one is made for `manifest`."""
    with _explained(folder, "write"):
        _make_folder(folder)
        with only_writer(folder), connect(folder / STORE) as connection:
            if (stored := _stored_manifest(connection, folder)) is None:
                _create(connection, manifest)
            store = Store(connection, stored or manifest)
            _check(connection, folder, store)
            if (faults := connection.execute("PRAGMA quick_check(1)").fetchall()) != [("ok",)]:
                raise sqlite3.DatabaseError(faults[0][0].splitlines()[-1])
            for name in EXPORTS:
                remove_drafts(folder / name)
            yield store


def _check(connection: sqlite3.Connection, folder: Path, store: Store) -> None:
    try:
        store.environments(), store.revisions(), store.earlier_grids()
        check_store(connection, folder / STORE, store.manifest)
    except (ValueError, TypeError) as error:
        raise sqlite3.DatabaseError("its history is unreadable") from error
    except sqlite3.DatabaseError:
        next(store.records(), None)  # An extension meanwhile is no damage, and this says so.
        raise


def _store_file(folder: Path) -> Path:
    if not (folder / STORE).is_file():
        raise _absent(folder)
    return folder / STORE


def _absent(folder: Path) -> InputError:
    return InputError(str(folder), f"holds no sweep; give the folder that has {STORE}")


def _make_folder(folder: Path) -> None:
    if any(path.is_file() for path in (folder, *folder.parents)):
        raise InputError(str(folder), "is a file, or lies under one; give a folder")
    for link in filter(Path.is_symlink, (folder / STORE, folder / ".lock")):
        raise InputError(str(link), "is a link; put the file itself here, or link the whole folder")
    for name in EXPORTS:
        if (folder / name).exists() and not (folder / STORE).exists():
            raise InputError(
                str(folder), f"has a {name} but no {STORE} to go on from; choose a new folder"
            )
    folder.mkdir(parents=True, exist_ok=True)


@contextmanager
def _explained(folder: Path, verb: str) -> Iterator[None]:
    try:
        yield
    except (OSError, sqlite3.DatabaseError) as error:
        if isinstance(error, OSError) or _is_of_the_disk(error):
            cause = getattr(error, "strerror", None) or error
            advice = (
                "; make room or get access, and the same command goes on from the stored solves"
            )
            raise StorageError(
                f"cannot {verb} {folder}: {cause}{advice if verb == 'write' else ''}"
            ) from error
        fault = ascii(str(error))[1:-1][:60]  # It may quote garbled text.
        raise InputError(
            str(folder / STORE),
            f"is damaged ({fault}); restore a copy, or keep its sound rows with: "
            f"monoopt merge {folder} --salvage --out NEW",
        ) from error


def _is_of_the_disk(error: sqlite3.DatabaseError) -> bool:
    """Return whether the disk is at fault. Garbled content gives only the generic code."""
    code = getattr(error, "sqlite_errorcode", sqlite3.SQLITE_ERROR)
    return isinstance(error, sqlite3.OperationalError) and code != sqlite3.SQLITE_ERROR


def _create(connection: sqlite3.Connection, manifest: Manifest) -> None:
    with connection:
        connection.execute("BEGIN")
        connection.execute(f"PRAGMA application_id = {_APPLICATION_ID}")
        connection.execute(f"PRAGMA user_version = {FORMAT}")
        for table in _TABLES:
            connection.execute(table)
        connection.execute("INSERT INTO study VALUES (?)", (json.dumps(attrs.asdict(manifest)),))


def _stored_manifest(connection: sqlite3.Connection, folder: Path) -> Manifest | None:
    """Return the manifest, or `None` for the empty database that an early kill leaves."""
    if not connection.execute("SELECT name FROM sqlite_master").fetchall():
        if any((folder / name).exists() for name in EXPORTS):
            raise sqlite3.DatabaseError("it is empty")
        return None
    if connection.execute("PRAGMA application_id").fetchone() != (_APPLICATION_ID,):
        raise InputError(str(folder / STORE), "was not written by monoopt; choose another folder")
    (version,) = connection.execute("PRAGMA user_version").fetchone()
    if version > FORMAT:
        raise InputError(
            str(folder), f"has format {version}, and this release reads {FORMAT}; upgrade monoopt"
        )
    rows = connection.execute("SELECT manifest FROM study").fetchall()
    return _manifest(rows[0][0] if len(rows) == 1 else "")


def _manifest(text: str) -> Manifest:
    """Parse a manifest. Unknown keys are ignored, so that a later release can add some."""
    try:
        stored = json.loads(text)
        fields = {name: stored[name] for name in attrs.fields_dict(Manifest) if name in stored}
        fields["axes"] = tuple(map(_axis, stored["axes"]))
        fields["settling_keys"] = tuple(stored.get("settling_keys", ()))
        return Manifest(**fields)
    except (ValueError, KeyError, TypeError) as error:
        raise sqlite3.DatabaseError("its manifest is unreadable") from error


def _axis(stored: Mapping[str, Any]) -> Axis:
    labels, numbers = tuple(stored["labels"]), stored["numbers"] and tuple(stored["numbers"])
    return Axis(stored["key"], labels, numbers, stored["unit"], stored.get("title", ""))
