"""Running repeatable tasks on workers: a bounded number at once, with retries, and never hanging in silence."""

import itertools
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any

from threadpoolctl import threadpool_limits

from mmeq.errors import InputError, RunError, redact
from mmeq.execution.broadcast import Broadcast
from mmeq.execution.dispatch import Answers, Dispatcher, Take
from mmeq.execution.worker_setup import BAD_INPUT, DONE, FATAL, attempt
from mmeq.execution.workers import Workers
from mmeq.model.generated.threads import share, thread_count
from mmeq.progress import LongTasks, Progress
from mmeq.store import Lock

TRIES = 3


@dataclass(frozen=True)
class Outcome:
    item: Any
    result: Any = None
    failure: str | None = None  # the cause, if every try failed


class Runner:
    """Runs tasks on `workers`, or in this process if that is None. `run` may be called several times.

    It renews the lock and keeps the progress on show; counting the work done is for the caller. In this process, two
    items that `may_overlap` run in threads side by side, so that each uses the cores that the other leaves idle.
    """

    def __init__(
        self,
        workers: Workers | None,
        lock: Lock | None,
        progress: Progress,
        may_overlap: Callable[[Any], bool] = lambda item: False,
    ) -> None:
        self.workers, self.lock, self.progress = workers, lock, progress
        self._may_overlap = may_overlap
        self._urgent: deque[Any] = deque()

    def add(self, item: Any) -> None:
        """While `run` is going, add a task that comes before all that are not yet begun."""
        self._urgent.append(item)

    def run(self, work: Callable[[Any], Any], items: Iterable[Any]) -> Iterator[Outcome]:
        """Call `work` on each item, and yield the outcomes as they come. Items are drawn only as they are needed.

        `work` is pickled and sent to each worker once, so it may be large. Calling it twice on an item must do no harm.
        Raises a RunError if the store, the scheduler or a worker's set-up fails, and any InputError of a task.
        """
        with self.holding(work) as run:
            yield from run(items)

    @contextmanager
    def holding(self, work: Callable[[Any], Any]) -> Iterator[Callable[[Iterable[Any]], Iterator[Outcome]]]:
        """Gives `run` for this work, which the workers keep from one call to the next."""
        if self.lock:
            self.lock.keep_renewed()
        with self._batch_runner(work) as run_batch:
            yield partial(self._with_retries, run_batch)

    def _with_retries(self, run_batch: Callable[[Take, bool], Answers], items: Iterable[Any]) -> Iterator[Outcome]:
        for tries_left in reversed(range(TRIES)):
            again = []
            for item, verdict, answer in run_batch(partial(self._take, iter(items)), tries_left < TRIES - 1):
                if verdict == BAD_INPUT:
                    raise InputError(*answer)
                if verdict == FATAL:
                    raise RunError(redact(answer))
                if verdict == DONE:
                    yield Outcome(item, answer)
                elif tries_left:
                    again.append(item)
                else:
                    yield Outcome(item, failure=answer)
            if not (items := again):
                break

    @contextmanager
    def _batch_runner(self, work: Callable[[Any], Any]) -> Iterator[Callable[[Take, bool], Answers]]:
        if self.workers is None:
            # One thread, as on workers: the number of BLAS threads can change the last digits.
            with threadpool_limits(1), LongTasks() as long_tasks:
                yield lambda take, retrying: self._run_here(work, take, long_tasks)
        else:
            with Broadcast(self.workers, work, self.lock) as broadcast:
                yield Dispatcher(self.workers, broadcast, self.progress).run

    def _run_here(self, work: Callable[[Any], Any], take: Take, long_tasks: LongTasks) -> Answers:
        while batch := take(1):
            if self._may_overlap(batch[0]) and thread_count() > 1:
                batch += take(1)
            self.progress.advance()
            if not self.progress.quiet:  # without a bar, many short tasks are as silent as a long one
                long_tasks.restart_clock()
            with long_tasks.watching():
                answers = share(partial(attempt, work), batch, all(map(self._may_overlap, batch)))
            for item, (verdict, answer) in zip(batch, answers, strict=True):
                yield item, verdict, answer

    def _take(self, items: Iterator[Any], count: int) -> list[Any]:
        batch = [self._urgent.popleft() for _ in range(min(count, len(self._urgent)))]
        return [*batch, *itertools.islice(items, max(count - len(batch), 0))]
