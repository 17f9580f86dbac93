"""A folder on a local or a shared disk."""

import os
import shutil
import uuid
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from itertools import islice
from pathlib import Path
from typing import BinaryIO

from mmeq.store.base_folder import UNFINISHED, Folder
from mmeq.store.disk import (
    begin_writing,
    is_on_local_disk,
    make_directory,
    retried,
    sync_directory,
    sync_file,
    write_synced,
)

_NO_FILE = (FileNotFoundError, NotADirectoryError, IsADirectoryError)
_OPEN_AT_ONCE = 32


class DiskFolder(Folder):
    def __init__(self, root: Path) -> None:
        self.root = root
        self.location = str(root)

    def read(self, key: str) -> bytes | None:
        with self._reporting(f"read {key}"), suppress(*_NO_FILE):
            return retried((self.root / key).read_bytes)
        return None

    def read_many(self, keys: Sequence[str], last: int | None = None) -> list[bytes | None]:
        return [self._read_end(key, last) for key in keys] if last else super().read_many(keys)

    def write(self, key: str, data: bytes) -> None:
        with self._staged(key, data) as staged:
            self._rename(staged, key, data)

    def write_many(self, files: Iterable[tuple[str, bytes | None]]) -> None:
        if is_on_local_disk(self.root):
            files = iter(files)
            while self._write_together(islice(files, _OPEN_AT_ONCE)):
                pass
        else:
            super().write_many(files)

    def write_new(self, key: str, data: bytes) -> bool:
        with self._reporting("make the folder"):
            make_directory(self.root)
        with self._staged(key, data) as staged:
            try:
                os.link(staged, self.root / key)
            except OSError:  # it exists, or this file system has no hard links
                if (found := self.read(key)) is not None:
                    return found == data
                write_synced(staged, data)  # it may have been taken for a leftover
                staged.replace(self.root / key)
        return True

    def delete(self, key: str) -> None:
        if self._unlink(key):
            with self._reporting(f"delete {key}"), suppress(FileNotFoundError):
                sync_directory((self.root / key).parent)

    def names(self, directory: str = "") -> list[str]:
        with self._reporting("list its files"), suppress(FileNotFoundError, NotADirectoryError):
            return [path.name for path in (self.root / directory).iterdir()]
        return []

    def sizes(self, directory: str) -> dict[str, int]:
        sizes = {}
        with self._reporting("list its files"), suppress(FileNotFoundError, NotADirectoryError):
            for entry in list(os.scandir(self.root / directory)):
                with suppress(FileNotFoundError):  # a run has just renamed it
                    if entry.is_file():
                        sizes[entry.name] = retried(entry.stat).st_size
        return sizes

    def free_bytes(self) -> float:
        return shutil.disk_usage(next(path for path in (self.root, *self.root.parents) if path.exists())).free

    def _read_end(self, key: str, count: int) -> bytes | None:
        with self._reporting(f"read {key}"), suppress(*_NO_FILE), (self.root / key).open("rb", buffering=0) as file:
            file.seek(max(file.seek(0, os.SEEK_END) - count, 0))
            return file.read()
        return None

    def _write_together(self, files: Iterable[tuple[str, bytes | None]]) -> bool:
        """Each step for all files before the next, which takes a third of the CPU time of threads. False for none."""
        staged: dict[str, tuple[Path, BinaryIO, bytes]] = {}
        changed: dict[Path, str] = {}  # by directory, one of its keys
        key = None
        with ExitStack() as open_files:
            for key, data in files:
                if data is None:
                    if self._unlink(key):
                        changed[(self.root / key).parent] = key
                    continue
                with self._reporting(f"write {key}"):
                    path = self._staging_path(key)
                    staged[key] = path, open_files.enter_context(begin_writing(path, data)), data
            for key, (_, file, _) in staged.items():
                with self._reporting(f"write {key}"):
                    sync_file(file)
            for key, (path, _, data) in staged.items():
                with self._reporting(f"write {key}"):
                    self._rename(path, key, data)
                changed[path.parent] = key
        for directory, key in changed.items():
            with self._reporting(f"write {key}"):
                sync_directory(directory)
        return key is not None

    @contextmanager
    def _staged(self, key: str, data: bytes) -> Iterator[Path]:
        with self._reporting(f"write {key}"):
            staged = self._staging_path(key)
            try:
                write_synced(staged, data)
                yield staged
                sync_directory(staged.parent)
            finally:
                staged.unlink(missing_ok=True)

    def _staging_path(self, key: str) -> Path:
        staged = self.root / f"{key}.{uuid.uuid4().hex}{UNFINISHED}"
        # Never the root itself: a worker that has lost the shared disk must not start a store of its own.
        if not staged.parent.is_dir() and self.root.is_dir():
            make_directory(staged.parent)
        return staged

    def _rename(self, staged: Path, key: str, data: bytes) -> None:
        try:
            retried(lambda: staged.replace(self.root / key))
        except FileNotFoundError:  # a run that has just ended took it for a leftover, or NFS renamed it twice
            write_synced(staged, data)
            staged.replace(self.root / key)

    def _unlink(self, key: str) -> bool:
        with self._reporting(f"delete {key}"), suppress(FileNotFoundError):
            retried((self.root / key).unlink)
            return True
        return False
