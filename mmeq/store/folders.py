"""Where the files of a store live: a folder, an S3 bucket, or memory. A file appears whole or not at all."""

import os
import re
import shutil
import uuid
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Collection, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from functools import cached_property
from pathlib import Path
from typing import Any

from mmeq.errors import InputError, StoreError, describe
from mmeq.store.disk import make_directory, retried, sync_directory, write_synced

Location = str | os.PathLike[str]
UNFINISHED = ".unfinished"  # ends the name of a file that is still being written
_NO_FILE = (FileNotFoundError, NotADirectoryError, IsADirectoryError)
_READS_AT_ONCE, _WRITES_AT_ONCE = 32, 16


class Folder(ABC):
    """Files by key, a path with slashes. Faults of the storage are raised as StoreError."""

    location: str

    @abstractmethod
    def read(self, key: str) -> bytes | None:
        """The file's bytes, or None if there is no such file."""

    def read_many(self, keys: Sequence[str], last: int | None = None) -> list[bytes | None]:
        """Like `read` for each. With `last`, only so many bytes from the end of each file."""
        return [data[-last:] if data and last else data for data in map(self.read, keys)]

    @abstractmethod
    def write(self, key: str, data: bytes) -> None:
        """Once this returns, the file outlasts a power cut. So files survive in the order of their writing."""

    def write_many(self, files: Iterable[tuple[str, bytes | None]]) -> None:
        """Like `write` for each, or `delete` for None, in any order. Their waits for the disk or the server overlap."""
        writes: deque[Future[None]] = deque()
        with ThreadPoolExecutor(_WRITES_AT_ONCE) as threads:
            for key, data in files:
                writes.append(threads.submit(self._write_or_delete, key, data))
                if len(writes) > _WRITES_AT_ONCE:  # which bounds the bytes in hand
                    writes.popleft().result()
            for write in writes:
                write.result()

    @abstractmethod
    def write_new(self, key: str, data: bytes) -> bool:
        """Write a file unless it exists, and say whether it was written. Of two writers at once, one wins.

        A server may store a file and yet report a fault, so a file with these very bytes counts as written.
        """

    @abstractmethod
    def delete(self, key: str) -> None: ...

    @abstractmethod
    def names(self, directory: str = "") -> list[str]:
        """What a directory holds; nothing if it is missing."""

    @abstractmethod
    def sizes(self, directory: str) -> dict[str, int]:
        """The bytes of each file in a directory, by name."""

    def listing(self, directories: Collection[str]) -> dict[str, int]:
        """The bytes of each file in these directories, by key."""
        return {f"{each}/{name}".lstrip("/"): size for each in directories for name, size in self.sizes(each).items()}

    def free_bytes(self) -> float:
        return float("inf")

    def _write_or_delete(self, key: str, data: bytes | None) -> None:
        if data is None:
            self.delete(key)
        else:
            self.write(key, data)

    @contextmanager
    def _reporting(self, action: str, faults: type[Exception] = OSError) -> Iterator[None]:
        try:
            yield
        except (InputError, StoreError):
            raise
        except faults as error:
            cause = getattr(error, "strerror", None) or describe(error)
            raise StoreError(f"{self.location}: cannot {action}: {cause}") from None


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
            try:
                retried(lambda: staged.replace(self.root / key))
            except FileNotFoundError:  # a run that has just ended took it for a leftover, or NFS renamed it twice
                write_synced(staged, data)
                staged.replace(self.root / key)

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
        with self._reporting(f"delete {key}"), suppress(FileNotFoundError):
            retried((self.root / key).unlink)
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

    @contextmanager
    def _staged(self, key: str, data: bytes) -> Iterator[Path]:
        staged = self.root / f"{key}.{uuid.uuid4().hex}{UNFINISHED}"
        with self._reporting(f"write {key}"):
            # Never the root itself: a worker that has lost the shared disk must not start a store of its own.
            if not staged.parent.is_dir() and self.root.is_dir():
                make_directory(staged.parent)
            try:
                write_synced(staged, data)
                yield staged
                sync_directory(staged.parent)
            finally:
                staged.unlink(missing_ok=True)


