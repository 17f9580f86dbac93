"""What a worker goes through before its first task of a run, whenever it joins."""

import ctypes
import hashlib
import pickle
import platform
import time
import traceback
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import scipy
from threadpoolctl import threadpool_limits

from mmeq._version import __version__
from mmeq.errors import RunError, describe
from mmeq.store import Folder, is_held_by

# What a task answers with, beside its result or the cause of its failure.
DONE, FAILED, FATAL = "done", "failed", "fatal"

_NOT_RUN_BY_WORKERS = ("cli/", "pipelines/", "results/", "execution/clusters/")
_SIGHTING_SECONDS = 5.0  # a network file system may show a new file late
_M_TRIM_THRESHOLD, _M_TOP_PAD, _M_MMAP_THRESHOLD = -1, -2, -3


@cache
def identity() -> str:
    """All that decides the digits of a result, as far as software does. The hash tells two checkouts apart."""
    package, digest = Path(__file__).parent.parent, hashlib.sha256()
    for path in sorted(path.relative_to(package).as_posix() for path in package.rglob("*.py")):
        if not path.startswith(_NOT_RUN_BY_WORKERS):
            digest.update((package / path).read_bytes().replace(b"\r\n", b"\n"))
    libraries = f"numpy {np.__version__}, scipy {scipy.__version__}"
    return f"mmeq {__version__} (source {digest.hexdigest()[:8]}), {libraries}"


def set_up_worker(plugin: Any) -> Callable[[Any], Any]:
    """Check this worker and make it ready, then unpack the run's work. `plugin` is the runner's worker plugin."""
    if plugin.identity and plugin.identity != identity():
        raise RunError(f"it has {identity()}, and the driver has {plugin.identity}")
    if plugin.lock:
        _check_sight(*pickle.loads(plugin.lock))
    work = pickle.loads(plugin.work)
    plugin.undo.append(threadpool_limits(1).restore_original_limits)
    keep_freed_memory()
    return work


def attempt(work: Callable[[Any], Any], item: Any) -> tuple[str, Any]:
    """Do one task. A RunError, such as a full disk, would meet every other task too, and so ends the run."""
    try:
        return DONE, work(item)
    except RunError as error:
        return FATAL, str(error)
    except Exception as error:
        place = traceback.extract_tb(error.__traceback__)[-1]
        return FAILED, f"{describe(error)} (in {place.name}, {Path(place.filename).name}:{place.lineno})"


def keep_freed_memory() -> None:
    """Stop glibc from handing numpy's temporaries back to the system, which costs a page fault for each 4 kB.

    Dask's nannies ask for just that, with MALLOC_TRIM_THRESHOLD_.
    """
    if platform.system() == "Linux" and hasattr(libc := ctypes.CDLL(None), "mallopt"):
        libc.mallopt(_M_TRIM_THRESHOLD, 2**28)
        libc.mallopt(_M_TOP_PAD, 2**26)  # a thread's heaps are this large, and an empty one is then kept
        libc.mallopt(_M_MMAP_THRESHOLD, 2**25)


def _check_sight(folder: Folder, token: str) -> None:
    """The run's own lock shows that this is the store itself, and not a copy at the same path."""
    deadline = time.monotonic() + _SIGHTING_SECONDS
    while not is_held_by(folder, token):
        if time.monotonic() > deadline:
            raise RunError(f"it does not see the store {folder.location}, which must be on a shared disk or on S3")
        time.sleep(0.25)
