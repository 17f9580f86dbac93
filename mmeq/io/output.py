"""The file that a command writes, which is replaced only by a whole new one."""

import os
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from pathlib import Path

from mmeq.errors import InputError


def checked_output(path: Path, suffixes: Collection[str]) -> Path:
    """The suffix is checked so that a slip cannot overwrite a study file."""
    path = path.expanduser()
    if path.suffix.lower() not in suffixes:
        raise InputError(f"{path}: the name of the output must end in {' or '.join(suffixes)}")
    if path.is_dir():
        raise InputError(f"{path}: this is a folder; give the name of a file")
    if not path.parent.is_dir():
        raise InputError(f"{path}: there is no folder {path.parent}")
    return path


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yields a file to write, which takes the place of `path` if all goes well."""
    draft = path.with_name(f".{path.name}.{os.getpid()}.partial")
    try:
        yield draft
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
