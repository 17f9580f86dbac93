"""Bringing the archive of one study up to date. Every step can be cut short and done again."""

import math
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from itertools import islice
from pathlib import Path

import numpy as np

from mmeq.errors import DamagedChunkError, InputError, LockedError, RunError
from mmeq.execution.driver import run_sweep
from mmeq.execution.workers import WorkerSource
from mmeq.progress import say
from mmeq.store import Lock, Store, folder_at, is_alive, read_holder
from mmeq.store.lifecycle import blocks_by_software, is_complete, require_same_variables
from mmeq.store.prepared import PreparedStudy, prepare
from mmeq.store.software import this_software
from mmeq.workflows.scheduled.archive import Archive, Summary
from mmeq.workflows.scheduled.inputs import grown_since, stamps_of, wait_for_inputs

_READINGS = 3

# Given the archive, the name of the store that was the latest (or None), and that of the new one.
Summarise = Callable[[Archive, str | None, str], Summary]


def update_archive(study: Path, archive: Archive, source: WorkerSource, summarise: Summarise, settle: float) -> None:
    """If the study is unchanged and its store is whole, nothing is written and no worker started.

    `settle` is the seconds for which its files must have been left alone; with 0 they are taken as they are.
    """
    for _ in range(_READINGS):
        stamps = wait_for_inputs(study, settle)
        try:
            prepared = prepare(study)
        except InputError:
            if not settle or stamps_of(study) == stamps:
                raise
            continue
        if settle and stamps_of(study) != stamps:
            continue
        if _is_current(prepared, archive):
            return
        with _sole_update(archive):
            previous = archive.latest()
            if (name := _compute(prepared, archive, source)) == previous:
                return
            if not settle or not (grown := grown_since(study, stamps, prepared.plan.inputs)):
                archive.publish(summarise(archive, previous, name))
                return
        say(f"{grown} has grown since it was read, so {name} is not published.")
    raise RunError(f"its files were still being written at each of {_READINGS} readings; nothing was published")


def _compute(prepared: PreparedStudy, archive: Archive, source: WorkerSource) -> str:
    """Finish a store of the study, and return its name. If that is the latest store, it was at most repaired."""
    latest, usable = archive.latest() or "", _usable_stores(prepared, archive)
    begun = [name for name in usable if name >= latest and _holds(usable[name], prepared)]
    name = latest if latest in begun else begun[-1] if begun else archive.new_name()
    shares = {other: _points_to_copy(prepared, store) for other, store in usable.items() if other != name}
    donor = max((other for other in reversed(shares) if shares[other]), key=shares.__getitem__, default=None)
    result = run_sweep(prepared, archive.location(name), source, donor and archive.location(donor))
    copied = f", and {result.reused_points:,} copied from {donor}" if result.reused_points else ""
    say(f"{archive.location(name)}: {result.computed_points:,} points computed in this run{copied}.")
    result.raise_failures()
    return name


def remove_old_stores(archive: Archive, keep: int) -> None:
    """Remove what is older than the latest store, but for the newest `keep` published ones. Summaries stay.

    So does the store before an alert, as long as the store with the alert is kept or the user has not been told of it.
    """

    def old_names() -> list[str]:
        summaries = list(islice(archive.published(), keep))
        if not summaries or (len(summaries) < keep and summaries[-1]["previous"]):
            return []  # a summary is missing, and with it the knowledge of which stores were published
        kept = [summary["store"] for summary in summaries]
        kept += [summary["previous"] for summary in (*summaries, *archive.unreported()) if summary["alert"]]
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
    return store is not None and _holds(store, prepared) and is_complete(store)


def _holds(store: Store, prepared: PreparedStudy) -> bool:
    return store.attrs["fingerprint"] == prepared.plan.fingerprint


def _usable_stores(prepared: PreparedStudy, archive: Archive) -> dict[str, Store]:
    """Those of studies that differ in their swept values at most."""
    usable = {}
    for name in archive.names():
        if (store := archive.open(name)) and store.attrs["point_fingerprint"] == prepared.plan.point_fingerprint:
            with suppress(InputError):
                require_same_variables(prepared, store)
                usable[name] = store
    return usable


def _points_to_copy(prepared: PreparedStudy, store: Store) -> float:
    """An estimate, for choosing between stores. Nobody is there to heed a warning, so other software's points stay."""
    if blocks_by_software(store).keys() != {this_software()}:
        return 0
    shared: dict[str, np.ndarray] = {}
    try:
        for name, (dim, values) in prepared.plan.space.coords.items():
            shared[dim] = np.isin(values, store.read(name)) & shared.get(dim, True)
    except DamagedChunkError:
        return 0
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
        lock.keep_renewed()
        yield
