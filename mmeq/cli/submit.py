"""mmeq submit"""

from pathlib import Path
from typing import Annotated

from typer import Option

from mmeq.cli.common import StudyFile, Wait, show


def submit(
    study: StudyFile,
    cluster: Annotated[Path, Option("--cluster", metavar="FILE", help="The file that describes the batch system.")],
    store: Annotated[
        str | None,
        Option("-o", "--output", metavar="STORE", help="A folder or an s3:// URL. [default: STUDY's name with .zarr]"),
    ] = None,
    workers: Annotated[
        int | None, Option(metavar="N", min=1, help="Run N workers in that one job, which then submits no others.")
    ] = None,
    wait: Wait = None,
    reuse: Annotated[str | None, Option(metavar="OLD", help="Copy the points that this older store has.")] = None,
    dry_run: Annotated[bool, Option("--dry-run", help="Print the job scripts, and submit nothing.")] = False,
) -> None:
    """Submit `mmeq run` as a batch job, so that you can log out."""
    from mmeq.sweep.api import prepare
    from mmeq.sweep.clusters.driver_job import DriverJob
    from mmeq.sweep.folders import folder_at
    from mmeq.sweep.preparation import existing_store
    from mmeq.sweep.reuse import Reuse
    from mmeq.sweep.store import Store

    store = f"{study.stem}.zarr" if store is None else store
    options = {
        "output": store,
        "cluster": None if workers else cluster,
        "workers": workers,
        "wait": wait,
        "reuse": reuse,
    }
    arguments = [f"--{name}={value}" for name, value in options.items() if value is not None]
    job = DriverJob(cluster, ["run", *arguments, str(study.absolute())], workers)
    # Mistakes are better heard of now than after hours in the queue.
    blueprint = prepare(study)
    existing_store(blueprint, folder_at(store))
    if reuse:
        Reuse(blueprint, Store.open(reuse))
    if dry_run:
        show([job.preview()])
        return
    job_id, log = job.submit()
    show(
        [f"Submitted job {job_id}. Its log will be {log}", f"Once it runs, `mmeq status {store}` shows how far it is."]
    )
