"""Polling the cluster: who is there, who can work, and whether waiting still makes sense."""

import time
from collections.abc import Mapping
from typing import Any

from mmeq.errors import RunError, redact
from mmeq.execution.broadcast import Broadcast
from mmeq.execution.health import PAUSED, Health, silence_limit
from mmeq.execution.timeouts import call_scheduler
from mmeq.execution.workers import Load, Workers
from mmeq.progress import say
from mmeq.wording import duration

_FIRST_NOTICE_SECONDS = 10.0
# For how many limits of silence the run waits while no worker can work. Dask drops a silent worker after ten.
_PAUSED_LIMITS, _OTHER_LIMITS = 2, 10


class Monitor:
    def __init__(self, workers: Workers, broadcast: Broadcast) -> None:
        self._workers, self.health = workers, Health(broadcast.probe, broadcast.send)
        self.now = 0.0  # seconds of polling; a gap, as after Ctrl-Z, counts for little
        self.threads: dict[str, int] = {}  # by address, for all workers
        self.holders: dict[str, str] = {}  # by key, the worker to which Dask has given a task
        self._last_poll, self._next_poll = time.monotonic(), 0.0
        self._last_worker = self._last_work = 0.0
        self._notice_after = _FIRST_NOTICE_SECONDS
        if not workers.are_local:
            self.health.check_at_start(self._describe()[0])

    @property
    def able(self) -> list[str]:
        faults = self.health.faults
        return [address for address in self.threads if address not in faults]

    def poll(self, backlog: int) -> bool:
        """Returns whether a poll was due. Raises a RunError if there has been no worker to use for too long."""
        if (begun := time.monotonic()) < self._next_poll:
            return False
        self.now += min(begun - self._last_poll, max(self._next_poll - self._last_poll, 0) + 5)
        workers, held = self._describe()
        self._last_poll, self._next_poll = begun, begun + min(max(1, 10 * (time.monotonic() - begun)), 5)
        self.threads = {address: info["nthreads"] for address, info in workers.items()}
        self.holders = {key: address for address, keys in held.items() for key in keys}
        self._workers.tend(
            Load(backlog, {str(workers[each]["name"]): len(held[each]) for each in held.keys() & workers})
        )
        if not self._workers.are_local:  # those have no limit of memory, and `tend` replaces one that is stopped
            self.health.update(workers, self.now)
        if workers:
            self._last_worker, self._notice_after = self.now, _FIRST_NOTICE_SECONDS
            self._judge(workers)
        else:
            self._last_work = self.now
            self._wait_for_workers(self.now - self._last_worker)
        return True

    def _describe(self) -> tuple[Mapping[str, Any], Mapping[str, Any]]:
        """By address: what Dask knows of each worker, and the keys of its tasks."""
        client = self._workers.client
        if self._workers.are_local:
            return {address: {"nthreads": count} for address, count in call_scheduler(client.nthreads).items()}, {}
        return call_scheduler(lambda: (client.scheduler_info(n_workers=-1).get("workers", {}), client.processing()))

    def _judge(self, workers: Mapping[str, Any]) -> None:
        faults = self.health.faults
        # A paused worker finishes the task that it has begun, which may free its memory.
        paused = [workers[address] for address, fault in faults.items() if fault == PAUSED]
        if self.able or any(each["metrics"].get("task_counts", {}).get("executing") for each in paused):
            self._last_work = self.now
        limit = silence_limit() * (_PAUSED_LIMITS if len(paused) == len(faults) else _OTHER_LIMITS)
        if (waited := self.now - self._last_work) >= min(limit, self._workers.patience):
            causes = "".join(f"\n  {address} {fault}" for address, fault in list(faults.items())[:3])
            raise RunError(f"No worker has been able to work for {duration(waited)}, so the run gives up:{causes}")

    def _wait_for_workers(self, waited: float) -> None:
        workers = self._workers
        if waited >= min(workers.patience, self._notice_after):
            message = f"No workers have arrived for {duration(waited)}"
            output = f"\n{text}" if (text := redact(workers.job_output().strip())) else ""
            if waited >= workers.patience:
                raise RunError(f"{message}, so the run gives up.{output}")
            say(f"{message}; still waiting.{output}")
            self._notice_after += min(2 * self._notice_after, 600)
