"""Turns what a study gives for a table into a Table: a file, rows, columns, a DataFrame or an array."""

import gc
import hashlib
import os
import unicodedata
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from mmeq.errors import InputError
from mmeq.study.files.delimited import read_delimited
from mmeq.study.files.matrix import matrix_table, read_omx
from mmeq.study.files.table import Table
from mmeq.study.files.text import decode, locate, read_bytes
from mmeq.study.files.tntp import is_tntp, read_tntp
from mmeq.study.findings import Findings, quoted
from mmeq.study.schema import FileKeys, checked

MAX_FILE_BYTES = 250_000_000
MAX_EMPTY_CELLS = 1_000_000  # of rows within a study


class Sources:
    """Reads each file once, and remembers its hash."""

    def __init__(self, folder: Path | None, findings: Findings) -> None:
        self.hashes: dict[str, str] = {}
        self._folder, self._findings = folder, findings
        self._tables: dict[tuple[Any, ...], Table] = {}

    def table(self, source: Any, place: str, trips: bool = False) -> Table:
        """With `trips`, the table may also be a square matrix, which comes back as from, to and flow."""
        if isinstance(source, str | os.PathLike):
            source = {"file": source}
        if isinstance(source, Mapping) and isinstance(source.get("file"), str | os.PathLike):
            keys = checked(FileKeys, source, place, self._findings) or FileKeys(file=source["file"])
            table = self._file(keys, place, trips)
        else:
            table = _in_memory(source, place, trips)
        if len(table) == 0:
            raise InputError(f"{table.source}: has no rows")
        return table

    def _file(self, keys: FileKeys, place: str, trips: bool) -> Table:
        name = os.fspath(keys.file)
        if self._folder is None:
            raise InputError(f"{place}: a stored study holds its tables, and cannot name a file")
        omx = trips and name.lower().endswith(".omx")
        usable = {"matrix", "lookup"} if omx else {"encoding", "decimal", *["column"] * trips}
        for key in sorted(keys.model_fields_set - usable - {"file"}):
            self._findings.refuse(f"{place}.{key}: does not apply to {name}")
        identity = (trips, *keys.model_dump().values())
        if identity not in self._tables:
            path = locate(name, self._folder)
            data = read_bytes(path, name, MAX_FILE_BYTES)
            self.hashes[name] = hashlib.sha256(data).hexdigest()
            if omx:
                self._tables[identity] = read_omx(data, name, keys.matrix, keys.lookup)
            else:
                text = decode(data, name, self._findings, keys.encoding)
                read = read_tntp if is_tntp(name, text) else read_delimited
                with _without_collections():
                    table = read(text, name, keys.decimal, trips, self._findings)
                self._tables[identity] = table.with_flow_from(keys.column) if keys.column else table
        return self._tables[identity]


@contextmanager
def _without_collections() -> Iterator[None]:
    """Rows are no garbage, and passing over them again and again would make reading slower than linear."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


def _in_memory(source: Any, place: str, trips: bool) -> Table:
    if isinstance(source, np.ndarray) and source.dtype.names:
        source = {name: source[name] for name in source.dtype.names}
    if isinstance(source, np.ndarray) and source.ndim == 2:
        if trips:
            return matrix_table(place, source)
        if source.shape[1] != 2:
            raise InputError(f"{place}: an array needs two columns, from and to, or named fields")
        return Table(place, {"from": source[:, 0], "to": source[:, 1]})
    if hasattr(source, "columns") and hasattr(source, "index"):
        return _from_frame(source, place, trips)
    if isinstance(source, list | tuple) and all(isinstance(row, Mapping) for row in source):
        names = dict.fromkeys(name for row in source for name in row)
        if (empty := len(names) * len(source) - sum(map(len, source))) > MAX_EMPTY_CELLS:
            raise InputError(f"{place}: the rows leave {empty:,} cells empty; the limit is {MAX_EMPTY_CELLS:,}")
        source = {name: [row.get(name) for row in source] for name in names}
    if not isinstance(source, Mapping) or not all(map(_is_column, source.values())):
        raise InputError(f"{place}: expected a file name or a list of rows, [{{ ... }}, ...], not {quoted(source)}")
    columns = {
        unicodedata.normalize("NFC", str(name)).strip(): cells if isinstance(cells, list) else _as_column(cells)
        for name, cells in source.items()
    }
    if len(columns) < len(source) or len({len(cells) for cells in columns.values()}) > 1:
        raise InputError(f"{place}: the columns must have different names and the same length")
    return Table(place, columns)


def _is_column(cells: Any) -> bool:
    return isinstance(cells, list | tuple | range) or getattr(cells, "ndim", 0) == 1


def _as_column(cells: Any) -> Any:
    return cells if isinstance(cells, np.ndarray) and cells.dtype.kind in "iufb" else list(cells)


def _from_frame(frame: Any, place: str, trips: bool) -> Table:
    if frame.columns.has_duplicates:
        raise InputError(f"{place}: two columns have the same name")
    if trips and frame.shape[0] == frame.shape[1] and _labels(frame.index, place) == _labels(frame.columns, place):
        return matrix_table(place, frame.to_numpy(), list(frame.index), list(frame.columns))
    named = [name for name in frame.index.names if name is not None and name not in frame.columns]
    long = frame.reset_index(named) if named else frame
    columns = {name: column.astype(object).where(column.notna(), None).tolist() for name, column in long.items()}
    return _in_memory(columns, place, trips)


def _labels(axis: Any, place: str) -> set[str]:
    return set(Table(place, {"label": [str(label) for label in axis]}).ids("label", blank=""))
