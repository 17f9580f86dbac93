"""mmeq submit"""

from pathlib import Path
from typing import Annotated

from typer import Option

from mmeq.cli.common import NewStore, OldStore, StudyFile, Wait, show


def submit(
    study: StudyFile,
    cluster: Annotated[Path, Option("--cluster", metavar="FILE", help="The file that describes the batch system.")],
    store: NewStore = None,
    workers: Annotated[
        int | None, Option(metavar="N", min=1, help="Run N workers in that one job, which then submits no others.")
    ] = None,
    wait: Wait = None,
    reuse: OldStore = None,
    dry_run: Annotated[bool, Option("--dry-run", help="Print the job scripts, and submit nothing.")] = False,
) -> None:
    """Submit `mmeq run` as a batch job, so that you can log out."""
    from mmeq.execution.clusters.driver_job import DriverJob
    from mmeq.store import Store, folder_at
    from mmeq.store.lifecycle import existing_store
    from mmeq.store.prepared import prepare
    from mmeq.store.reuse import Reuse

    store = f"{study.stem}.zarr" if store is None else store
    where = {"workers": workers} if workers else {"cluster": cluster}
    options = {"output": store, **where, "wait": wait, "reuse": reuse}
    arguments = [f"--{name}={value}" for name, value in options.items() if value is not None]
    job = DriverJob(cluster, ["run", *arguments, str(study.absolute())], workers)
    # Mistakes are better heard of now than after hours in the queue.
    prepared = prepare(study)
    existing_store(prepared, folder_at(store))
    if reuse:
        Reuse(prepared, Store.open(reuse))
    if dry_run:
        show([job.preview()])
        return
    job_id, log = job.submit()
    show([f"Submitted job {job_id}. Its log will be {log}"])
    show([f"Once it runs, `mmeq status {store}` shows how far it is."])
