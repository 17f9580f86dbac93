"""What a worker goes through before its first task of a run, whenever it joins."""

import pickle
import time
import traceback
from collections.abc import Callable
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from mmeq.errors import InputError, RunError, describe
from mmeq.execution.allocator import keep_freed_memory
from mmeq.store import Folder, is_held_by
from mmeq.store.software import identity

# What a task answers with, beside its result or the cause of its failure.
DONE, FAILED, FATAL, BAD_INPUT = "done", "failed", "fatal", "bad input"

_SIGHTING_SECONDS = 5.0  # a network file system may show a new file late


def set_up_worker(plugin: Any) -> Callable[[Any], Any]:
    """Check this worker and make it ready, then unpack the run's work. `plugin` is the runner's worker plugin."""
    if plugin.identity and plugin.identity != identity():
        raise RunError(f"it has {identity()}, and the driver has {plugin.identity}")
    if plugin.lock:
        _check_sight(*pickle.loads(plugin.lock))
    work = pickle.loads(plugin.work)
    plugin.undo += [threadpool_limits(1).restore_original_limits, keep_freed_memory()]
    if plugin.is_over:  # the run ended meanwhile
        plugin.teardown(None)
    return work


def attempt(work: Callable[[Any], Any], item: Any) -> tuple[str, Any]:
    """Do one task. No retry mends bad input or a RunError, such as a full disk, so these end the run."""
    try:
        return DONE, work(item)
    except InputError as error:
        return BAD_INPUT, error.problems
    except RunError as error:
        return FATAL, str(error)
    except Exception as error:
        place = traceback.extract_tb(error.__traceback__)[-1]
        return FAILED, f"{describe(error)} (in {place.name}, {Path(place.filename).name}:{place.lineno})"


def _check_sight(folder: Folder, token: str) -> None:
    """The run's own lock shows that this is the store itself, and not a copy at the same path."""
    deadline = time.monotonic() + _SIGHTING_SECONDS
    while not is_held_by(folder, token):
        if time.monotonic() > deadline:
            raise RunError(f"it does not see the store {folder.location}, which must be on a shared disk or on S3")
        time.sleep(0.25)
