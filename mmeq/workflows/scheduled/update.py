"""Bringing the archive of one study up to date. Every step can be cut short and done again."""

import math
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from itertools import islice
from pathlib import Path

import numpy as np

from mmeq.errors import InputError, LockedError, RunError, StoreError
from mmeq.execution.driver import run_sweep
from mmeq.execution.workers import WorkerSource
from mmeq.progress import say
from mmeq.store import Lock, Store, folder_at, is_alive, read_holder
from mmeq.store.lifecycle import check_same_program
from mmeq.store.prepared import PreparedStudy
from mmeq.workflows.scheduled.archive import Archive, Summary

# Given the archive, the name of the store that was the latest (or None), and that of the new one.
Summarise = Callable[[Archive, str | None, str], Summary]


def update_archive(prepared: PreparedStudy, archive: Archive, source: WorkerSource, summarise: Summarise) -> bool:
    """Returns whether there is a new store. If the study is unchanged, nothing is written and no worker started."""
    if _is_current(prepared, archive):
        return False
    with _sole_update(archive):
        if _is_current(prepared, archive):  # another update has just ended
            return False
        previous, usable = archive.latest(), _usable_stores(prepared, archive)
        begun = [name for name in usable if name > (previous or "") and _holds(usable[name], prepared)]
        name = begun[-1] if begun else archive.new_name()
        shares = {other: _points_to_copy(prepared, store) for other, store in usable.items() if other != name}
        donor = max((other for other in reversed(shares) if shares[other]), key=shares.__getitem__, default=None)
        result = run_sweep(prepared, archive.location(name), source, donor and archive.location(donor))
        copied = f", and {result.reused_points:,} copied from {donor}" if result.reused_points else ""
        say(f"{archive.location(name)}: {result.computed_points:,} points computed in this run{copied}.")
        result.raise_failures()
        archive.publish(summarise(archive, previous, name))
    return True


def remove_old_stores(archive: Archive, keep: int) -> None:
    """Remove what is older than the latest store, but for the newest `keep` published ones. Summaries stay."""

    def old_names() -> list[str]:
        summaries = list(islice(archive.published(), keep))
        if not summaries or (len(summaries) < keep and summaries[-1]["previous"]):
            return []  # a summary is missing, and with it the knowledge of which stores were published
        kept = [summary["store"] for summary in summaries]
        return [name for name in archive.names() if name < kept[0] and name not in kept]

    if old_names():
        with _sole_update(archive):
            for name in old_names():
                holder = read_holder(folder_at(archive.location(name)))
                if not Path(archive.location(name)).is_symlink() and not (holder and is_alive(holder)):
                    archive.remove(name)
                    say(f"Removed {archive.location(name)}.")


def _is_current(prepared: PreparedStudy, archive: Archive) -> bool:
    latest = archive.latest()
    store = archive.open(latest) if latest else None
    if store is None or not store.is_set_up:
        return False
    return _holds(store, prepared) and len(store.finished_blocks()) == store.layout.blocks


def _holds(store: Store, prepared: PreparedStudy) -> bool:
    return store.attrs["fingerprint"] == prepared.plan.fingerprint


def _usable_stores(prepared: PreparedStudy, archive: Archive) -> dict[str, Store]:
    """Those that this version made, of studies that differ in their swept values at most."""
    usable = {}
    for name in archive.names():
        if (store := archive.open(name)) and store.attrs["point_fingerprint"] == prepared.plan.point_fingerprint:
            with suppress(InputError):
                check_same_program(prepared, store)
                usable[name] = store
    return usable


def _points_to_copy(prepared: PreparedStudy, store: Store) -> float:
    """An estimate, for choosing between stores."""
    shared: dict[str, np.ndarray] = {}
    for name, (dim, values) in prepared.plan.space.coords.items():
        shared[dim] = np.isin(values, store.read(name)) & shared.get(dim, True)
    return math.prod(int(each.sum()) for each in shared.values()) * len(store.finished_blocks()) / store.layout.blocks


@contextmanager
def _sole_update(archive: Archive) -> Iterator[None]:
    """Without this, a slow update of older inputs could publish after a quick one of newer inputs."""
    with ExitStack() as stack:
        try:
            lock = stack.enter_context(Lock(archive.folder))
        except LockedError:
            holder = read_holder(archive.folder)
            who = f" (process {holder['pid']} on {holder['host']})" if holder else ""
            raise RunError(f"another update is at work in {archive.folder.location}{who}") from None
        is_over = threading.Event()

        def renew() -> None:
            while not is_over.wait(1):
                with suppress(StoreError):  # the sweep meets the same fault, and reports it
                    lock.renew()

        thread = threading.Thread(target=renew, daemon=True)
        thread.start()
        stack.callback(thread.join)
        stack.callback(is_over.set)
        yield
