"""The arguments and the output that several commands share."""

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from mmeq.errors import InputError
from mmeq.sweep.progress import plain
from mmeq.sweep.workers import PATIENCE, WorkerSource, scheduler_at, this_machine

StudyFile = Annotated[Path, Argument(metavar="STUDY", help="The study file.", readable=False)]
StorePath = Annotated[str, Argument(metavar="STORE", help="The store: a folder or an s3:// URL.")]
WorkerCount = Annotated[
    int | None,
    Option(
        "--workers",
        metavar="N",
        min=0,
        help="Workers on this machine; 0 for none but this process. [default: all cores]",
    ),
]
Scheduler = Annotated[str | None, Option("--scheduler", metavar="ADDRESS", help="Use this running Dask scheduler.")]
ClusterFile = Annotated[
    Path | None, Option("--cluster", metavar="FILE", help="Start the cluster that this file describes.")
]
Wait = Annotated[
    float | None,
    Option(
        "--wait", metavar="SECONDS", min=1, help="Give up after so long without a worker on the scheduler or cluster."
    ),
]


def worker_source(workers: int | None, scheduler: str | None, cluster: Path | None, wait: float | None) -> WorkerSource:
    if sum(choice is not None for choice in (workers, scheduler, cluster)) > 1:
        raise InputError("give only one of --workers, --scheduler and --cluster")
    if scheduler is not None:
        return scheduler_at(scheduler, wait or PATIENCE)
    if cluster is not None:
        from mmeq.sweep.clusters import cluster_from_file

        return cluster_from_file(cluster, wait)
    return this_machine(workers)


def show(lines: Iterable[str]) -> None:
    """Print results to stdout, as text and never as markup."""
    for line in lines:
        print(plain(line))


def table(rows: Sequence[Sequence[str]]) -> list[str]:
    """Lines with aligned columns."""
    cells = [[plain(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return ["  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)).rstrip() for row in cells]
