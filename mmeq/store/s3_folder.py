"""A folder in an S3 bucket."""

from collections.abc import Collection, Sequence
from contextlib import suppress
from functools import cached_property
from typing import Any

from mmeq.errors import InputError, StoreError
from mmeq.store.base_folder import Folder

_READS_AT_ONCE = 32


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
