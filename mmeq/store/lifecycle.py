"""Claiming a folder for a study, setting its store up, and repairing it."""

import json
from collections.abc import Callable

import psutil

from mmeq._version import __version__
from mmeq.errors import InputError
from mmeq.progress import Progress
from mmeq.store.arrays import chunk_key, is_intact
from mmeq.store.folders import UNFINISHED, Folder
from mmeq.store.prepared import PreparedStudy
from mmeq.store.store import METADATA, READY, STUDY, Store, part_key
from mmeq.wording import size

MOST_TASKS = 10**7


def check_tasks(prepared: PreparedStudy) -> None:
    layout = prepared.layout
    if layout.blocks * layout.parts > MOST_TASKS:
        raise InputError(
            f"{prepared.plan.name}: its {layout.solves:,} solves are beyond the limit of {MOST_TASKS:,} tasks; "
            "use fewer points or starts"
        )


def check_disk(prepared: PreparedStudy, folder: Folder, share_left: float = 1.0) -> None:
    """Refuse a study whose results, or the share of them still to come, will not fit."""
    needed, free = prepared.likely_bytes * share_left, folder.free_bytes()
    if needed > free:
        fewer = "fewer points or starts" + (", leave out keep_flows" if prepared.plan.keep_flows else "")
        raise InputError(
            f"{folder.location}: the results need about {size(needed)} more, and {size(free)} are free there; "
            f"use {fewer}, or make room"
        )


def check_memory(prepared: PreparedStudy, needed: int, advice: str) -> None:
    if needed > (free := psutil.virtual_memory().available) / 2:
        raise InputError(
            f"{prepared.plan.name}: the results take {size(needed)}, more than half of the {size(free)} "
            f"of free memory; {advice}"
        )


def existing_store(prepared: PreparedStudy, folder: Folder) -> Store | None:
    """The study's store in this folder, or None if the folder is empty. Refuses anything else, and writes nothing."""
    names = [name for name in folder.names() if not name.endswith(UNFINISHED)]
    if not names:
        return None
    if METADATA not in names:
        raise InputError(f"{folder.location}: this folder is not empty, and is no mmeq store; choose another")
    store = Store.open(folder)
    if store.attrs["fingerprint"] != prepared.plan.fingerprint:
        advice = "choose another store"
        if store.attrs["point_fingerprint"] == prepared.plan.point_fingerprint:
            advice += ". Only the swept values differ, so `--reuse` can copy the points that both have"
        raise InputError(f"{folder.location}: this store holds a different study ({store.attrs['name']}); {advice}")
    return store


def claim(prepared: PreparedStudy, folder: Folder) -> Store:
    """The study's store in this folder, which is begun if the folder is empty."""
    while (store := existing_store(prepared, folder)) is None:
        check_disk(prepared, folder)
        check_tasks(prepared)
        store = prepared.store(folder)
        if folder.write_new(METADATA, store.root_metadata()):
            break
    return store


def check_same_program(prepared: PreparedStudy, store: Store) -> None:
    """Refuse to mix the results of two versions, which may differ in their last digits or in what they find."""
    version = json.loads(store.attrs["versions"])["mmeq"]
    if version != __version__ or store.variables != list(prepared.variables):
        raise InputError(
            f"{store.folder.location}: this store was begun by another version of mmeq ({version}), "
            "and results of two versions are not mixed; use that version, or a new store"
        )


def set_up(prepared: PreparedStudy, begun: Store) -> Store:
    """Write everything that no task writes. It can be repeated, and keeps the groups beside the grid."""
    prepared = prepared if prepared.layout == begun.layout else PreparedStudy(prepared.study, begun.layout)
    store = prepared.store(begun.folder)
    for group in begun.groups.keys() - store.groups.keys():
        store.groups[group] = begun.groups[group]
        store.arrays |= {path: spec for path, spec in begun.arrays.items() if path.startswith(f"{group}/")}
    store.folder.delete(READY)
    store.folder.write(METADATA, store.root_metadata())
    files = dict(store.node_files())
    for key in files.keys() - {READY}:
        store.folder.write(key, files[key])
    for name, index, values in prepared.fixed_chunks():
        store.write_chunk(name, index, values)
    store.folder.write(READY, files[READY])
    return store


def set_up_is_sound(store: Store) -> bool:
    own = [path for path in store.arrays if "/" not in path or path.startswith(f"{STUDY}/")]
    keys = [chunk_key(path, i) for path in own if path not in store.variables for i in store.arrays[path].indices()]
    if not all(is_intact(store.folder.read(key) or b"") for key in keys):
        return False
    return all(store.folder.read(key) == data for key, data in store.node_files())


def discard_damaged(store: Store, keep_alive: Callable[[], None], progress: Progress) -> int:
    """Discard each finished block with a missing or damaged chunk, and return their number."""
    damaged = 0
    for block in sorted(store.finished_blocks()):
        if not store.is_sound(block):
            store.discard(block)
            damaged += 1
        keep_alive()
        progress.advance(1)
    for block, part in store.finished_parts():  # their blocks are unfinished, so little is lost
        store.folder.delete(part_key(block, part))
    return damaged
