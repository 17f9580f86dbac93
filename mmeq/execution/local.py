"""A Dask cluster on this machine, on loopback only.

Its workers are started here, not by Dask's nannies. A nanny imports the user's script again, which fails without a
`__main__` guard, and spends a second or two on imports that a fork has for free.
"""

import logging
import os
import subprocess
import sys
import threading
import time
import traceback
from collections import Counter
from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from pathlib import Path
from typing import IO

import psutil

from mmeq.execution import local_worker
from mmeq.execution.health import silence_limit
from mmeq.execution.local_worker import HOST, QUIET_DASK
from mmeq.execution.threads import ONE_THREAD
from mmeq.execution.workers import Load, Workers, WorkerSource, this_process
from mmeq.progress import say

_PATIENCE = 120.0
_GATHERING_SECONDS = 5.0


def this_machine(count: int | None = None) -> WorkerSource:
    """A local cluster of `count` workers; by default one for each core, and none for a single task."""

    def source(tasks: int) -> AbstractContextManager[Workers | None]:
        if count == 0 or (count is None and (tasks == 1 or cores() == 1)):
            return this_process(tasks)
        workers = min(count or cores(), tasks)
        return local_workers(workers, max(min(count or cores(), cores()) // max(workers, 1), 1))

    return source


def cores() -> int:
    """The cores that this process may use, within the limits of its container or batch job."""
    from dask.system import CPU_COUNT

    return CPU_COUNT


@contextmanager
def local_workers(count: int, threads: int = 1) -> Iterator[Workers]:
    """Each worker may share a task among so many `threads`."""
    with ExitStack() as stack:
        start = _fork if _can_fork() else _spawn
        processes: list[psutil.Process] = []
        stack.callback(_kill, processes)
        pipes = [start(processes) for _ in range(count)]

        import dask
        from distributed import Client, LocalCluster

        stack.enter_context(dask.config.set(QUIET_DASK))
        # It notes the end of a killed worker with a traceback, at times after the cluster's silence is over.
        logging.getLogger("distributed.batched").setLevel(logging.WARNING)
        cluster = LocalCluster(
            n_workers=0,
            host=HOST,
            dashboard_address=f"{HOST}:0",
            silence_logs=logging.CRITICAL,
            scheduler_kwargs={"dashboard": False, "allowed_failures": 1},  # the runner has retries of its own
        )
        stack.enter_context(cluster)
        stack.callback(_kill, processes)  # they hold nothing, and a polite farewell takes a second
        for pipe in pipes:
            _send(pipe, cluster.scheduler_address, threads)
        client = stack.enter_context(Client(cluster, set_as_default=False))

        stopped: Counter[psutil.Process] = Counter()  # for how many polls in a row

        def replace_the_dead(load: Load) -> None:
            for process in processes:
                stopped[process] = stopped[process] + 1 if _is_stopped(process) else 0
                if stopped[process] > silence_limit():
                    say(f"Warning: the worker in process {process.pid} has been stopped; another takes its place.")
                    process.kill()
            for process in [process for process in processes if _has_ended(process)]:
                processes.remove(process)
                _send(_spawn(processes), cluster.scheduler_address, threads)

        deadline = time.monotonic() + _GATHERING_SECONDS
        while len(client.nthreads()) < count and time.monotonic() < deadline:
            time.sleep(0.01)  # so that the first to arrive is not given all of a few tasks
        yield Workers(client, tend=replace_the_dead, patience=_PATIENCE, are_local=True)


def _can_fork() -> bool:
    """A fork is safe only while there is a single thread, those of native libraries included."""
    if sys.platform != "linux" or threading.active_count() > 1:
        return False
    for pause in (0, 0.002, 0.02, 0.1):  # one that has just been joined takes a moment to go
        time.sleep(pause)
        if len(list(Path("/proc/self/task").iterdir())) == 1:
            return True
    return False


def _fork(processes: list[psutil.Process]) -> IO[bytes]:
    """Add a worker's process, and return the pipe on which it waits for the scheduler's address."""
    import distributed  # noqa: F401  (once, for every worker)

    reading, writing = os.pipe()
    sys.stdout.flush()
    if pid := os.fork():
        processes.append(psutil.Process(pid))
        os.close(reading)
        return os.fdopen(writing, "wb")
    try:
        os.close(writing)
        local_worker.serve(os.fdopen(reading, "rb"))
    except BaseException:
        traceback.print_exc()
    finally:
        os._exit(1)  # never back into the driver's code


def _spawn(processes: list[psutil.Process]) -> IO[bytes]:
    """Like `_fork`, with a new interpreter."""
    environment = (
        os.environ | ONE_THREAD | {"PYTHONPATH": os.pathsep.join(str(Path(path).absolute()) for path in sys.path)}
    )
    command = [sys.executable, "-P", "-m", local_worker.__name__]
    process = psutil.Popen(command, stdin=subprocess.PIPE, env=environment, start_new_session=True)
    processes.append(process)
    return process.stdin


def _send(pipe: IO[bytes], address: str, threads: int) -> None:
    with suppress(BrokenPipeError), pipe:
        pipe.write(f"{address} {threads}\n".encode())


def _has_ended(process: psutil.Process) -> bool:
    try:
        process.wait(timeout=0)
    except psutil.TimeoutExpired:
        return False
    return True


def _is_stopped(process: psutil.Process) -> bool:
    with suppress(psutil.NoSuchProcess):
        return process.status() == psutil.STATUS_STOPPED
    return False


def _kill(processes: list[psutil.Process]) -> None:
    for process in processes:
        with suppress(psutil.NoSuchProcess):
            process.kill()
    while processes:
        processes.pop().wait()
