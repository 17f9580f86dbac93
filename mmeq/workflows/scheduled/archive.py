"""The folder of one scheduled study: its dated stores, their summaries, and two pointers.

Writing `latest.txt` is the one step that publishes a store; its summary is written before. Each summary names the
store that was the latest before it, so the published stores form a chain. `reported.txt` says how far along that chain
the user has been told, and is written last of all.
"""

import json
import re
import shutil
from collections.abc import Iterator
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from typing import Any

from mmeq.errors import InputError, StoreError, describe
from mmeq.store import METADATA, DiskFolder, Folder, S3Folder, Store, folder_at

LATEST, REPORTED = "latest.txt", "reported.txt"
_STAMP = "%Y-%m-%dT%H%M%SZ"
_STORE_NAME = re.compile(r"\d{4}-\d\d-\d\dT\d{6}Z\.zarr")

# As in the summary's JSON: "store", "previous", "alert", "text" (lines), "diff" and "inputs" (or None).
Summary = dict[str, Any]


class Archive:
    def __init__(self, folder: Folder) -> None:
        self.folder = folder

    def location(self, name: str) -> str:
        return f"{self.folder.location}/{name}"

    def names(self) -> list[str]:
        """Of all stores, finished or not, the oldest first."""
        return sorted(filter(_STORE_NAME.fullmatch, self.folder.names()))

    def new_name(self) -> str:
        """By the time, but later than any before, even if a clock was wrong."""
        taken = [name.partition(".")[0] + ".zarr" for name in (*self.folder.names(), self.latest() or "")]
        moments = [datetime.now(UTC).replace(tzinfo=None)]
        if last := max(filter(_STORE_NAME.fullmatch, taken), default=None):
            moments.append(datetime.strptime(last, f"{_STAMP}.zarr") + timedelta(seconds=1))
        return f"{max(moments):{_STAMP}}.zarr"

    def open(self, name: str) -> Store | None:
        """None if the store is gone, or cannot be opened."""
        with suppress(InputError):
            return Store.open(self.location(name))
        return None

    def latest(self) -> str | None:
        name = self._pointer(LATEST)
        if name is not None and not _STORE_NAME.fullmatch(name):
            raise InputError(f"{self.location(LATEST)}: expected the name of one of the dated stores beside it")
        return name

    def publish(self, summary: Summary) -> None:
        stem = summary["store"].removesuffix(".zarr")
        self.folder.write(f"{stem}.changes.json", json.dumps(summary, indent=2).encode())
        self.folder.write(f"{stem}.changes.txt", "".join(f"{line}\n" for line in summary["text"]).encode())
        self.folder.write(LATEST, f"{summary['store']}\n".encode())

    def published(self, after: str = "") -> Iterator[Summary]:
        """The summaries of the stores that are or were the latest, the newest first."""
        name = self.latest()
        while name and name > after and (summary := self._summary(name)):
            yield summary
            name = summary["previous"] if (summary["previous"] or "") < name else None

    def unreported(self) -> list[Summary]:
        reported = self._pointer(REPORTED) or ""
        return list(self.published(reported if _STORE_NAME.fullmatch(reported) else ""))[::-1]

    def mark_reported(self, summary: Summary) -> None:
        self.folder.write(REPORTED, f"{summary['store']}\n".encode())

    def remove(self, name: str) -> None:
        """A removal that is cut short leaves no store that could be taken for a whole one."""
        folder = folder_at(self.location(name))
        folder.delete(METADATA)
        try:
            if isinstance(folder, DiskFolder):
                shutil.rmtree(folder.root)
            elif isinstance(folder, S3Folder) and folder.names():
                folder._files.rm(folder.location, recursive=True)
        except OSError as error:
            raise StoreError(f"{folder.location}: cannot remove it: {describe(error)}") from None

    def _pointer(self, key: str) -> str | None:
        data = self.folder.read(key)
        return None if data is None else data.decode(errors="replace").strip()

    def _summary(self, name: str) -> Summary | None:
        with suppress(ValueError, LookupError, TypeError):
            summary = json.loads(self.folder.read(f"{name.removesuffix('.zarr')}.changes.json") or b"")
            released = {key: summary[key] for key in ("store", "previous", "alert", "text", "diff")}
            return released | {"inputs": summary.get("inputs")}
        return None
