"""One run of a sweep: claim the store, find what is left to do, and see it done."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

from mmeq.errors import LockedError, RunError, StoreError
from mmeq.execution.runner import Runner
from mmeq.execution.stages import Stages, Task
from mmeq.execution.task import BlockSolver
from mmeq.execution.workers import WorkerSource
from mmeq.progress import Progress, say
from mmeq.store import Location, Lock, MemoryFolder, Store, folder_at, is_alive, lifecycle, read_holder
from mmeq.store.prepared import PreparedStudy
from mmeq.store.reuse import Reuse
from mmeq.store.software import this_software


@dataclass
class Result:
    store: Store
    failures: dict[int, str]  # by block
    computed_points: int = 0
    reused_points: int = 0

    def raise_failures(self) -> None:
        if self.failures:
            raise RunError("\n".join(describe_failures(self.store, self.failures)))


def run_sweep(
    prepared: PreparedStudy,
    location: Location,
    source: WorkerSource,
    reuse: Location | None = None,
    verify: bool = False,
) -> Result:
    """Begin or resume the store at `location`. A finished one is only read, and needs no workers.

    `reuse` is an older store from which to copy the points that it has. Blocks with missing or short chunks are always
    computed again; `verify` reads every chunk, and so finds any damage.
    """
    older = Reuse(prepared, Store.open(reuse)) if reuse else None
    store = lifecycle.claim(prepared, folder_at(location))
    if not verify and lifecycle.is_complete(store):
        _tidy_after_a_dead_run(store)
        return Result(store, {})
    lifecycle.check_same_program(prepared, store)
    with Lock(store.folder) as lock:
        store = Store.open(store.folder)  # another run may have changed it meanwhile
        if not store.is_set_up or (verify and not lifecycle.set_up_is_sound(store)):
            store = lifecycle.set_up(prepared, store)
        if verify and (finished := len(store.finished_blocks())):
            with Progress(finished, unit="blocks checked") as progress:
                damaged = lifecycle.discard_damaged(store, lock.renew, progress)
            say(f"{damaged:,} of {finished:,} blocks had damaged or missing chunks.")
        store = lifecycle.repair(prepared, store, lock.renew)
        known, result = {this_software(), *lifecycle.blocks_by_software(store)}, Result(store, {})
        lifecycle.check_disk(prepared, store.folder, 1 - len(store.finished_blocks()) / store.layout.blocks)
        store.forget_failures()
        _Sweep(prepared, result, lock, older).run(source)
        if store.find_damage():  # the chunks of an earlier run's parts are checked only once their block is finished
            result.store = store = lifecycle.repair(prepared, store, lock.renew)
            _Sweep(prepared, result, lock, older).run(source)
        store.tidy()
    if not older and (others := sorted(lifecycle.blocks_by_software(store).keys() - known)):
        say(f"Warning: workers or earlier runs did some work with {'; and '.join(others)}. This is {this_software()}.")
    return result


def run_in_memory(prepared: PreparedStudy, source: WorkerSource, quiet: bool = False) -> Result:
    lifecycle.check_memory(prepared, prepared.raw_bytes, "sweep into a store instead")
    result = Result(lifecycle.set_up(prepared, prepared.store(MemoryFolder())), {})
    _MemorySweep(prepared, result).run(source, quiet)
    return result


def _tidy_after_a_dead_run(store: Store) -> None:
    """Its workers may have finished the store without it. That may also be a copy which cannot be written."""
    if not is_alive(holder) if (holder := read_holder(store.folder)) else store.leftovers():
        with suppress(StoreError, LockedError), Lock(store.folder):
            store.tidy()


def describe_failures(store: Store, failures: dict[int, str]) -> list[str]:
    points = sum(store.layout.points_in(block) for block in failures)
    lines = [f"{len(failures):,} of {store.layout.blocks:,} blocks failed, with {points:,} points:"]
    for cause, count in Counter(failures.values()).most_common(5):
        block = next(block for block in failures if failures[block] == cause)
        lines.append(f"  block {block}{_place(store, block)}{f' and {count - 1:,} more' if count > 1 else ''}: {cause}")
    return lines if failures else []


def _place(store: Store, block: int) -> str:
    spans = []
    for dim, span in zip(store.layout.dims, store.layout.region(block), strict=True):
        values = store.read(dim, {dim: span}) if dim in store.arrays else range(span.start, span.stop)
        spans.append(f"{dim} = {values[0]:g}" + (f" to {values[-1]:g}" if len(values) > 1 else ""))
    return f" ({', '.join(spans)})" if spans else ""


class _Sweep:
    """The tasks that a store still needs, and the bookkeeping in `result` as they end."""

    def __init__(
        self, prepared: PreparedStudy, result: Result, lock: Lock | None = None, older: Reuse | None = None
    ) -> None:
        self.result, self.store, self.lock = result, result.store, lock
        self.stages = Stages.of(prepared, self.store.layout)
        self.job = BlockSolver(self.store, prepared.plan.space, prepared.analyser, self.stages, older)
        self.done: dict[int, set[str | None]] = defaultdict(set)  # by unfinished block, the keys of its tasks

    def run(self, source: WorkerSource, quiet: bool = False) -> None:
        store, layout, stages, result = self.store, self.store.layout, self.stages, self.result
        finished = store.finished_blocks()
        if len(finished) == layout.blocks:
            return
        kept = list(self._kept_tasks(finished))
        for task in kept:
            self.done[task.block].add(task.key)
        done = sum(map(layout.solves_in, finished)) + sum(map(stages.progress_of, kept))
        count = max((layout.blocks - len(finished)) * stages.width - sum(task.part is not None for task in kept), 1)
        waiting: Counter[int] = Counter()  # by block, the tasks of its present stage that are not done

        def next_stage(block: int) -> list[Task]:
            tasks = stages.ready(block, self.done[block])
            waiting[block] = len(tasks)
            return tasks

        tasks = (task for block in range(layout.blocks) if block not in finished for task in next_stage(block))
        with source(count) as workers, Progress(layout.solves, done, quiet=quiet) as progress:
            runner = Runner(workers, self.lock, progress, self._may_overlap)
            for task, copied, failure in self._outcomes(runner, tasks):
                if failure is not None:
                    result.failures[task.block] = failure
                    store.record_failure(task.block, failure)
                    continue
                progress.advance(stages.progress_of(task))
                if task.key is None:
                    result.reused_points += copied
                    result.computed_points += layout.points_in(task.block) - copied
                    del self.done[task.block], waiting[task.block]
                    continue
                self.done[task.block].add(task.key)
                waiting[task.block] -= 1
                for following in () if waiting[task.block] else next_stage(task.block):
                    self._add(runner, following)

    def _kept_tasks(self, finished: set[int]) -> Iterator[Task]:
        """The parts and pieces that earlier runs did. Pieces are of use only with the very parts that they read."""
        for block, files in self.store.interim_files().items():
            if block not in finished:
                tasks = self.stages.parts(block)
                if all(task.key in files for task in tasks):
                    tasks += self.stages.pieces(block)
                yield from (task for task in tasks if task.key in files)
                for key in files - {task.key for task in tasks}:
                    self.store.folder.delete(key)

    def _may_overlap(self, item: Any) -> bool:
        """Parts only solve, and share nothing that they write to."""
        return item.part is not None and self.job.analyser.backend.is_worth_threads

    def _outcomes(self, runner: Runner, tasks: Iterator[Task]) -> Iterator[tuple[Task, int, str | None]]:
        return ((outcome.item, outcome.result, outcome.failure) for outcome in runner.run(self.job, tasks))

    def _add(self, runner: Runner, task: Task) -> None:
        runner.add(task)


class _MemorySweep(_Sweep):
    """The workers cannot see this process's memory, so files travel with the tasks and their answers."""

    def _may_overlap(self, item: Any) -> bool:
        return super()._may_overlap(item[0])

    def _outcomes(self, runner: Runner, tasks: Iterator[Task]) -> Iterator[tuple[Task, int, str | None]]:
        job = replace(self.job, store=self.store.moved_to(MemoryFolder()))
        for outcome in runner.run(job.in_memory, ((task, {}) for task in tasks)):
            for key, data in (outcome.result or {}).items():
                self.store.folder.write(key, data)
            yield outcome.item[0], 0, outcome.failure

    def _add(self, runner: Runner, task: Task) -> None:
        folder = self.store.folder
        files = {key: folder.read(key) or b"" for key in map(str, self.done[task.block])}
        for key in files if task.key is None else ():
            folder.delete(key)
        runner.add((task, files))
