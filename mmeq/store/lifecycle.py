"""Claiming a folder for a study, setting its store up, and repairing it."""

import json
from collections import Counter
from collections.abc import Callable

from mmeq.errors import InputError
from mmeq.progress import Progress, say
from mmeq.store.arrays import is_intact
from mmeq.store.base_folder import UNFINISHED, Folder
from mmeq.store.prepared import PreparedStudy
from mmeq.store.records import Record
from mmeq.store.software import this_software
from mmeq.store.store import METADATA, READY, SET_UP_RECORD, Store
from mmeq.wording import listing, size

MOST_TASKS = 10**7
_SURELY_FREE = 2**24  # bytes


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
    if needed < _SURELY_FREE:
        return
    import psutil  # takes longer than a small solve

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
    """Before adding to a store's results, or copying them: warn if other software computed them."""
    require_same_variables(prepared, store)
    if others := [software for software in blocks_by_software(store) if software != this_software()]:
        say(
            f"Warning: {store.folder.location} has results from {'; and from '.join(others)}. "
            f"This is {this_software()}. They can differ in their last digits, or in what was found. "
            "For results of one software, use a new store."
        )


def require_same_variables(prepared: PreparedStudy, store: Store) -> None:
    if differing := sorted(set(store.variables) ^ set(prepared.variables)):
        version = json.loads(store.attrs["versions"])["mmeq"]
        raise InputError(
            f"{store.folder.location}: this store was begun by another version of mmeq ({version}), "
            f"and only one of the two computes {listing(differing)}; use that version, or a new store"
        )


def blocks_by_software(store: Store) -> Counter[str]:
    """How many finished blocks each software has had a share in."""
    return Counter(software for each in store.software_of(sorted(store.finished_blocks())) for software in each)


def set_up(prepared: PreparedStudy, begun: Store) -> Store:
    """Write everything that no task writes. It can be repeated, and keeps the groups beside the grid."""
    prepared = prepared if prepared.layout == begun.layout else PreparedStudy(prepared.study, begun.layout)
    store = prepared.store(begun.folder)
    if begun.finished_blocks():
        store.attrs = store.groups[""] = {**store.attrs, "versions": begun.attrs["versions"]}
    for group in begun.groups.keys() - store.groups.keys():
        store.groups[group] = begun.groups[group]
        store.arrays |= {path: spec for path, spec in begun.arrays.items() if path.startswith(f"{group}/")}
    store.folder.delete(READY)
    store.folder.write(METADATA, store.root_metadata())
    files = dict(store.node_files())
    store.folder.write_many((key, data) for key, data in files.items() if key != READY)
    written = store.write_chunks(prepared.fixed_chunks())
    store.folder.write(SET_UP_RECORD, Record([written[key].size for key in store.fixed_chunks()]).encode())
    store.folder.write(READY, files[READY])
    return store


def is_complete(store: Store) -> bool:
    return len(store.finished_blocks()) == store.layout.blocks and store.is_set_up and not store.find_damage()


def repair(prepared: PreparedStudy, store: Store, keep_alive: Callable[[], None]) -> Store:
    """Restore the set-up if it has missing or short files, and discard the blocks that have. Hold the store's lock."""
    if damage := store.find_damage():
        say(f"{store.folder.location}: {damage}. What they held is computed again.")
    for block, keys in store.interim_files().items():
        for key in keys if block in damage.blocks else ():  # parts vouch for chunks that are about to go
            store.folder.delete(key)
    for block in damage.blocks:
        store.discard(block)
        keep_alive()
    return set_up(prepared, store) if damage.in_set_up else store


def set_up_is_sound(store: Store) -> bool:
    if not all(is_intact(store.folder.read(key) or b"") for key in store.fixed_chunks()):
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
    for keys in store.interim_files().values():  # their blocks are unfinished, so little is lost
        for key in keys:
            store.folder.delete(key)
    return damaged
