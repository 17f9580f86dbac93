"""Compiles with numba once per machine. Machine code is kept on disk, and workers take turns to make or load it."""

import hashlib
import logging
import os
import stat
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache, wraps
from pathlib import Path
from types import ModuleType
from typing import Any, TypeVar, cast

import numba
import numpy as np
from filelock import FileLock

Function = TypeVar("Function", bound=Callable[..., Any])

_POINTER = numba.types.CPointer(numba.float64)
_LONGEST_WAIT = 120  # seconds, after which a worker compiles for itself
_COMPILING = threading.RLock()  # numba's cache folder is one setting for all threads

# Parts of kernels. They are compiled into them, and cached with them.
called = numba.njit(error_model="numpy")
inlined = numba.njit(error_model="numpy", inline="always")


@cache
def cache_folder() -> Path | None:
    """Where machine code is kept; None, with a warning, if there is no such place."""
    # numba notices a change only in the file of the kernel itself, so the folder is named after all of them.
    sources = [path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py"))]
    kernels = b"".join(source for source in sources if b"@kernel" in source or b"@inlined" in source)
    try:
        caches = os.environ.get("NUMBA_CACHE_DIR") or os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache"
        folder = _own_folder(Path(caches)) / _digest(kernels + f"{numba.__version__} {sys.version}".encode())
        folder.mkdir(exist_ok=True)
        if not os.access(folder, os.W_OK):
            raise PermissionError(f"{folder} is read-only")
    except (OSError, RuntimeError) as error:
        logging.getLogger("mmeq").warning(
            "Compiled code cannot be kept (%s), so each process compiles anew. Set NUMBA_CACHE_DIR to another folder.",
            error,
        )
        return None
    return folder


def _own_folder(caches: Path) -> Path:
    """What is in the cache gets run, so each user has a folder that nobody else can write to."""
    user = os.getuid() if hasattr(os, "getuid") else None
    folder = caches / ("mmeq" if user is None else f"mmeq-{user}")
    folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    found = folder.stat()
    if user is not None and (found.st_uid != user or found.st_mode & (stat.S_IWGRP | stat.S_IWOTH)):
        raise PermissionError(f"other users can write to {folder}")
    return folder


def kernel(function: Function) -> Function:
    """Compile a function when it is first called. Call it with the same types every time."""
    compiled: Any = None

    @wraps(function)
    def call(*arguments: Any) -> Any:
        nonlocal compiled
        if compiled is None:
            signature = tuple(numba.typeof(argument) for argument in arguments)
            compiled = _compile(
                lambda cached: numba.njit(signature, cache=cached, nogil=True, error_model="numpy")(function)
            )
        return compiled(*arguments)

    return cast(Function, call)


@cache
def link_function(source: str, *helpers: Any) -> Any:
    """Compile the source of `def link(flows, coefficients, results)`, a C function of three pointers to doubles."""
    module = ModuleType(f"mmeq_link_{_digest(source.encode())}")
    module.__dict__.update({helper.__name__: helper for helper in helpers}, np=np)
    sys.modules[module.__name__] = module  # numba looks it up when loading
    path = (cache_folder() or Path()) / f"{module.__name__}.py"
    exec(compile(source, path, "exec"), module.__dict__)

    def make(cached: bool) -> Any:
        if cached and not path.exists():
            path.write_text(source)  # never run: numba only caches functions that have a file
        return numba.cfunc(numba.void(_POINTER, _POINTER, _POINTER), cache=cached, error_model="numpy")(module.link)

    return _compile(make)


def _compile(make: Callable[[bool], Any]) -> Any:
    with _COMPILING:
        if (folder := cache_folder()) is not None:
            with suppress(Exception), _caching_in(folder):  # a full disk or a damaged cache only costs time
                return make(True)
        return make(False)


@contextmanager
def _caching_in(folder: Path) -> Iterator[None]:
    """numba has no argument for the folder, so this sets the variable behind NUMBA_CACHE_DIR for a moment.

    That variable is not a public interface. Where it is gone this raises, and the caller compiles without a cache.
    """
    config: Any = numba.config
    with FileLock(folder / "lock", timeout=_LONGEST_WAIT):
        before, config.CACHE_DIR = config.CACHE_DIR, str(folder)
        try:
            yield
        except Exception:
            for index in folder.rglob("*.nbi"):  # so that the next worker fills the cache afresh
                index.unlink()
            raise
        finally:
            config.CACHE_DIR = before


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:24]
