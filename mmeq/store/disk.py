"""Operations on files that outlast a power cut, and that allow for the ways of NFS and Windows."""

import errno
import os
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO, TypeVar

Value = TypeVar("Value")

_PAUSES = (0.01, 0.03, 0.1, 0.3, 1.0, 3.0)  # seconds
_CANNOT_SYNC = (errno.EINVAL, errno.ENOTSUP, errno.ENOSYS)


def write_synced(path: Path, data: bytes) -> None:
    with path.open("wb") as file:
        file.write(data)
        sync_file(file)


def sync_file(file: BinaryIO) -> None:
    file.flush()
    _sync(file.fileno())


@contextmanager
def begin_writing(path: Path, data: bytes) -> Iterator[BinaryIO]:
    """Start the data on its way to a local disk, without waiting. A fault within the context removes the file."""
    try:
        with path.open("wb") as file:
            file.write(data)
            file.flush()
            if sys.platform == "linux":
                os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
            yield file
    except BaseException:
        with suppress(OSError):
            path.unlink()
        raise


def is_on_local_disk(path: Path) -> bool:
    """Whether Linux shows a block device behind it. Then no call waits for a server."""
    if sys.platform != "linux":
        return False
    try:
        device = path.stat().st_dev
    except OSError:
        return False
    return Path(f"/sys/dev/block/{os.major(device)}:{os.minor(device)}").exists()


def sync_directory(path: Path) -> None:
    """A new name is safe only once its directory is synced. Windows has no way to ask for that."""
    if sys.platform != "win32":
        descriptor = os.open(path, os.O_RDONLY)
        try:
            _sync(descriptor)
        finally:
            os.close(descriptor)


def make_directory(path: Path) -> None:
    if not path.is_dir():
        make_directory(path.parent)
        path.mkdir(exist_ok=True)
        if os.access(path.parent, os.R_OK):  # a drop box may be written and not read
            sync_directory(path.parent)


def retried(action: Callable[[], Value]) -> Value:
    """Windows refuses a file while another process has it open, and NFS one that another machine has just replaced."""
    for pause in _PAUSES:
        try:
            return action()
        except OSError as error:
            if error.errno != errno.ESTALE and not (sys.platform == "win32" and isinstance(error, PermissionError)):
                raise
        time.sleep(pause)
    return action()


def _sync(descriptor: int) -> None:
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno not in _CANNOT_SYNC:
            raise