class S3Folder(Folder):
    """Each process finds its own credentials, where the AWS tools look for them; none travels with this object."""

    def __init__(self, url: str) -> None:
        self.location = url.rstrip("/")

    def __reduce__(self) -> tuple[Any, ...]:
        return S3Folder, (self.location,)

    @cached_property  # s3fs would give each thread a session of its own
    def _files(self) -> Any:
        try:
            from s3fs import S3FileSystem
        except ImportError:
            raise InputError(f"{self.location}: stores on S3 need s3fs; install mmeq with its extra [s3]") from None
        return S3FileSystem(use_listings_cache=False)

    def read(self, key: str) -> bytes | None:
        with self._reporting(f"read {key}", Exception), suppress(FileNotFoundError):
            return self._files.cat_file(f"{self.location}/{key}")
        return None

    def read_many(self, keys: Sequence[str], last: int | None = None) -> list[bytes | None]:
        paths = [f"{self.location}/{key}" for key in keys]
        with self._reporting("read its files", Exception):
            found = self._files.cat_ranges(paths, last and -last, None, batch_size=_READS_AT_ONCE, on_error="return")
        for i, answer in enumerate(found):
            if isinstance(answer, FileNotFoundError):
                found[i] = None
            elif not isinstance(answer, bytes):  # a fault, or an empty file, which has no range of bytes
                (found[i],) = super().read_many([keys[i]], last)
        return found

    def write(self, key: str, data: bytes) -> None:
        with self._reporting(f"write {key}", Exception):
            self._files.pipe_file(f"{self.location}/{key}", data)

    def write_new(self, key: str, data: bytes) -> bool:
        """Some servers ignore If-None-Match, and some refuse it. There, two writers at the same moment may both win."""
        if (found := self.read(key)) is not None:
            return found == data
        with suppress(StoreError), self._reporting(f"write {key}", Exception):
            self._files.pipe_file(f"{self.location}/{key}", data, mode="create")
            return True
        if self.read(key) is None:
            self.write(key, data)  # which reports the fault, unless the condition was its cause
        return self.read(key) == data

    def delete(self, key: str) -> None:
        with self._reporting(f"delete {key}", Exception), suppress(FileNotFoundError):
            self._files.rm_file(f"{self.location}/{key}")

    def names(self, directory: str = "") -> list[str]:
        with self._reporting("list its files", Exception), suppress(FileNotFoundError):
            paths = self._files.ls(f"{self.location}/{directory}".rstrip("/"), detail=False)
            return [name for path in paths if (name := path.rpartition("/")[2])]
        return []

    def sizes(self, directory: str) -> dict[str, int]:
        with self._reporting("list its files", Exception), suppress(FileNotFoundError):
            entries = self._files.ls(f"{self.location}/{directory}", detail=True)
            return {entry["name"].rpartition("/")[2]: entry["size"] for entry in entries if entry["type"] == "file"}
        return {}

    def listing(self, directories: Collection[str]) -> dict[str, int]:
        """One request lists a thousand files of any directories."""
        with self._reporting("list its files", Exception):
            entries = self._files.find(self.location, detail=True)
        root = self.location.removeprefix("s3://")
        sizes = {path.removeprefix(f"{root}/"): entry["size"] for path, entry in entries.items()}
        return {key: size for key, size in sizes.items() if key.rpartition("/")[0] in directories}


class MemoryFolder(Folder):
    location = "memory"

    def __init__(self, files: dict[str, bytes] | None = None) -> None:
        self.files = files or {}

    def read(self, key: str) -> bytes | None:
        return self.files.get(key)

    def write(self, key: str, data: bytes) -> None:
        self.files[key] = data

    def write_many(self, files: Iterable[tuple[str, bytes | None]]) -> None:
        for key, data in files:
            self._write_or_delete(key, data)

    def write_new(self, key: str, data: bytes) -> bool:
        return self.files.setdefault(key, data) is data

    def delete(self, key: str) -> None:
        self.files.pop(key, None)

    def names(self, directory: str = "") -> list[str]:
        prefix = f"{directory}/" if directory else ""
        return list({key.removeprefix(prefix).partition("/")[0] for key in self.files if key.startswith(prefix)})

    def sizes(self, directory: str) -> dict[str, int]:
        files = ((name, self.files.get(f"{directory}/{name}")) for name in self.names(directory))
        return {name: len(data) for name, data in files if data is not None}


def folder_at(location: Location) -> Folder:
    """The folder at a path or an s3:// URL. Nothing is made or read yet."""
    text = os.fspath(location)
    if "://" not in text:
        if not text:
            raise InputError("the store's path is empty")
        root = Path(text).expanduser().absolute()  # workers have their own working directories
        nearest = next(path for path in (root, *root.parents) if path.exists())
        if not nearest.is_dir():
            raise InputError(f"{nearest}: this is a file, and a store is a folder")
        return DiskFolder(root)
    # These messages do not repeat the URL, which may hold a secret.
    if not text.startswith("s3://"):
        raise InputError("a store is a folder or an s3:// URL; other kinds of URL are not supported")
    if not re.fullmatch(r"s3://[\w.-]+/[^@?]+", text) or "::" in text:
        raise InputError(
            "a store's URL is s3://BUCKET/PATH, with no credentials or options in it; "
            "give those in the AWS_* environment variables or in ~/.aws"
        )
    return S3Folder(text)
