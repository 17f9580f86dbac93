"""The arguments and the output that several commands share."""

from collections.abc import Iterable
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from mmeq.errors import InputError
from mmeq.execution.workers import PATIENCE, WorkerSource, scheduler_at
from mmeq.wording import plain

FAILURE, BAD_INPUT = 1, 2

StudyFile = Annotated[Path, Argument(metavar="STUDY", help="The study file.", readable=False)]
StorePath = Annotated[str, Argument(metavar="STORE", help="The store: a folder or an s3:// URL.")]
_OUTPUT = "A folder or an s3:// URL. [default: STUDY's name with .zarr]"
NewStore = Annotated[str | None, Option("-o", "--output", metavar="STORE", help=_OUTPUT)]
OldStore = Annotated[str | None, Option(metavar="OLD", help="Copy the points that this older store has.")]
_WORKERS = "Workers on this machine; 0 for none but this process. [default: all cores]"
WorkerCount = Annotated[int | None, Option("--workers", metavar="N", min=0, help=_WORKERS)]
Scheduler = Annotated[str | None, Option("--scheduler", metavar="ADDRESS", help="Use this running Dask scheduler.")]
ClusterFile = Annotated[
    Path | None, Option("--cluster", metavar="FILE", help="Start the cluster that this file describes.")
]
_WAIT = "Give up after so long without a worker on the scheduler or cluster."
Wait = Annotated[float | None, Option("--wait", metavar="SECONDS", min=1, help=_WAIT)]


def worker_source(workers: int | None, scheduler: str | None, cluster: Path | None, wait: float | None) -> WorkerSource:
    if sum(choice is not None for choice in (workers, scheduler, cluster)) > 1:
        raise InputError("give only one of --workers, --scheduler and --cluster")
    if scheduler is not None:
        return scheduler_at(scheduler, wait or PATIENCE)
    if cluster is not None:
        from mmeq.execution.clusters.launch import cluster_from_file

        return cluster_from_file(cluster, wait)
    from mmeq.execution.local import this_machine

    return this_machine(workers)


def show(lines: Iterable[str]) -> None:
    """Print results to stdout, as text and never as markup."""
    for line in lines:
        print(plain(line))
