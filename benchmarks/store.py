"""What a store's safety costs: syncing each file to the disk, and looking for missing chunks before each reading."""

import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.harness import Options, Row
from benchmarks.sweep import Run
from mmeq.store import Store


def _syncing(folder, solves, analysis, repeats):
    """In the command's own process, where the system's call can be taken out. The runs take turns."""
    synced, unsynced = (Run(folder, solves, 0, analysis, syncs) for syncs in (True, False))
    with_sync, without = np.median([(synced.seconds(), unsynced.seconds()) for _ in range(repeats)], axis=0)
    figures = f"{with_sync:.2f} s; {without:.2f} s; {Store.open(synced.store).layout.blocks:,} blocks"
    work = f"time with syncing / without, {solves:,} solves, analysis {'on' if analysis else 'off'}"
    return Row(work, figures, with_sync / without)


def _checking(location, repeats):
    def seconds(check):
        begun = time.perf_counter()
        assert check(Store.open(location))
        return time.perf_counter() - begun

    checks = (lambda store: not store.find_damage(), lambda store: all(map(store.is_sound, store.finished_blocks())))
    listed, verified = np.median([list(map(seconds, checks)) for _ in range(repeats)], axis=0)
    figures = f"{listed:.3f} s; {verified:.3f} s; {sum(path.is_file() for path in location.rglob('*')):,} files"
    return Row("time to look for missing and short chunks / to read them all", figures, listed / verified)


def run(options: Options) -> Iterator[Row]:
    """The stores go to the folder for temporary files, so TMPDIR chooses the disk."""
    sizes, repeats = ([(1000, True)], 1) if options.quick else ([(10**6, True), (10**7, False)], 5)
    with tempfile.TemporaryDirectory() as name:
        for solves, analysis in sizes:
            yield _syncing(Path(name), solves, analysis, repeats)
        yield _checking(Path(name) / "study.zarr", repeats)
