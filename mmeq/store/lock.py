"""One run at a time on a store.

Two runs could not damage it, since both would write the same whole files; the lock saves them the double work. It is
a file that names its holder, because S3 and many cluster file systems have no locks of their own.
"""

import json
import os
import socket
import threading
import time
import uuid
from contextlib import suppress
from typing import Any, Self

from mmeq.errors import LockedError, StoreError
from mmeq.progress import say
from mmeq.store.base_folder import Folder
from mmeq.store.store import PROGRESS

LOCK = f"{PROGRESS}/lock"
RENEWAL = 5.0  # seconds between a holder's signs of life
LEASE = 30.0  # without one for so long, a holder on another machine counts as dead


class Lock:
    """A context manager. Its holder calls `keep_renewed` once, or else `renew` often."""

    def __init__(self, folder: Folder) -> None:
        import psutil  # slow, and a solve in memory takes no lock

        self.folder = folder
        self.token = uuid.uuid4().hex
        self._holder = {"host": socket.gethostname(), "pid": os.getpid(), "born": psutil.Process().create_time()}
        self._renewed = 0.0
        self._is_over = threading.Event()
        self._renewer: threading.Thread | None = None

    def __enter__(self) -> Self:
        while not self.folder.write_new(LOCK, self._text()):
            holder = read_holder(self.folder)
            if holder and holder["token"] == self.token:  # an earlier try was stored after all
                break
            if holder and (is_alive(holder) if _is_here(holder) else self._is_renewed(holder)):
                raise LockedError(
                    f"{self.folder.location}: another run is writing this store "
                    f"(process {holder['pid']} on {holder['host']}); `mmeq status` shows how far it is"
                )
            if read_holder(self.folder) == holder:
                self.folder.delete(LOCK)
        return self

    def __exit__(self, *_: object) -> None:
        self._is_over.set()
        if self._renewer:
            self._renewer.join()
        with suppress(StoreError):
            if is_held_by(self.folder, self.token):
                self.folder.delete(LOCK)

    def renew(self) -> None:
        if time.time() - self._renewed > RENEWAL:
            self.folder.write(LOCK, self._text())

    def keep_renewed(self) -> None:
        """Renew from a thread until the lock is let go. A process with a second thread can no longer fork workers."""

        def renew() -> None:
            while not self._is_over.wait(RENEWAL / 5):
                with suppress(StoreError):  # if the fault lasts, the work meets it too, and reports it
                    self.renew()

        if self._renewer is None:
            self._renewer = threading.Thread(target=renew, daemon=True)
            self._renewer.start()

    def _text(self) -> bytes:
        self._renewed = time.time()
        return json.dumps({**self._holder, "token": self.token, "renewed": self._renewed}).encode()

    def _is_renewed(self, holder: dict[str, Any]) -> bool:
        """Watch the lock of a run on another machine until it is renewed or its lease is over."""
        end = time.time() + min(LEASE, holder["renewed"] + LEASE - time.time())
        if time.time() < end:
            say(f"Waiting up to {LEASE:.0f} s to see whether the run on {holder['host']} is alive.")
        while time.time() < end:
            time.sleep(0.5)
            if (now := read_holder(self.folder)) != holder:
                return now is not None
        return False


def read_holder(folder: Folder) -> dict[str, Any] | None:
    """Who holds the lock. A lock that cannot be read has no holder."""
    try:
        holder = json.loads(folder.read(LOCK) or b"")
        return {key: holder[key] for key in ("host", "pid", "born", "token", "renewed")}
    except (ValueError, LookupError, TypeError):
        return None


def is_held_by(folder: Folder, token: str) -> bool:
    holder = read_holder(folder)
    return holder is not None and holder["token"] == token


def is_alive(holder: dict[str, Any]) -> bool:
    if not _is_here(holder):
        return time.time() < holder["renewed"] + LEASE
    import psutil

    try:
        process = psutil.Process(holder["pid"])
        return abs(process.create_time() - holder["born"]) < 2 and process.status() != psutil.STATUS_ZOMBIE
    except psutil.Error:
        return False


def _is_here(holder: dict[str, Any]) -> bool:
    return holder["host"] == socket.gethostname()
