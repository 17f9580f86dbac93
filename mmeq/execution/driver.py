"""One run of a sweep: lifecycle.claim the store, find what is left to do, and see it done."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass

from mmeq.errors import RunError
from mmeq.execution.runner import Runner
from mmeq.execution.task import BlockSolver, Files, Task
from mmeq.execution.workers import WorkerSource
from mmeq.progress import Progress, say
from mmeq.store import Location, Lock, MemoryFolder, Store, folder_at, lifecycle, part_key
from mmeq.store.prepared import PreparedStudy
from mmeq.store.reuse import Reuse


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

    `reuse` is an older store from which to copy the points that it has; `verify` redoes damaged blocks.
    """
    older = Reuse(prepared, Store.open(reuse)) if reuse else None
    store = lifecycle.claim(prepared, folder_at(location))
    if len(store.finished_blocks()) == store.layout.blocks and store.is_set_up and not verify:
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
        lifecycle.check_disk(prepared, store.folder, 1 - len(store.finished_blocks()) / store.layout.blocks)
        store.forget_failures()
        result = _Sweep(BlockSolver(store, prepared.plan.space, prepared.analyser, older), store, lock).run(source)
        store.tidy()
    return result


def run_in_memory(prepared: PreparedStudy, source: WorkerSource, quiet: bool = False) -> Result:
    lifecycle.check_memory(prepared, prepared.raw_bytes, "sweep into a store instead")
    store = lifecycle.set_up(prepared, prepared.store(MemoryFolder()))
    job = BlockSolver(store.moved_to(MemoryFolder()), prepared.plan.space, prepared.analyser)
    return _MemorySweep(job, store, None, quiet).run(source)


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
    """The tasks that a store still needs, and the bookkeeping as they end."""

    def __init__(self, job: BlockSolver, store: Store, lock: Lock | None, quiet: bool = False) -> None:
        self.job, self.store, self.lock, self.quiet = job, store, lock, quiet
        self.layout = store.layout

    def run(self, source: WorkerSource) -> Result:
        store, layout = self.store, self.layout
        finished = store.finished_blocks()
        parts = {Task(block, part) for block, part in store.finished_parts() if block not in finished}
        parts_in = Counter(task.block for task in parts)
        result = Result(store, {})
        if len(finished) == layout.blocks:
            return result
        done = sum(map(layout.solves_in, finished)) + sum(map(self._solves, parts))
        count = max((layout.blocks - len(finished)) * layout.parts - len(parts), 1)
        tasks = self._tasks(finished, parts, Counter(parts_in))
        with source(count) as workers, Progress(layout.solves, done, quiet=self.quiet) as progress:
            runner = Runner(workers, self.lock, progress)
            for task, copied, failure in self._outcomes(runner, tasks):
                if failure is not None:
                    result.failures[task.block] = failure
                    store.record_failure(task.block, failure)
                    continue
                progress.advance(self._solves(task))
                if task.part is None:
                    result.reused_points += copied
                    result.computed_points += layout.points_in(task.block) - copied
                    continue
                parts_in[task.block] += 1
                if parts_in[task.block] == layout.parts:
                    self._add(runner, Task(task.block))
        return result

    def _outcomes(self, runner: Runner, tasks: Iterator[Task]) -> Iterator[tuple[Task, int, str | None]]:
        return ((outcome.item, outcome.result, outcome.failure) for outcome in runner.run(self.job, tasks))

    def _add(self, runner: Runner, task: Task) -> None:
        runner.add(task)

    def _tasks(self, finished: set[int], parts: set[Task], parts_in: Counter[int]) -> Iterator[Task]:
        for block in range(self.layout.blocks):
            if block in finished:
                continue
            if self.layout.parts in (1, parts_in[block]):
                yield Task(block)
            else:
                yield from (task for part in range(self.layout.parts) if (task := Task(block, part)) not in parts)

    def _solves(self, task: Task) -> int:
        return 0 if task.part is None and self.layout.parts > 1 else self.layout.solves_in(*task)


class _MemorySweep(_Sweep):
    """The workers cannot see this process's memory, so files travel with the tasks and their answers."""

    def _outcomes(self, runner: Runner, tasks: Iterator[Task]) -> Iterator[tuple[Task, int, str | None]]:
        for outcome in runner.run(self.job.in_memory, ((task, {}) for task in tasks)):
            for key, data in (outcome.result or {}).items():
                self.store.folder.write(key, data)
            yield outcome.item[0], 0, outcome.failure

    def _add(self, runner: Runner, task: Task) -> None:
        files: Files = {}
        for key in (part_key(task.block, part) for part in range(self.layout.parts)):
            files[key] = self.store.folder.read(key) or b""
            self.store.folder.delete(key)
        runner.add((task, files))
