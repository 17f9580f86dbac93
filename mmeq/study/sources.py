"""Turns what a study gives for a table into a Table: a file, rows, columns, a DataFrame or an array."""

import hashlib
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from mmeq.errors import InputError
from mmeq.io import Diagnostics, Table
from mmeq.io.files import InputFile
from mmeq.io.formats import read_table
from mmeq.io.in_memory import table_in_memory
from mmeq.io.text import locate, read_bytes
from mmeq.study.schema import FileKeys, checked

MAX_FILE_BYTES = 250_000_000


class Sources:
    """Reads each file once, and remembers its hash."""

    def __init__(self, folder: Path | None, diagnostics: Diagnostics) -> None:
        self.hashes: dict[str, str] = {}
        self._folder, self._diagnostics = folder, diagnostics
        self._tables: dict[tuple[Any, ...], Table] = {}

    def table(self, source: Any, place: str, trips: bool = False) -> Table:
        """With `trips`, the table may also be a square matrix, which comes back as from, to and flow."""
        if isinstance(source, str | os.PathLike):
            source = {"file": source}
        if isinstance(source, Mapping) and isinstance(source.get("file"), str | os.PathLike):
            keys = checked(FileKeys, source, place, self._diagnostics) or FileKeys(file=source["file"])
            table = self._file(keys, place, trips)
        else:
            table = table_in_memory(source, place, trips)
        if len(table) == 0:
            raise InputError(f"{table.source}: has no rows")
        return table

    def _file(self, keys: FileKeys, place: str, trips: bool) -> Table:
        name = os.fspath(keys.file)
        if self._folder is None:
            raise InputError(f"{place}: a stored study holds its tables, and cannot name a file")
        identity = (trips, *keys.model_dump(exclude_unset=True).items())
        if identity not in self._tables:
            data = read_bytes(locate(name, self._folder), name, MAX_FILE_BYTES)
            self.hashes[name] = hashlib.sha256(data).hexdigest()
            options = keys.model_dump(exclude_unset=True, exclude={"file"})
            self._tables[identity] = read_table(InputFile(name, data, options, trips, self._diagnostics), place)
        return self._tables[identity]
