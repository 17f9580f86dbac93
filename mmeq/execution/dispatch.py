"""Handing tasks to Dask, a bounded number at once, and again to others if their workers cannot do them."""

import pickle
import time
import uuid
from collections.abc import Callable, Container, Iterator
from dataclasses import dataclass, field
from typing import Any

from mmeq.errors import RunError, describe
from mmeq.execution.broadcast import Broadcast
from mmeq.execution.health import answer_limit
from mmeq.execution.monitor import Monitor
from mmeq.execution.remote import NO_PLUGIN
from mmeq.execution.timeouts import LOST, call_scheduler
from mmeq.execution.worker_setup import FAILED
from mmeq.execution.workers import Workers
from mmeq.progress import Progress

Take = Callable[[int], list[Any]]  # gives at most so many further items
Answers = Iterator[tuple[Any, str, Any]]  # an item, the verdict, and the result or the cause of the failure

MOST_DEPARTURES = 5  # more than the deaths after which Dask gives a task up by itself
_POLL_SECONDS = 0.02


@dataclass(eq=False)
class _Pending:
    """An item without an answer. Of several copies, the first to answer counts; a slow worker may yet do so."""

    item: Any
    futures: list[Any] = field(default_factory=list)
    allowed: set[str] | None = None  # the workers that may have the latest copy, unless all may
    holder: str | None = None  # the worker that had the latest copy at the last poll
    finished_at: float | None = None  # when that copy was first seen to be finished
    departures: int = 0  # of workers that had it, and that came and went since any task was last answered


class Dispatcher:
    def __init__(self, workers: Workers, broadcast: Broadcast, progress: Progress) -> None:
        self._client, self._task, self._progress = workers.client, broadcast.task, progress
        self._monitor = Monitor(workers, broadcast)
        # Workers that expire together pass a task from one to the next. That says nothing about their lifetime.
        self._there_at_last_answer: Container[str] = ()

    def run(self, take: Take, retrying: bool) -> Answers:
        from distributed import as_completed

        client, monitor = self._client, self._monitor
        answers = as_completed(loop=client.loop, with_results=True, raise_errors=False)
        pending: set[_Pending] = set()
        by_future: dict[Any, _Pending] = {}

        def submit(batch: list[_Pending]) -> None:
            futures = self._submit(batch)
            by_future.update(zip(futures, batch, strict=True))
            answers.update(futures)

        try:
            while True:
                self._require_scheduler()
                self._progress.advance()
                if monitor.poll(len(pending)) and (stranded := self._stranded(pending)) and monitor.able:
                    submit(stranded)
                # A backlog keeps workers fed and lets an adaptive cluster grow. But a task that kills its worker takes
                # those waiting there with it, so retries go one to a thread.
                threads = sum(monitor.threads[address] for address in monitor.able)
                room = (max(threads, 1) if retrying else 3 * threads + 2) - len(pending)
                if batch := [_Pending(item) for item in take(room)]:
                    pending.update(batch)
                    submit(batch)
                if not pending:
                    return
                if not answers.has_ready():
                    time.sleep(_POLL_SECONDS)
                if ready := answers.next_batch(block=False):
                    self._there_at_last_answer = monitor.threads
                    for each in pending:
                        each.departures = 0
                for future, answer in ready:
                    self._require_scheduler()
                    if (answered := by_future.pop(future)) not in pending:
                        continue
                    verdict, answer = answer if future.status == "finished" else (FAILED, _cause(answer))
                    if verdict == NO_PLUGIN:
                        monitor.health.lacks_work(answer, monitor.now)
                        if future is answered.futures[-1]:
                            answered.allowed = set()  # so that the next poll finds it stranded
                        continue
                    pending.remove(answered)
                    self._let_go(answered.futures)
                    yield answered.item, verdict, answer
        finally:
            self._let_go([future for each in pending for future in each.futures])

    def _submit(self, batch: list[_Pending]) -> list[Any]:
        """A list of workers costs the scheduler time for each task, so there is one only while some cannot work."""
        allowed = self._monitor.able if self._monitor.health.faults else []
        items, keys = [pickle.dumps(each.item) for each in batch], [f"mmeq-{uuid.uuid4().hex}" for _ in batch]
        self._require_scheduler()
        futures = self._client.map(self._task, items, key=keys, workers=allowed or None)
        for each, future in zip(batch, futures, strict=True):
            each.futures.append(future)
            each.allowed, each.holder, each.finished_at = set(allowed) or None, None, None
        return futures

    def _stranded(self, pending: set[_Pending]) -> list[_Pending]:
        """Those whose latest copy will bring no answer as things stand."""
        monitor, stranded, unfetched = self._monitor, [], []
        able, faults = set(monitor.able), monitor.health.faults
        for each in pending:
            if each.holder and each.holder not in monitor.threads and each.holder not in self._there_at_last_answer:
                each.departures += 1
            if each.departures >= MOST_DEPARTURES:
                raise RunError(
                    f"{each.departures} workers in a row left before they had finished a task, so the run gives up. "
                    "Give the workers a longer --lifetime or walltime"
                )
            each.holder = monitor.holders.get(each.futures[-1].key)
            if each.holder in faults or (each.allowed is not None and not each.allowed & able):
                stranded.append(each)
            elif each.futures[-1].status == "finished":
                each.finished_at = each.finished_at or monitor.now
                if monitor.now - each.finished_at > answer_limit() * len(each.futures):
                    unfetched.append(each)
        return [*stranded, *(unfetched if unfetched and self._holds_up_results(unfetched) else ())]

    def _holds_up_results(self, unfetched: list[_Pending]) -> bool:
        """Dask fetches results in batches, so one worker that does not answer holds up those of others too."""
        monitor = self._monitor
        places = call_scheduler(lambda: self._client.who_has([each.futures[-1] for each in unfetched]))
        holders = {address for addresses in places.values() for address in addresses}
        for address in holders:
            monitor.health.doubt(address, monitor.now)
        return bool(monitor.health.faults)

    def _let_go(self, futures: list[Any]) -> None:
        """Dask forgets a task that nobody wants. Unlike a cancellation, this waits for nobody."""
        for future in futures:
            future.release()

    def _require_scheduler(self) -> None:
        if self._client.status != "running":
            raise RunError(LOST)


def _cause(answer: Any) -> str:
    """Why Dask gave no answer: `answer` is an exception, or a type, an exception and a traceback."""
    from distributed import KilledWorker

    error = answer[1] if isinstance(answer, tuple) else answer
    if isinstance(error, KilledWorker):
        return "its workers died while they ran it, as when they run out of memory or of walltime"
    return describe(error)
