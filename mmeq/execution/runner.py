"""Running repeatable tasks on workers: a bounded number at once, with retries, and never hanging in silence."""

import itertools
import pickle
import time
import uuid
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Any

from threadpoolctl import threadpool_limits

from mmeq.errors import RunError, describe, redact
from mmeq.execution.remote import make_plugin, make_task
from mmeq.execution.worker_setup import DONE, FAILED, FATAL, attempt, identity
from mmeq.execution.workers import Workers
from mmeq.progress import Progress, say
from mmeq.store import Lock
from mmeq.wording import duration

TRIES = 3
_POLL_SECONDS = 0.02
_SCHEDULER_SECONDS = 120  # without an answer for so long, the scheduler counts as lost
_FIRST_NOTICE_SECONDS = 10.0
_LOST = "the connection to the Dask scheduler was lost"


@dataclass(frozen=True)
class Outcome:
    item: Any
    result: Any = None
    failure: str | None = None  # the cause, if every try failed


class Runner:
    """Runs tasks on `workers`, or in this process if that is None. `run` may be called several times.

    It renews the lock and keeps the progress on show; counting the work done is for the caller.
    """

    def __init__(self, workers: Workers | None, lock: Lock | None, progress: Progress) -> None:
        self.workers, self.lock, self.progress = workers, lock, progress
        self._urgent: deque[Any] = deque()
        self._threads = 0
        self._next_look = 0.0
        self._last_worker_seen = time.monotonic()
        self._notice_after = _FIRST_NOTICE_SECONDS

    def add(self, item: Any) -> None:
        """While `run` is going, add a task that comes before all that are not yet begun."""
        self._urgent.append(item)

    def run(self, work: Callable[[Any], Any], items: Iterable[Any]) -> Iterator[Outcome]:
        """Call `work` on each item, and yield the outcomes as they come. Items are drawn only as they are needed.

        `work` is pickled and sent to each worker once, so it may be large. Calling it twice on an item must do no harm.
        Raises a RunError if the store, the scheduler or a worker's set-up fails.
        """
        with self._batch_runner(work) as run_batch:
            for tries_left in reversed(range(TRIES)):
                again = []
                for item, verdict, answer in run_batch(iter(items), tries_left < TRIES - 1):
                    if verdict == FATAL:
                        raise RunError(redact(answer))
                    if verdict == DONE:
                        yield Outcome(item, answer)
                    elif tries_left:
                        again.append(item)
                    else:
                        yield Outcome(item, failure=answer)
                items = again

    @contextmanager
    def _batch_runner(self, work: Callable[[Any], Any]) -> Iterator[Callable[..., Iterator[tuple[Any, str, Any]]]]:
        if self.workers is None:
            with threadpool_limits(1):  # as on workers: the number of BLAS threads can change the last digits
                yield lambda items, retrying: self._run_here(work, items)
        else:
            with self._delivered(self.workers, work) as task:
                yield lambda items, retrying: self._run_there(task, items, retrying)

    def _run_here(self, work: Callable[[Any], Any], items: Iterator[Any]) -> Iterator[tuple[Any, str, Any]]:
        while batch := self._take(items, 1):
            self._show_life()
            yield batch[0], *attempt(work, batch[0])

    def _run_there(
        self, task: Callable[..., Any], items: Iterator[Any], retrying: bool
    ) -> Iterator[tuple[Any, str, Any]]:
        from distributed import as_completed

        assert self.workers
        client = self.workers.client
        answers = as_completed(loop=client.loop, with_results=True, raise_errors=False)
        flying: dict[Any, Any] = {}
        try:
            while True:
                self._watch(self.workers)
                # A backlog keeps workers fed and lets an adaptive cluster grow. But a task that kills its worker takes
                # those waiting there with it, so retries go one to a thread.
                room = (max(self._threads, 1) if retrying else 3 * self._threads + 2) - len(flying)
                if batch := self._take(items, room):
                    keys = [f"mmeq-{uuid.uuid4().hex}" for _ in batch]
                    futures = client.map(task, [pickle.dumps(item) for item in batch], key=keys)
                    flying |= zip(futures, batch, strict=True)
                    answers.update(futures)
                if not flying:
                    return
                if not answers.has_ready():
                    time.sleep(_POLL_SECONDS)
                for future, answer in answers.next_batch(block=False):
                    verdict, answer = answer if future.status == "finished" else (FAILED, _cause(answer))
                    future.release()
                    if client.status != "running":
                        raise RunError(_LOST)
                    yield flying.pop(future), verdict, answer
        finally:
            if flying and client.status == "running":
                with suppress(OSError):
                    client.cancel(list(flying))

    @contextmanager
    def _delivered(self, workers: Workers, work: Callable[[Any], Any]) -> Iterator[Callable[..., Any]]:
        """Send the work to all workers, present and to come, and check those present before any task begins."""
        import cloudpickle

        client, name, checked = workers.client, f"mmeq-{uuid.uuid4().hex}", not workers.are_local
        lock = pickle.dumps((self.lock.folder, self.lock.token)) if checked and self.lock else None
        try:
            pickled = cloudpickle.dumps(work)
        except (pickle.PicklingError, TypeError) as error:
            raise RunError(f"the study cannot be sent to the workers: {describe(error)}") from None
        task = make_task(name)
        try:
            with _reporting_loss():
                client.register_plugin(make_plugin(pickled, identity() if checked else None, lock), name=name)
                answers = client.run(task, None, on_error="ignore") if checked else {}
            if refusals := [answer for verdict, answer in answers.values() if verdict == FATAL]:
                raise RunError(redact("\n".join(refusals[:3])))
            yield task
        finally:
            if checked and client.status == "running":
                with suppress(OSError, ValueError, KeyError):
                    client.unregister_worker_plugin(name)

    def _take(self, items: Iterator[Any], count: int) -> list[Any]:
        batch = [self._urgent.popleft() for _ in range(min(count, len(self._urgent)))]
        return [*batch, *itertools.islice(items, max(count - len(batch), 0))]

    def _show_life(self) -> None:
        self.progress.advance()
        if self.lock:
            self.lock.renew()

    def _watch(self, workers: Workers) -> None:
        if workers.client.status != "running":
            raise RunError(_LOST)
        self._show_life()
        if (now := time.monotonic()) < self._next_look:
            return
        self._next_look = now + 1
        workers.tend()
        with _reporting_loss():
            self._threads = sum(workers.client.nthreads(callback_timeout=_SCHEDULER_SECONDS).values())
        if self._threads:
            self._last_worker_seen, self._notice_after = now, _FIRST_NOTICE_SECONDS
            return
        waited = now - self._last_worker_seen
        if waited >= min(workers.patience, self._notice_after):
            message = f"No workers have arrived for {duration(waited)}"
            output = f"\n{text}" if (text := redact(workers.job_output().strip())) else ""
            if waited >= workers.patience:
                raise RunError(f"{message}, so the run gives up.{output}")
            say(f"{message}; still waiting.{output}")
            self._notice_after += min(2 * self._notice_after, 600)


@contextmanager
def _reporting_loss() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise RunError(f"{_LOST} ({describe(error)})") from None


def _cause(answer: Any) -> str:
    """Why Dask gave no answer: `answer` is an exception, or a type, an exception and a traceback."""
    from distributed import KilledWorker

    error = answer[1] if isinstance(answer, tuple) else answer
    if isinstance(error, KilledWorker):
        return "its workers died while they ran it, as when they run out of memory or of walltime"
    return describe(error)
