"""The process of one worker of a local cluster. It ends as soon as its scheduler is gone."""

import asyncio
import gc
import logging
import os
import signal
import sys
from typing import IO

from mmeq.execution.threads import ONE_THREAD

HOST = "127.0.0.1"
# Without a dashboard nobody reads these monitors, and each of their ticks takes the GIL from a task.
QUIET_DASK = {
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.interval": "1s",
    "distributed.admin.tick.limit": "1h",
    "distributed.admin.system-monitor.interval": "10s",
    "distributed.admin.system-monitor.gil.enabled": False,
    "distributed.scheduler.active-memory-manager.start": False,
    "distributed.scheduler.work-stealing-interval": "100ms",
    "distributed.scheduler.http.routes": [],
    "distributed.worker.http.routes": [],
}


def serve(pipe: IO[bytes]) -> None:
    """Work for the scheduler whose address arrives on the pipe, with the threads that a task may use."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the driver
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    os.environ.update(ONE_THREAD)
    import dask
    import distributed  # noqa: F401  (sets up its loggers)

    gc.freeze()  # collections then pass over the imported modules
    dask.config.set(QUIET_DASK)
    logging.getLogger("distributed").setLevel(logging.CRITICAL)
    if orders := pipe.readline().decode().split():
        address, threads = orders
        os.environ.setdefault("MMEQ_THREADS", threads)
        asyncio.run(_work(address))


async def _work(address: str) -> None:
    from distributed import Status, Worker

    worker = await Worker(
        address, nthreads=1, host=HOST, dashboard_address=f"{HOST}:0", dashboard=False, memory_limit=0, death_timeout=30
    )
    while worker.status not in (Status.closing, Status.closed, Status.failed):
        await asyncio.sleep(0.2)
    os._exit(0)  # without waiting for a task whose result nobody wants


if __name__ == "__main__":
    serve(sys.stdin.buffer)
