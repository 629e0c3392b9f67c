"""Noticing that a store is damaged, and reading the rows that are not."""

import shutil
import sqlite3
import tempfile
import zlib
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

from monoopt.studies.store.records import FAILED, Manifest, Record

# A solve's status and numbers stand in its result too, so each copy checks the other. SQLite's
# parsing of JSON may be off in the last digits: 1e-14 allows 45 times a float's precision, and
# 1e-300 covers numbers that underflow.
_AGREES = """coalesce(CASE json_type(result, '$.{0}') WHEN 'real'
    THEN coalesce(abs({0} - json_extract(result, '$.{0}')) <= 1e-14 * abs({0}) + 1e-300, 0)
    END, 1)"""
_IS_SOUND = f"""typeof(point) = 'integer' AND point BETWEEN 0 AND :points - 1
    AND typeof(draw) = 'integer' AND draw BETWEEN 0 AND :draws - 1
    AND typeof(status) = 'text' AND typeof(reason) = 'text'
    AND typeof(value) IN ('real', 'null') AND typeof(bound) IN ('real', 'null')
    AND typeof(seconds) IN ('real', 'null')
    AND CASE WHEN result IS NULL THEN status = '{FAILED}'
        WHEN typeof(result) = 'text' AND json_valid(result)
        THEN coalesce(json_extract(result, '$.status'), status) = status
            AND {_AGREES.format("value")} AND {_AGREES.format("bound")} END"""
_IS_INDEXED = "rowid = (SELECT rowid FROM solves WHERE point = it.point AND draw = it.draw)"
_ROWS = f"""SELECT rowid, {{}}, {{}}, {", ".join(Record._fields)} FROM solves AS it
    WHERE rowid > :last ORDER BY rowid LIMIT {{}}"""
# No row takes less, so a file's size caps the rows that a salvage must try.
_SMALLEST_ROW_BYTES = 16
# Tuning: more rows to a query read faster, and keep a running sweep waiting for longer.
PAGE_ROWS = 256


def checksum(record: Record) -> int | None:
    """Return the CRC-32 of a row's draw, reason and result, or `None` for a failed row.

    Its status, value and bound are checked against its result instead. A failed row has no
    checksum, since a release that knows none may replace it.
    """
    if record.status == FAILED:
        return None
    return zlib.crc32(f"{record.draw} {record.reason} {record.result}".encode())


def has_checksums(connection: sqlite3.Connection) -> bool:
    """Return whether the store has the `checksum` column, which the first release lacked."""
    columns = connection.execute("PRAGMA table_info(solves)").fetchall()
    return any(name == "checksum" for _, name, *_ in columns)


def check_store(connection: sqlite3.Connection, file: Path, manifest: Manifest) -> None:
    """Raise `sqlite3.DatabaseError` unless every row is whole. No lock is held for long."""
    with connection:
        connection.execute("BEGIN")
        (pages,), (size,) = (
            connection.execute(f"PRAGMA page_{name}").fetchone() for name in ("count", "size")
        )
        if file.stat().st_size < pages * size:
            raise sqlite3.DatabaseError("its end is missing")
    query = _query(connection, f"{_IS_SOUND} AND {_IS_INDEXED}", PAGE_ROWS)
    where = {"points": manifest.points, "draws": manifest.draws, "last": 0}
    while page := connection.execute(query, where).fetchall():
        if not all(map(_is_whole, page)) or page[-1][0] <= where["last"]:
            raise sqlite3.DatabaseError("a solve is garbled")
        where["last"] = page[-1][0]


@contextmanager
def padded_copy(file: Path) -> Iterator[sqlite3.Connection]:
    """Yield a copy of a store, padded to its stated length, as SQLite reads no shorter file."""
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(shutil.copyfile(file, Path(folder, file.name)))
        if (journal := Path(f"{file}-journal")).exists():
            shutil.copyfile(journal, f"{copy}-journal")
        with copy.open("r+b") as stream:
            header = stream.read(100)
            length = int.from_bytes(header[16:18]) * int.from_bytes(header[28:32])
            if header.startswith(b"SQLite format 3") and length > copy.stat().st_size:
                stream.truncate(length)
        with closing(sqlite3.connect(copy)) as connection:
            yield connection


def sound_records(
    connection: sqlite3.Connection, file: Path, manifest: Manifest
) -> Iterator[Record]:
    """Yield every row that can still be reached and is whole, stepping over the rest."""
    query = _query(connection, _IS_SOUND, 1)
    where = {"points": manifest.points, "draws": manifest.draws, "last": 0}
    tries = min(manifest.solves, file.stat().st_size // _SMALLEST_ROW_BYTES)
    while tries >= 0:
        try:
            row = connection.execute(query, where).fetchone()
        except sqlite3.DatabaseError:
            where["last"] += 1
            tries -= 1
            continue
        if row is None:
            return
        # A garbled row's number is not to be trusted.
        is_whole = _is_whole(row)
        where["last"] = max(where["last"] + 1, row[0] if is_whole else 0)
        tries -= not is_whole
        if is_whole:
            yield Record(*row[3:])


def _query(connection: sqlite3.Connection, is_sound: str, rows: int) -> str:
    return _ROWS.format(is_sound, "checksum" if has_checksums(connection) else "NULL", rows)


def _is_whole(row: Sequence[Any]) -> bool:
    _, is_sound, stored, *fields = row
    return bool(is_sound) and stored in (None, checksum(Record(*fields)))
