"""From a cluster file to a source of workers."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from mmeq.execution.clusters import settings
from mmeq.execution.clusters.attached import kubernetes_launcher, ssh_launcher
from mmeq.execution.clusters.batch import batch_launcher
from mmeq.execution.clusters.jobs import Launcher, log_folder
from mmeq.execution.clusters.pool import Pool
from mmeq.execution.clusters.scheduler import scheduler_here
from mmeq.execution.local import this_machine
from mmeq.execution.workers import Workers, WorkerSource
from mmeq.progress import say


def cluster_from_file(path: Path, wait: float | None) -> WorkerSource:
    """The file is checked at once. Nothing is started until there is work."""
    keys = settings.read_cluster_file(path)
    if isinstance(keys, settings.LocalKeys):
        return this_machine(keys.cores)
    launcher = launcher_for(keys, path)

    @contextmanager
    def source(tasks: int) -> Iterator[Workers]:
        with scheduler_here(keys, path) as (client, config), log_folder(keys.logs) as logs:
            with Pool(launcher, keys, config, logs, tasks) as pool:
                say(f"Starting workers with {keys.kind}, for the scheduler at {config.address}. Logs: {logs}")
                yield Workers(client, pool.job_output, pool.tend, wait or launcher.patience)
            pool.discard_logs()

    return source


def launcher_for(keys: settings.RemoteKeys, path: Path) -> Launcher:
    if isinstance(keys, settings.SshKeys):
        return ssh_launcher(keys, path)
    if isinstance(keys, settings.KubernetesKeys):
        return kubernetes_launcher(keys, path)
    assert isinstance(keys, settings.BatchKeys)
    return batch_launcher(keys, path)
