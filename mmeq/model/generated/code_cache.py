"""Keeps machine code on disk, and loads it. Workers take turns to make what is missing."""

import hashlib
import os
import re
import stat
import sys
import threading
from collections.abc import Callable
from contextlib import ExitStack, suppress
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import Any

import llvmlite
from llvmlite import binding as llvm

from mmeq.progress import say

_LONGEST_WAIT = 120  # seconds, after which a worker compiles for itself
_LOADING = threading.RLock()
_KEPT: list[Any] = []  # machine code lives as long as its owner

Make = Callable[[Any], Any]  # given the module `compiler`, it returns one of numba's C functions


def address_of(name: str, make: Make) -> int:
    """The address of the function with this name in the cache, which is made if need be."""
    with _LOADING, ExitStack() as turn:
        folder = cache_folder()
        path = folder and folder / f"{_digest(name.encode())}.code"
        if path and not _read(path):
            from filelock import FileLock

            with suppress(OSError):  # a full disk only costs time
                turn.enter_context(FileLock(path.with_name("lock"), timeout=_LONGEST_WAIT))
        if not (code := path and _read(path)):
            compiler = import_module("mmeq.model.generated.compiler")
            function = make(compiler)
            if (code := compiler.standalone(function, _this_machine())) is None:
                _KEPT.append(function)
                return int(function.address)
            if path:
                with suppress(OSError):
                    path.write_bytes(hashlib.sha256(code).digest() + code)
        engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), _this_machine())
        engine.add_object_file(llvm.ObjectFileRef.from_data(code))
        engine.finalize_object()
        _KEPT.append(engine)
        return int(engine.get_function_address("entry"))


def _read(path: Path) -> bytes | None:
    """None unless the file is whole."""
    with suppress(OSError):
        content = path.read_bytes()
        if hashlib.sha256(content[32:]).digest() == content[:32]:
            return content[32:]
    return None


@cache
def _processor() -> tuple[str, str]:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    try:
        return llvm.get_host_cpu_name(), llvm.get_host_cpu_features().flatten()
    except RuntimeError:  # some systems do not tell
        return llvm.get_host_cpu_name(), ""


def _this_machine() -> Any:
    name, features = _processor()
    target = llvm.Target.from_triple(llvm.get_process_triple())
    relocation = "static" if target.name.startswith("x86") else "pic" if target.name.startswith("ppc") else "default"
    return target.create_target_machine(name, features, opt=3, reloc=relocation, codemodel="jitdefault", jit=True)


@cache
def cache_folder() -> Path | None:
    """Where the code of these sources for this processor is kept; None, with a warning, if there is no such place."""
    sources = [path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py"))]
    kernels = b"".join(source for source in sources if re.search(rb"@kernel|@called|LANES", source))
    setting = f"{llvmlite.__version__} {sys.version} {_processor()}"
    try:
        caches = os.environ.get("NUMBA_CACHE_DIR") or os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache"
        folder = _own_folder(Path(caches)) / _digest(kernels + setting.encode())
        folder.mkdir(exist_ok=True)
        if not os.access(folder, os.W_OK):
            raise PermissionError(f"{folder} is read-only")
    except (OSError, RuntimeError) as error:
        advice = "Set NUMBA_CACHE_DIR to another folder."
        say(f"Warning: compiled code cannot be kept ({error}), so each process compiles anew. {advice}")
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


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:24]
