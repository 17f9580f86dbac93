"""Turns what a study gives for a table into a Table: a file, rows, columns, a DataFrame or an array."""

import hashlib
import os
from collections.abc import Mapping
from pathlib import Path, PureWindowsPath
from typing import Any

from mmeq.errors import InputError
from mmeq.io import Diagnostics, Table
from mmeq.io.files import MAX_FILE_BYTES, InputFile, Role
from mmeq.io.formats import read_table
from mmeq.io.in_memory import table_in_memory
from mmeq.io.text import locate, read_bytes
from mmeq.study.schema import FileKeys, checked


class Sources:
    """Reads each file once, and remembers its hash."""

    def __init__(self, folder: Path | None, diagnostics: Diagnostics) -> None:
        self.hashes: dict[str, str] = {}
        self._folder, self._diagnostics = folder, diagnostics
        self._tables: dict[tuple[Any, ...], Table] = {}

    @property
    def are_stored(self) -> bool:
        """Whether the tables are those of a record. They are as the model had them, so no convention applies again."""
        return self._folder is None

    def table(self, source: Any, place: str, role: Role = "other") -> Table:
        """A demand may also be a square matrix, which comes back as from, to and flow."""
        if isinstance(source, str | os.PathLike):
            source = {"file": source}
        if isinstance(source, Mapping) and isinstance(source.get("file"), str | os.PathLike):
            keys = checked(FileKeys, source, place, self._diagnostics) or FileKeys(file=source["file"])
            table = self._file(keys, place, role)
        else:
            table = table_in_memory(source, place, role == "demand")
        if len(table) == 0:
            raise InputError(f"{table.source}: has no rows")
        return table

    def input_file(self, name: str, options: Mapping[str, Any], role: Role) -> InputFile:
        path = locate(name, self._folder or Path())

        def read(path: Path, name: str) -> bytes:
            data = read_bytes(path, name, MAX_FILE_BYTES)
            self.hashes[name] = hashlib.sha256(data).hexdigest()
            return data

        def beside(other: str) -> bytes | None:
            alike = [each for each in path.parent.glob("*") if each.name.lower() == other.lower() and each.is_file()]
            found = min(alike, key=lambda each: (each.name != other, each.name), default=None)
            return None if found is None else read(found, (PureWindowsPath(name).parent / found.name).as_posix())

        return InputFile(name, read(path, name), options, role, self._diagnostics, beside)

    def _file(self, keys: FileKeys, place: str, role: Role) -> Table:
        if self.are_stored:
            raise InputError(f"{place}: a stored study holds its tables, and cannot name a file")
        identity = (role, *keys.model_dump(exclude_unset=True).items())
        if identity not in self._tables:
            options = keys.model_dump(exclude_unset=True, exclude_none=True, exclude={"file"})
            self._tables[identity] = read_table(self.input_file(os.fspath(keys.file), options, role), place)
        return self._tables[identity]
