"""mmeq run"""

from typing import Annotated

from typer import Option

from mmeq.cli.common import ClusterFile, Scheduler, StudyFile, Wait, WorkerCount, show, worker_source
from mmeq.sweep.progress import say


def run(
    study: StudyFile,
    store: Annotated[
        str | None,
        Option("-o", "--output", metavar="STORE", help="A folder or an s3:// URL. [default: STUDY's name with .zarr]"),
    ] = None,
    workers: WorkerCount = None,
    scheduler: Scheduler = None,
    cluster: ClusterFile = None,
    wait: Wait = None,
    reuse: Annotated[str | None, Option(metavar="OLD", help="Copy the points that this older store has.")] = None,
    verify: Annotated[bool, Option("--verify", help="Check every chunk, and redo the damaged blocks.")] = False,
) -> None:
    """Sweep a study, or resume it, and say what was found."""
    source = worker_source(workers, scheduler, cluster, wait)
    from mmeq.results.findings import findings
    from mmeq.results.tally import store_source
    from mmeq.sweep.api import prepare
    from mmeq.sweep.driver import run_sweep

    store = f"{study.stem}.zarr" if store is None else store
    result = run_sweep(prepare(study), store, source, reuse, verify)
    counts = f"{result.computed_points:,} of {result.store.layout.points:,} points computed in this run"
    say(f"{store}: {counts}" + f", and {result.reused_points:,} copied from {reuse}" * bool(reuse) + ".")
    show(findings(store_source(result.store)))
    result.raise_failures()
