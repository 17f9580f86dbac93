"""mmeq run"""

from typing import Annotated

from typer import Option

from mmeq.cli import common
from mmeq.progress import say
from mmeq.screen import sentences


def run(
    study: common.StudyFile,
    store: common.NewStore = None,
    workers: common.WorkerCount = None,
    scheduler: common.Scheduler = None,
    cluster: common.ClusterFile = None,
    wait: common.Wait = None,
    reuse: common.OldStore = None,
    verify: Annotated[bool, Option("--verify", help="Check every chunk, and redo the damaged blocks.")] = False,
) -> None:
    """Sweep a study, or resume it, and say what was found."""
    source = common.worker_source(workers, scheduler, cluster, wait)
    from mmeq.execution.driver import run_sweep
    from mmeq.results.findings import findings
    from mmeq.results.source import store_source
    from mmeq.store.prepared import prepare

    store = f"{study.stem}.zarr" if store is None else store
    result = run_sweep(prepare(study), store, source, reuse, verify)
    counts = f"{result.computed_points:,} of {result.store.layout.points:,} points computed in this run"
    say(f"{store}: {counts}" + (f", and {result.reused_points:,} copied from {reuse}" if reuse else "") + ".")
    result.store.require_set_up()
    common.show(sentences(findings(store_source(result.store))))
    result.raise_failures()
