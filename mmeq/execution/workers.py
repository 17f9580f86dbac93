"""The seam between a sweep and whatever supplies its workers."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from dataclasses import dataclass
from typing import TYPE_CHECKING

from mmeq.errors import InputError, RunError, describe, redact

if TYPE_CHECKING:
    from distributed import Client

PATIENCE = 600.0
_CONNECT_SECONDS = 30


@dataclass(frozen=True)
class Workers:
    """A Dask client, and what a run needs to know of the cluster behind it. No worker need have arrived yet."""

    client: "Client"
    # What the workers' jobs wrote to stderr, or their state in the queue. It is shown when no workers arrive.
    job_output: Callable[[], str] = str
    # Called about once a second. It may replace lost workers, or raise a RunError if none can come any more.
    tend: Callable[[], None] = lambda: None
    # Seconds without any worker after which the run gives up.
    patience: float = PATIENCE
    # The workers run this very installation on this machine, so their mmeq and their disk need no check.
    are_local: bool = False


# Given the number of tasks to do. It is not called if there are none. None stands for this process, without Dask.
WorkerSource = Callable[[int], AbstractContextManager[Workers | None]]


def this_process(tasks: int) -> AbstractContextManager[None]:
    return nullcontext()


def own_client(client: "Client") -> WorkerSource:
    """The user's client, which stays open. Its workers may be in a long queue, so the run waits, and says so."""
    return lambda tasks: nullcontext(Workers(client, patience=float("inf")))


def scheduler_at(address: str, patience: float = PATIENCE) -> WorkerSource:
    @contextmanager
    def source(tasks: int) -> Iterator[Workers]:
        from distributed import Client

        try:
            client = Client(address, timeout=min(patience, _CONNECT_SECONDS), set_as_default=False)
        except (ValueError, TypeError) as error:
            raise InputError(redact(f"--scheduler {address}: {error}")) from None
        except OSError as error:
            raise RunError(redact(f"no Dask scheduler answers at {address} ({describe(error)})")) from None
        try:
            yield Workers(client, patience=patience)
        finally:
            with suppress(OSError):  # the scheduler may be gone
                client.close(timeout=5)

    return source
