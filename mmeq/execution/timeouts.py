"""Calls to a Dask client that cannot hang the run. Dask's own wait without limit for a process that is stopped."""

import threading
from collections.abc import Callable
from concurrent.futures import Future
from typing import TYPE_CHECKING, Any, TypeVar

from mmeq.errors import RunError, describe

if TYPE_CHECKING:
    from distributed import Client

Answer = TypeVar("Answer")

LOST = "the connection to the Dask scheduler was lost"
SCHEDULER_SECONDS = 120  # without an answer for so long, the scheduler counts as lost


def in_background(client: "Client", call: Callable[[], Any]) -> Future[Any]:
    """Make a call of the client in its event loop, where its methods return awaitables."""
    import asyncio  # slow, and a run without Dask needs none

    async def awaited() -> Any:
        return await call()

    loop: Any = client.loop
    return asyncio.run_coroutine_threadsafe(awaited(), loop.asyncio_loop)


def call_scheduler(call: Callable[[], Answer]) -> Answer:
    """Make a call that only the scheduler has to answer."""
    answer: Future[Answer] = Future()

    def ask() -> None:
        try:
            answer.set_result(call())
        except BaseException as error:
            answer.set_exception(error)

    threading.Thread(target=ask, daemon=True).start()  # an executor's thread would be waited for at the exit
    try:
        return answer.result(SCHEDULER_SECONDS)
    except Exception as error:  # Dask has no type of its own for a client that has lost its scheduler
        raise RunError(f"{LOST} ({describe(error)})") from None
