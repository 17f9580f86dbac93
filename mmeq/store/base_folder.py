"""What a store asks of the place where its files live. A file appears whole or not at all."""

import os
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Collection, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager

from mmeq.errors import InputError, StoreError, describe

Location = str | os.PathLike[str]
UNFINISHED = ".unfinished"  # ends the name of a file that is still being written
_WRITES_AT_ONCE = 16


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
