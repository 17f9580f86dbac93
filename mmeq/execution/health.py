"""Which workers of a cluster can take tasks. Dask leaves tasks with some that cannot."""

from collections.abc import Callable, Mapping
from concurrent.futures import Future, wait
from dataclasses import dataclass
from typing import Any

from mmeq.errors import RunError, redact
from mmeq.execution.remote import NO_PLUGIN
from mmeq.execution.worker_setup import FATAL
from mmeq.progress import say

PAUSED = "is paused by Dask, as when its memory is nearly full"
SILENT = "has fallen silent, as when it is stopped or cut off"
UNREACHABLE = "does not answer calls from the scheduler"
WAITING = "has not received the study"


def silence_limit() -> float:
    """Seconds after which a silent worker is passed over: Dask's own limit for a silent connection."""
    import dask
    from dask.utils import parse_timedelta

    return float(parse_timedelta(dask.config.get("distributed.comm.timeouts.tcp", "30s")))


def answer_limit() -> float:
    """Seconds to wait for a worker's answer before going on without it."""
    return silence_limit() / 3


@dataclass
class _Worker:
    probe: Future[Any] | None
    probed_at: float
    heard_at: float
    running_at: float
    heartbeat: Any = None
    probe_fault: str | None = None
    fault: str | None = None


class Health:
    """Takes Dask's description of the workers, by address, and a time that stands still while this process does."""

    def __init__(self, probe: Callable[[str, bool], Future[Any]], send_work: Callable[[], object]) -> None:
        self._probe, self._send_work = probe, send_work
        self._workers: dict[str, _Worker] = {}

    @property
    def faults(self) -> dict[str, str]:
        return {address: worker.fault for address, worker in self._workers.items() if worker.fault}

    def check_at_start(self, workers: Mapping[str, Any]) -> None:
        """Check those that are there before any task begins. One with other software or another disk ends the run."""
        probes = {address: self._probe(address, True) for address in workers}
        wait(probes.values(), answer_limit())
        self._workers = {address: _Worker(probe, -answer_limit(), 0, 0) for address, probe in probes.items()}

    def doubt(self, address: str, now: float) -> None:
        """Have a worker called again."""
        if (worker := self._workers.get(address)) and worker.probe is None:
            worker.probe, worker.probed_at = self._probe(address, False), now

    def lacks_work(self, address: str, now: float) -> None:
        worker = self._workers.setdefault(address, _Worker(None, now, now, now))
        worker.fault = worker.probe_fault = WAITING

    def update(self, workers: Mapping[str, Any], now: float) -> None:
        self._workers = {
            address: self._workers.get(address) or _Worker(self._probe(address, False), now, now, now)
            for address in workers
        }
        for address, info in workers.items():
            worker = self._workers[address]
            self._hear_probe(address, worker, now)
            if info["last_seen"] != worker.heartbeat:  # by the scheduler's clock, so only its change counts
                worker.heartbeat, worker.heard_at = info["last_seen"], now
            if info.get("status") != "paused":
                worker.running_at = now
            fault = worker.probe_fault
            if now - worker.heard_at > silence_limit():
                fault = SILENT
            elif now - worker.running_at > answer_limit():
                fault = PAUSED
            if fault and not worker.fault:
                say(f"Warning: the worker {address} {fault}. Its tasks go to others while that lasts.")
            worker.fault = fault

    def _hear_probe(self, address: str, worker: _Worker, now: float) -> None:
        if worker.probe is None:
            if worker.probe_fault:
                self.doubt(address, now)
        elif not worker.probe.done():
            if now - worker.probed_at >= answer_limit():
                worker.probe_fault = UNREACHABLE
        else:
            probe, worker.probe = worker.probe, None
            if probe.cancelled() or probe.exception():
                worker.probe_fault = UNREACHABLE
                return
            verdict, cause = probe.result()[address]
            if verdict == FATAL:
                raise RunError(redact(cause))
            worker.probe_fault = WAITING if verdict == NO_PLUGIN else None
            if worker.probe_fault:
                self._send_work()
