"""The process of one job. It keeps its workers running until their lifetime is over or the scheduler is gone."""

import asyncio
import json
import logging
import os
import signal
import sys
import threading
import time

from mmeq.execution.clusters.worker_config import BEGAN, WorkerConfig
from mmeq.execution.local_worker import HOST, QUIET_DASK
from mmeq.execution.threads import ONE_THREAD

_CONNECT_SECONDS = 120


def main() -> None:
    config = WorkerConfig(**json.loads(sys.stdin.readline()))
    os.environ.update(ONE_THREAD)
    if config.ends_with_stdin:
        threading.Thread(target=_stop_when_stdin_ends, daemon=True).start()
    import dask
    import distributed  # noqa: F401  (sets up its loggers)

    dask.config.set(QUIET_DASK)
    logging.getLogger("distributed").setLevel(logging.WARNING)
    asyncio.run(_serve(config))


async def _serve(config: WorkerConfig) -> None:
    from distributed import Nanny
    from distributed.comm import get_address_host
    from distributed.utils import get_ip

    # The address that faces the scheduler. Without one, a worker listens on every interface.
    host = None if config.interface else get_ip(get_address_host(config.address))
    nannies = [
        Nanny(
            config.address,
            name=f"{config.name}/{number}",
            nthreads=1,
            memory_limit=0,  # near Dask's own limit a worker pauses for good; one that the system kills is replaced
            host=host,
            interface=config.interface,
            security=config.security(),
            death_timeout=_CONNECT_SECONDS,
            dashboard_address=f"{HOST}:0",
            silence_logs=logging.WARNING,
        )
        for number in range(config.workers)
    ]

    async def run(nanny: Nanny) -> None:
        await nanny
        await nanny.finished()

    left = None if config.lifetime is None else float(os.environ[BEGAN]) + config.lifetime - time.time()
    ended, running = await asyncio.wait(
        [asyncio.create_task(run(nanny)) for nanny in nannies], timeout=left, return_when=asyncio.FIRST_EXCEPTION
    )
    for task in ended:
        if error := task.exception():
            print(
                f"A worker could not join {config.address}: {error} ({error.__cause__!r})", file=sys.stderr, flush=True
            )
            os._exit(1)
    if running:
        print("The workers leave, since the job's walltime is nearly over.", file=sys.stderr, flush=True)
    os._exit(0)  # the workers end with this process, and Dask gives their tasks to others


def _stop_when_stdin_ends() -> None:
    while os.read(sys.stdin.fileno(), 1024):
        pass
    os.kill(os.getpid(), signal.SIGTERM)


if __name__ == "__main__":
    main()
