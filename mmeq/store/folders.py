"""The folder at a location, and one in memory for results that have no location."""

import os
import re
from collections.abc import Iterable
from pathlib import Path

from mmeq.errors import InputError
from mmeq.store.base_folder import Folder, Location
from mmeq.store.disk_folder import DiskFolder
from mmeq.store.s3_folder import S3Folder


class MemoryFolder(Folder):
    location = "memory"

    def __init__(self, files: dict[str, bytes] | None = None) -> None:
        self.files = files or {}

    def read(self, key: str) -> bytes | None:
        return self.files.get(key)

    def write(self, key: str, data: bytes) -> None:
        self.files[key] = data

    def write_many(self, files: Iterable[tuple[str, bytes | None]]) -> None:
        for key, data in files:
            self._write_or_delete(key, data)

    def write_new(self, key: str, data: bytes) -> bool:
        return self.files.setdefault(key, data) is data

    def delete(self, key: str) -> None:
        self.files.pop(key, None)

    def names(self, directory: str = "") -> list[str]:
        prefix = f"{directory}/" if directory else ""
        return list({key.removeprefix(prefix).partition("/")[0] for key in self.files if key.startswith(prefix)})

    def sizes(self, directory: str) -> dict[str, int]:
        files = ((name, self.files.get(f"{directory}/{name}")) for name in self.names(directory))
        return {name: len(data) for name, data in files if data is not None}


def folder_at(location: Location) -> Folder:
    """The folder at a path or an s3:// URL. Nothing is made or read yet."""
    text = os.fspath(location)
    if "://" not in text:
        if not text:
            raise InputError("the store's path is empty")
        root = Path(text).expanduser().absolute()  # workers have their own working directories
        nearest = next(path for path in (root, *root.parents) if path.exists())
        if not nearest.is_dir():
            raise InputError(f"{nearest}: this is a file, and a store is a folder")
        return DiskFolder(root)
    # These messages do not repeat the URL, which may hold a secret.
    if not text.startswith("s3://"):
        raise InputError("a store is a folder or an s3:// URL; other kinds of URL are not supported")
    if not re.fullmatch(r"s3://[\w.-]+/[^@?]+", text) or "::" in text:
        raise InputError(
            "a store's URL is s3://BUCKET/PATH, with no credentials or options in it; "
            "give those in the AWS_* environment variables or in ~/.aws"
        )
    return S3Folder(text)
