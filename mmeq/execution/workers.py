"""The seam between a sweep and whatever supplies its workers."""

import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

from mmeq.errors import InputError, RunError, describe, redact

if TYPE_CHECKING:
    from distributed import Client

PATIENCE = 600.0
_CONNECT_SECONDS = 30


class Load(NamedTuple):
    backlog: int  # the tasks that the run has handed out, and has no answer to yet
    tasks: Mapping[str, int]  # by name, those that each worker has; not looked up for a local cluster


@dataclass(frozen=True)
class Workers:
    """A Dask client, and what a run needs to know of the cluster behind it. No worker need have arrived yet."""

    client: "Client"
    # What the workers' jobs wrote to stderr, or their state in the queue. It is shown when no workers arrive.
    job_output: Callable[[], str] = str
    # Called about once a second. It may replace lost workers, or raise a RunError if none can come any more.
    tend: Callable[[Load], None] = lambda load: None
    # Seconds without any worker after which the run gives up.
    patience: float = PATIENCE
    # The workers run this very installation on this machine, so their mmeq and their disk need no check.
    are_local: bool = False


# Given the number of tasks to do. It is not called if there are none. None stands for this process, without Dask.
WorkerSource = Callable[[int], AbstractContextManager[Workers | None]]


def this_process(tasks: int) -> AbstractContextManager[None]:
    return nullcontext()


def own_client(client: Any) -> WorkerSource:
    """The user's client, cluster or address, which stays open. Its workers may be in a long queue, so the run waits."""
    from distributed import Client

    if isinstance(client, str):
        return scheduler_at(client, math.inf, "client")
    if not isinstance(client, Client) and not hasattr(client, "scheduler_address"):
        expected = "a distributed.Client, a Dask cluster or a scheduler's address"
        raise InputError(f"client: expected {expected}, not {type(client).__name__}")
    if getattr(client, "asynchronous", False):
        raise InputError(
            "client: this one is asynchronous, and mmeq would block its event loop; pass one made without "
            "asynchronous=True, or call mmeq in another thread, as in `await asyncio.to_thread(mmeq.sweep, ...)`"
        )
    if not isinstance(client, Client):
        return scheduler_at(client, math.inf, "client")
    if client.status != "running":
        raise InputError(f"client: this client is {client.status}; pass one that is connected to its scheduler")
    return lambda tasks: nullcontext(Workers(client, patience=math.inf))


def scheduler_at(scheduler: Any, patience: float = PATIENCE, option: str = "--scheduler") -> WorkerSource:
    """`scheduler` is an address, or a cluster object, which also brings the keys for TLS."""
    address = getattr(scheduler, "scheduler_address", scheduler)

    @contextmanager
    def source(tasks: int) -> Iterator[Workers]:
        from distributed import Client

        try:
            client = Client(scheduler, timeout=min(patience, _CONNECT_SECONDS), set_as_default=False)
        except (ValueError, TypeError, RuntimeError) as error:
            raise InputError(redact(f"{option} {address}: {error}")) from None
        except OSError as error:
            raise RunError(redact(f"no Dask scheduler answers at {address} ({describe(error)})")) from None
        try:
            yield Workers(client, patience=patience)
        finally:
            with suppress(OSError):  # the scheduler may be gone
                client.close(timeout=5)

    return source
