"""mmeq optimise"""

from mmeq.cli import common
from mmeq.progress import say
from mmeq.screen import sentences


def optimise(
    study: common.StudyFile,
    store: common.NewStore = None,
    workers: common.WorkerCount = None,
    scheduler: common.Scheduler = None,
    cluster: common.ClusterFile = None,
    wait: common.Wait = None,
) -> None:
    """Choose the parameters under [optimise] by their worst equilibrium, or resume that."""
    is_given = any(each is not None for each in (workers, scheduler, cluster))
    source = common.worker_source(workers, scheduler, cluster, wait) if is_given else None
    from mmeq.results.decisions.trials import Optimised
    from mmeq.store.dataset import dataset_of
    from mmeq.store.prepared import prepare
    from mmeq.workflows.optimise.driver import run_optimisation

    store, prepared = f"{study.stem}.zarr" if store is None else store, prepare(study, optimising=True)
    found = Optimised(dataset_of(run_optimisation(prepared, store, source), prepared.study))
    say(f"The trials are in {store}.")
    common.show(sentences(found.findings()))
