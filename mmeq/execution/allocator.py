"""Stops glibc from handing numpy's temporaries back to the system, which costs a page fault for each 4 kB.

Dask's nannies ask for just that, with MALLOC_TRIM_THRESHOLD_.
"""

import ctypes
import os
import platform
import re
import threading
from collections.abc import Callable

_PARAMETERS = {"trim_threshold": -1, "top_pad": -2, "mmap_threshold": -3}  # their numbers for mallopt
# A thread's heaps are as large as this pad, and an empty one is then kept.
_KEEPING = {"trim_threshold": 2**28, "top_pad": 2**26, "mmap_threshold": 2**25}
_DEFAULT = dict.fromkeys(_PARAMETERS, 2**17)
# Until a parameter is set, glibc raises its thresholds as large blocks are freed, as far as these.
_RAISED = _DEFAULT | {"trim_threshold": 2**26, "mmap_threshold": 2**25}

_lock = threading.Lock()
_users: set[object] = set()  # runs may overlap on a shared worker


def keep_freed_memory() -> Callable[[], None]:
    """Returns the function that undoes it."""
    if platform.system() != "Linux" or not hasattr(libc := ctypes.CDLL(None), "malloc_trim"):
        return lambda: None

    def undo() -> None:
        with _lock:
            _users.discard(undo)
            if not _users:
                _set(libc, _as_at_the_start())
                libc.malloc_trim(0)

    with _lock:
        _users.add(undo)
        _set(libc, _KEEPING)
    return undo


def _as_at_the_start() -> dict[str, int]:
    """glibc cannot be asked for its settings, but it took them from the environment."""
    tunables = dict(re.findall(r"glibc\.malloc\.(\w+)=(\w+)", os.environ.get("GLIBC_TUNABLES", "")))
    texts = {name: tunables.get(name, os.environ.get(f"MALLOC_{name.upper()}_", "")) for name in _PARAMETERS}
    given = {name: int(text, 0) for name, text in texts.items() if re.fullmatch(r"0|[1-9]\d*|0x[\da-fA-F]+", text)}
    return _DEFAULT | given if given else _RAISED


def _set(libc: ctypes.CDLL, values: dict[str, int]) -> None:
    for name, value in values.items():
        libc.mallopt(_PARAMETERS[name], min(value, 2**31 - 1))
