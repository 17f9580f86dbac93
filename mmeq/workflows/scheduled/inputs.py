"""Telling whether another program is still writing the files of a study."""

import hashlib
import os
import time
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import psutil

from mmeq.errors import InputError, RunError
from mmeq.io import Diagnostics
from mmeq.io.text import locate
from mmeq.io.toml import read_study_file
from mmeq.progress import say
from mmeq.wording import duration

LONGEST_WAIT = 600.0  # seconds, beyond those that the files must be left alone
_POLL_SECONDS = 0.25

Stamps = dict[Path, tuple[int, int, int]]  # by file: its inode, its size, and when it was changed


def wait_for_inputs(study: Path, settle: float) -> Stamps:
    """Wait until the study and its files have not changed for `settle` seconds, and none is open for writing here."""
    begun, stamps, is_told = time.monotonic(), stamps_of(study), False
    # A file's time may be by another machine's clock, so one in the future only means a wait by this one's.
    age = max(min((time.time() - changed / 1e9 for _, _, changed in stamps.values()), default=settle), 0)
    quiet_since = begun - age
    while settle:
        cause = None
        if (later := stamps_of(study)) != stamps:
            changed = next(path for path in later | stamps if later.get(path) != stamps.get(path))
            cause, stamps, quiet_since = f"{changed} is still changing", later, time.monotonic()
        elif time.monotonic() >= quiet_since + settle and not (cause := _writer_of(stamps)):
            break
        if cause and (waited := time.monotonic() - begun) > LONGEST_WAIT + settle:
            raise RunError(f"{cause} after {duration(waited)}; nothing was computed")
        if cause and not is_told:
            say(f"Waiting, since {cause}.")
            is_told = True
        time.sleep(min(_POLL_SECONDS, settle))
    return stamps


def stamps_of(study: Path) -> Stamps:
    """Of the study file and every file that it names. A study with half a table cannot be loaded to ask it."""
    paths, stamps = [study.expanduser()], {}
    with suppress(InputError):  # loading the study reports it
        for text in _texts(read_study_file(paths[0], str(study), Diagnostics())):
            paths += _files_named(text, paths[0].parent)
    for path in paths:
        with suppress(OSError):
            found = path.stat()
            stamps[path] = found.st_ino, found.st_size, found.st_mtime_ns
    return stamps


def grown_since(study: Path, stamps: Stamps, hashes: Mapping[str, str]) -> Path | None:
    """A file of which the study has read only the beginning. `hashes` are of what it read, by the file's name."""
    for name, digest in hashes.items():
        for path in _files_named(name, study.expanduser().parent):
            with suppress(OSError, KeyError), path.open("rb") as file:
                if (
                    path.stat().st_size > (size := stamps[path][1])
                    and hashlib.sha256(file.read(size)).hexdigest() == digest
                ):
                    return path
    return None


def _texts(value: Any) -> Iterator[str]:
    if isinstance(value, str):
        yield value
    elif isinstance(value, dict | list):
        yield from {text for each in (value.values() if isinstance(value, dict) else value) for text in _texts(each)}


def _files_named(text: str, folder: Path) -> list[Path]:
    """Most texts of a study name none, so this spares `locate` its search for what may have been meant."""
    with suppress(InputError, OSError, RuntimeError, ValueError):
        if any((folder / Path(each).expanduser()).is_file() for each in (text, text.strip().replace("\\", "/"))):
            return [locate(text, folder)]
    return []


def _writer_of(stamps: Stamps) -> str | None:
    """Only Linux tells how a file was opened, and only of processes that this user may look at."""
    paths = {os.path.realpath(path): path for path in stamps}
    for process in psutil.process_iter() if psutil.LINUX else ():
        with suppress(psutil.Error, OSError):
            for file in process.open_files():
                if file.path in paths and file.mode != "r":
                    return f"{paths[file.path]} is open for writing in process {process.pid} ({process.name()})"
    return None
