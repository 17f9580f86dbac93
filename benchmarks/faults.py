"""Whether sweeps across several hosts end in the bytes of an undisturbed run, under 100 seeded schedules of faults."""

import sys
import tempfile
import threading
from collections import Counter
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from itertools import takewhile
from pathlib import Path

from benchmarks.harness import Options, Row
from reference.fault_injection import KINDS, STUDIES, cluster_with, schedule, undisturbed
from reference.hosts import why_not
from reference.storage import S3, SharedFolder

SCHEDULES = 100
_CLUSTERS = 2  # at once for each kind of storage, since they mostly wait


def _trials(studies, is_over, storage, seeds):
    trials = []
    with cluster_with(storage) as cluster:
        for seed in takewhile(lambda _: not is_over.is_set(), seeds):
            trials.append(trial := cluster.trial(*studies[seed % len(studies)], schedule(seed, storage)))
            outcome = trial.problem or f"identical after {len(trial.outputs)} runs and {len(trial.struck)} faults"
            details = [*map(str, trial.struck), *trial.outputs] if trial.problem else []
            print("\n".join([f"schedule {seed}: {outcome}", *details]), file=sys.stderr, flush=True)
    return trials


def _row(storage, trials):
    good, struck = sum(not each.problem for each in trials), Counter(f.kind for each in trials for f in each.struck)
    figures = [
        f"{good} of {len(trials)}",
        f"{sum(len(each.outputs) > 1 for each in trials)} had to resume",
        f"{sum(not each.struck for each in trials)} ended before any fault",
        "faults: " + ", ".join(f"{kind} {struck[kind]}" for kind in KINDS),
    ]
    work = f"schedules that end in identical bytes, on {storage.name} / all"
    return Row(work, "; ".join(figures), good / len(trials), at_least=1)


def run(options: Options) -> Iterator[Row]:
    if cause := why_not():
        yield Row("schedules of faults", f"skipped: {cause}")
        return
    clusters, each = (1, 1) if options.quick else (_CLUSTERS, SCHEDULES // 2 // _CLUSTERS)
    storages = [storage for storage in (SharedFolder, S3) for _ in range(clusters)]
    with tempfile.TemporaryDirectory() as folder, ThreadPoolExecutor(len(storages)) as threads:
        studies = [undisturbed(Path(folder), name) for name in STUDIES]
        seeds = [range(each * number, each * (number + 1)) for number in range(len(storages))]
        is_over = threading.Event()
        try:
            done = list(zip(storages, threads.map(partial(_trials, studies, is_over), storages, seeds), strict=True))
        finally:
            is_over.set()  # after Ctrl-C, each cluster ends its schedule and removes its hosts
    for storage in (SharedFolder, S3):
        yield _row(storage, [trial for kind, trials in done if kind is storage for trial in trials])
