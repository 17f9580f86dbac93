"""SQLite databases, such as the project_database.sqlite of an AequilibraE project."""

import sqlite3
import struct
from collections.abc import Iterator
from contextlib import closing, contextmanager
from typing import Any

from mmeq.errors import InputError
from mmeq.io import wkt
from mmeq.io.files import InputFile
from mmeq.io.table import Table
from mmeq.io.typed import typed_table

_MEANT = {"links": ("links", "link"), "nodes": ("nodes", "node")}


def is_sqlite(file: InputFile) -> bool:
    return file.data.startswith(b"SQLite format 3\0")


def whole_database(file: InputFile) -> bytes:
    """The file's bytes, marked as needing no write-ahead log. Changes that are still in such a log would be missed."""
    if file.data[18:19] == b"\2" and file.beside(f"{file.path.name}-wal"):
        raise InputError(
            f"{file.name}: its latest changes are in {file.path.name}-wal; close the program that has it open"
        )
    return file.data[:18] + b"\1\1" + file.data[20:]


def tables(file: InputFile) -> list[str]:
    """Those that are named as links or trips. The nodes come with the links."""
    with _database(file) as (_, names):
        return [name for name in names if name.lower() in (*_MEANT["links"], "demand", "trips")]


def read_sqlite(file: InputFile) -> Table:
    with _database(file) as (database, names):

        def meant(role: str) -> str | None:
            return next((name for usual in _MEANT.get(role, ()) for name in names if name.lower() == usual), None)

        name = (None if "layer" in file.options else meant(file.role)) or file.choose("layer", names)
        table = _read(database, name, file)
        if name == meant("links") and (nodes := meant("nodes")):
            table.nodes = _read(database, nodes, file)
        if "modes" in table.columns and "modes" in names:
            modes = _read(database, "modes", file)
            if {"mode_id", "mode_name"} <= modes.columns.keys():
                table.mode_names = dict(zip(modes.texts("mode_id"), modes.texts("mode_name"), strict=True))
        return table


@contextmanager
def _database(file: InputFile) -> Iterator[tuple[sqlite3.Connection, list[str]]]:
    """With the names of its tables. Views are left out, since one can take for ever."""
    try:
        with closing(sqlite3.connect(":memory:")) as database:
            database.deserialize(whole_database(file))
            database.execute("pragma trusted_schema = off")
            query = "select name from sqlite_master where type = 'table' and rootpage and name not like 'sqlite_%'"
            yield database, [name for (name,) in database.execute(query)]
    except sqlite3.Error as error:
        raise InputError(f"{file.name}: cannot be read as SQLite: {error}") from None


def _read(database: sqlite3.Connection, name: str, file: InputFile) -> Table:
    cursor = database.execute('select * from "{}"'.format(name.replace('"', '""')))
    rows = cursor.fetchall()
    columns, crs = [], None
    for position, (header, *_) in enumerate(cursor.description):
        cells: list[Any] = [row[position] for row in rows]
        if header.lower() == "geometry":
            shapes = [_spatialite(cell) if isinstance(cell, bytes) else (cell, 0) for cell in cells]
            cells = [text for text, _ in shapes]
            crs = next((f"EPSG:{code}" for _, code in shapes if code > 0), None)
        columns.append((header, cells))
    table = typed_table(file, columns, name)
    table.crs = crs
    return table


def _spatialite(blob: bytes) -> tuple[str, int]:
    """A plane point or line as text, and its EPSG code. The kind follows a byte order, that code and a bounding box."""
    order = "<" if blob[1:2] == b"\1" else ">"
    try:
        code, kind = struct.unpack_from(f"{order}i33xi", blob, 2)
        if blob[0] != 0 or kind not in (1, 2):
            return "", 0
        points = struct.iter_unpack(f"{order}dd", blob[43 if kind == 1 else 47 : -1])
        return f"{'POINT' if kind == 1 else 'LINESTRING'} {wkt.listed(points)}", code
    except struct.error:
        return "", 0
