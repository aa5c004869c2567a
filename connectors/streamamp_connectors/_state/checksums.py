"""Finds damage that SQLite does not: a changed value, or a row that has gone.

The seal is the sum of every row's checksum. Large rows also store their own, in a last column, so
that they can be checked singly and are not summed again when they go.
"""

import math
import sqlite3
import struct
import zlib
from typing import Any

_NUMBERS = frozenset((int, float, bool))


class DamageError(sqlite3.DatabaseError):
    """The file holds something other than what was written."""


def checksum(*row: Any) -> int:
    total, numbers = 0, []
    for value in row:
        # SQLite gives a number back as its column's type, so all are summed as floats.
        if type(value) in _NUMBERS and -9e15 < value < 9e15:
            numbers.append(value)
        elif value is None:
            numbers.append(math.inf)
        elif isinstance(value, str):
            total = zlib.crc32(value.encode(), total ^ len(numbers))
        elif not isinstance(value, int | float):
            total = zlib.crc32(value, total ^ len(numbers))
        elif abs(value) < 9e15:  # NumPy's float
            numbers.append(value)
        else:
            total = zlib.crc32(repr(value).encode(), total)
    return zlib.crc32(struct.pack(f"<{len(numbers)}d", *numbers), total)


def with_checksum(*row: Any) -> tuple[Any, ...]:
    return (*row, checksum(*row))


def start_seal(conn: sqlite3.Connection) -> None:
    total = _total(conn)
    conn.execute("CREATE TABLE seal (total INTEGER NOT NULL)")
    conn.execute("INSERT INTO seal VALUES (?)", (total,))


def keep_seal(conn: sqlite3.Connection) -> None:
    """Have this connection's changes, and no other's, keep the seal true."""
    conn.create_function("checksum", -1, checksum, deterministic=True)
    conn.execute("PRAGMA recursive_triggers = ON")  # so that a REPLACE counts as a DELETE too
    for table, columns in _tables(conn).items():
        old, new = (
            f"{row}.checksum"
            if '"checksum"' in columns
            else f"checksum({', '.join(f'{row}.{column}' for column in columns)})"
            for row in ("old", "new")
        )
        for event, change in (("INSERT", new), ("DELETE", f"-{old}"), ("UPDATE", f"{new} - {old}")):
            conn.execute(
                f'CREATE TEMP TRIGGER {table[:-1]} {event}" AFTER {event} ON main.{table} '
                f"BEGIN UPDATE seal SET total = total + {change}; END"
            )


def verify(conn: sqlite3.Connection) -> None:
    """Read the whole file, and raise DamageError unless it is as it was written."""
    try:
        (verdict,) = conn.execute("PRAGMA integrity_check(1)").fetchone()
    except UnicodeDecodeError:  # its verdict quotes a damaged name
        verdict = ""
    if verdict != "ok":
        raise DamageError("its structure is broken")
    if conn.execute("PRAGMA user_version").fetchone() == (1,):  # which has no checksums
        return
    for table, columns in _tables(conn).items():  # text and its bytes have the same checksum
        odd = (f"(typeof({name}) = 'blob') != {kind == 'BLOB'}" for name, kind in columns.items())
        if conn.execute(f"SELECT 1 FROM {table} WHERE {' OR '.join(odd)}").fetchone():
            raise DamageError(f"a value in {table} has the wrong type")
    if conn.execute("SELECT total FROM seal").fetchall() != [(_total(conn),)]:
        raise DamageError("a row is missing, or has changed")


def _total(conn: sqlite3.Connection) -> int:
    total = 0
    for table, columns in _tables(conn).items():
        for row in conn.execute(f"SELECT * FROM {table}"):
            if '"checksum"' not in columns:
                total += checksum(*row)
            elif checksum(*row[:-1]) == row[-1]:
                total += row[-1]
            else:
                raise DamageError(f"a row of {table} does not match its checksum")
    return total


def _tables(conn: sqlite3.Connection) -> dict[str, dict[str, str]]:
    """Our tables and their columns, quoted, with types. One that a user has added is left alone."""
    listing = """SELECT printf('"%w"', t.name), printf('"%w"', c.name), c.type
        FROM sqlite_master AS t, pragma_table_info(t.name) AS c WHERE t.type = 'table'
        AND (t.name GLOB 'watch_*' OR t.name GLOB 'history_*' OR t.name GLOB 'past_*')
        ORDER BY t.name, c.cid"""
    tables: dict[str, dict[str, str]] = {}
    for table, column, kind in conn.execute(listing):
        tables.setdefault(table, {})[column] = kind
    return tables
