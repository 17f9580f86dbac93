"""Where the files of a store live: a folder, an S3 bucket, or memory. A file appears whole or not at all."""

import os
import re
import shutil
import uuid
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from mmeq.errors import InputError, StoreError, describe

Location = str | os.PathLike[str]
UNFINISHED = ".unfinished"  # ends the name of a file that is still being written


class Folder(ABC):
    """Files by key, a path with slashes. Faults of the storage are raised as StoreError."""

    location: str

    @abstractmethod
    def read(self, key: str) -> bytes | None:
        """The file's bytes, or None if there is no such file."""

    @abstractmethod
    def write(self, key: str, data: bytes) -> None: ...

    @abstractmethod
    def write_new(self, key: str, data: bytes) -> bool:
        """Write a file unless it exists, and say whether it was written. Of two writers at once, one wins."""

    @abstractmethod
    def delete(self, key: str) -> None: ...

    @abstractmethod
    def names(self, directory: str = "") -> list[str]:
        """What a directory holds; nothing if it is missing."""

    def free_bytes(self) -> float:
        return float("inf")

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
        with self._reporting(f"read {key}"), suppress(FileNotFoundError, NotADirectoryError, IsADirectoryError):
            return (self.root / key).read_bytes()
        return None

    def write(self, key: str, data: bytes) -> None:
        with self._staged(key, data) as staged:
            try:
                staged.replace(self.root / key)
            except FileNotFoundError:  # a run that has just ended took it for a leftover
                staged.write_bytes(data)
                staged.replace(self.root / key)

    def write_new(self, key: str, data: bytes) -> bool:
        with self._reporting("make the folder"):
            self.root.mkdir(parents=True, exist_ok=True)
        with self._staged(key, data) as staged:
            try:
                os.link(staged, self.root / key)
            except OSError:  # it exists, or this file system has no hard links
                if (self.root / key).exists():
                    return False
                staged.replace(self.root / key)
        return True

    def delete(self, key: str) -> None:
        with self._reporting(f"delete {key}"):
            (self.root / key).unlink(missing_ok=True)

    def names(self, directory: str = "") -> list[str]:
        with self._reporting("list its files"), suppress(FileNotFoundError, NotADirectoryError):
            return [path.name for path in (self.root / directory).iterdir()]
        return []

    def free_bytes(self) -> float:
        return shutil.disk_usage(next(path for path in (self.root, *self.root.parents) if path.exists())).free

    @contextmanager
    def _staged(self, key: str, data: bytes) -> Iterator[Path]:
        staged = self.root / f"{key}.{uuid.uuid4().hex}{UNFINISHED}"
        with self._reporting(f"write {key}"):
            # Never the root itself: a worker that has lost the shared disk must not start a store of its own.
            if not staged.parent.is_dir() and self.root.is_dir():
                staged.parent.mkdir(parents=True, exist_ok=True)
            try:
                staged.write_bytes(data)
                yield staged
            finally:
                staged.unlink(missing_ok=True)


class S3Folder(Folder):
    """Each process finds its own credentials, where the AWS tools look for them; none travels with this object."""

    def __init__(self, url: str) -> None:
        self.location = url.rstrip("/")

    @property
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

    def write(self, key: str, data: bytes) -> None:
        with self._reporting(f"write {key}", Exception):
            self._files.pipe_file(f"{self.location}/{key}", data)

    def write_new(self, key: str, data: bytes) -> bool:
        with self._reporting(f"write {key}", Exception):
            try:
                self._files.pipe_file(f"{self.location}/{key}", data, mode="create")
            except OSError:
                if self.read(key) is None:
                    raise
                return False
        return True

    def delete(self, key: str) -> None:
        with self._reporting(f"delete {key}", Exception), suppress(FileNotFoundError):
            self._files.rm_file(f"{self.location}/{key}")

    def names(self, directory: str = "") -> list[str]:
        with self._reporting("list its files", Exception), suppress(FileNotFoundError):
            paths = self._files.ls(f"{self.location}/{directory}".rstrip("/"), detail=False)
            return [name for path in paths if (name := path.rpartition("/")[2])]
        return []


class MemoryFolder(Folder):
    location = "memory"

    def __init__(self, files: dict[str, bytes] | None = None) -> None:
        self.files = files or {}

    def read(self, key: str) -> bytes | None:
        return self.files.get(key)

    def write(self, key: str, data: bytes) -> None:
        self.files[key] = data

    def write_new(self, key: str, data: bytes) -> bool:
        return self.files.setdefault(key, data) is data

    def delete(self, key: str) -> None:
        self.files.pop(key, None)

    def names(self, directory: str = "") -> list[str]:
        prefix = f"{directory}/" if directory else ""
        return list({key.removeprefix(prefix).partition("/")[0] for key in self.files if key.startswith(prefix)})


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
