"""Keeping as many jobs as the work can use: replacing those that end, and letting go of those that idle."""

import math
import shutil
import textwrap
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self

from mmeq.errors import RunError, redact
from mmeq.execution.clusters.jobs import Job, Launcher, job_script
from mmeq.execution.clusters.settings import RemoteKeys
from mmeq.execution.clusters.worker_config import WorkerConfig
from mmeq.execution.workers import Load
from mmeq.progress import say

FAILURES = 3  # jobs in a row that bring no worker, while there is none, before the run gives up
IDLE_SECONDS = 30.0  # jobs are let go when they have been too many for so long
ABSENCE_SECONDS = 60.0  # a job whose workers are gone for so long is lost, whatever its system says
_ROUND_SECONDS = 2.0  # for starting jobs, before the run gets its turn again
_LONGEST_PAUSE = 600.0
_SHOWN = 3


@dataclass
class _Slot:
    """Room for one job."""

    host: str
    workers: int
    job: Job | None = None
    name: str = ""
    last_seen: float | None = None  # when a worker of this job was last there
    failures: int = 0  # jobs in a row that ended here without bringing a worker
    pause_until: float = 0.0


class Pool:
    """A context manager, which cancels every job as it exits. `tasks` is the number that the run expects."""

    def __init__(self, launcher: Launcher, keys: RemoteKeys, config: WorkerConfig, logs: Path, tasks: int) -> None:
        self._launcher, self._keys, self._logs, self._tasks = launcher, keys, logs, tasks
        self._ticket = replace(config, lifetime=launcher.lifetime, ends_with_stdin=launcher.ends_with_stdin)
        self._slots = [_Slot(host, workers) for host, workers in launcher.places]
        self._most_failures = max(FAILURES, len({slot.host for slot in self._slots}))  # every host gets its chance
        self._started = self._failures_in_a_row = 0
        self._reports: list[str] = []  # of the last jobs that failed
        self._last_full_use = time.monotonic()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        with ThreadPoolExecutor(8) as threads:  # a batch system gives the driver only seconds to stop
            list(threads.map(self._release, self._taken()))

    def tend(self, load: Load) -> None:
        backlog, workers = load
        busy: dict[str, bool] = {}  # by job, for those that have workers
        for worker, tasks in workers.items():
            name = worker.partition("/")[0]
            busy[name] = busy.get(name, False) or tasks > 0
        for slot in self._taken():
            self._watch(slot, slot.name in busy)
        if busy:
            self._failures_in_a_row = 0
        if self._failures_in_a_row < self._most_failures:
            # The run keeps only a few tasks ahead of the workers. While it is ahead, all its tasks may still be to do.
            is_ahead = backlog > len(workers) or not self._started
            self._scale(max(backlog, self._tasks if is_ahead else 1), busy)
        elif not self._taken():
            raise RunError(
                f"{self._failures_in_a_row} jobs in a row brought no worker, so the run gives up. "
                f"Their logs are in {self._logs}.\n" + "\n".join(self._reports)
            )

    def job_output(self) -> str:
        reports = [_report(slot.job) for slot in self._taken()[:_SHOWN] if slot.job]
        return "\n".join([*self._reports[-1:], *reports])

    def discard_logs(self) -> None:
        """After a run in which no job failed, they hold nothing of use."""
        if not self._reports:
            shutil.rmtree(self._logs, ignore_errors=True)

    def _taken(self) -> list[_Slot]:
        return [slot for slot in self._slots if slot.job]

    def _watch(self, slot: _Slot, has_workers: bool) -> None:
        assert slot.job
        now = time.monotonic()
        if has_workers:
            slot.last_seen, slot.failures = now, 0
        elif slot.last_seen is None:
            if slot.job.has_ended():
                self._note_failure(slot, _report(slot.job), "A job ended before any of its workers was seen")
                self._release(slot)
        elif slot.job.has_ended() or now > slot.last_seen + ABSENCE_SECONDS:
            say(f"The workers of {slot.job.label} have left. Another job takes its place if there is work for it.")
            self._release(slot)

    def _note_failure(self, slot: _Slot, report: str, news: str) -> None:
        if not self._reports or (slot.host and not slot.failures):
            say(f"Warning: {news}.\n{report}")
        self._reports = [*self._reports, report][-_SHOWN:]
        self._failures_in_a_row += 1
        slot.pause_until = time.monotonic() + min(3 ** min(slot.failures, 10) - 1, _LONGEST_PAUSE)
        slot.failures += 1

    def _scale(self, wanted: int, busy: dict[str, bool]) -> None:
        """Go towards `wanted` workers."""
        now = time.monotonic()
        surplus = sum(slot.workers for slot in self._taken()) - wanted
        free = [slot for slot in self._slots if not slot.job and now >= slot.pause_until]
        for slot in sorted(free, key=lambda slot: slot.failures):
            if surplus >= 0 or time.monotonic() > now + _ROUND_SECONDS or not self._start(slot):
                break
            surplus += slot.workers
        if surplus < min((slot.workers for slot in self._taken()), default=math.inf):
            self._last_full_use = now
        elif now > self._last_full_use + IDLE_SECONDS:
            for slot in sorted(self._taken(), key=lambda slot: slot.name in busy):  # first those still in the queue
                if slot.workers <= surplus and not busy.get(slot.name) and time.monotonic() < now + _ROUND_SECONDS:
                    surplus -= slot.workers
                    self._release(slot)

    def _start(self, slot: _Slot) -> bool:
        self._started += 1
        slot.name, slot.last_seen = f"mmeq-{self._started}", None
        script = job_script(self._keys, replace(self._ticket, name=slot.name, workers=slot.workers))
        try:
            slot.job = self._launcher.start(slot.host, script, self._logs / f"{slot.name}.log")
        except RunError as error:
            if self._started == 1:  # a wrong queue or account, which no retry mends
                raise RunError(redact(str(error))) from None
            self._note_failure(slot, redact(str(error)), "A job could not be started, and will be tried again")
        return slot.job is not None

    def _release(self, slot: _Slot) -> None:
        assert slot.job
        slot.job.cancel()
        slot.job = None


def _report(job: Job) -> str:
    return redact(f"{job.label}:\n{textwrap.indent(job.output() or '(no output yet)', '  ')}")
