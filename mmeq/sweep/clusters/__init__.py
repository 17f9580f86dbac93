"""Clusters that mmeq starts from a file: a scheduler in this process, and a pool of jobs that bring it workers."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from mmeq.sweep.clusters.batch import batch_launcher
from mmeq.sweep.clusters.jobs import Launcher, log_folder
from mmeq.sweep.clusters.pool import Pool
from mmeq.sweep.clusters.scheduler import scheduler_here
from mmeq.sweep.clusters.settings import BatchKeys, KubernetesKeys, LocalKeys, RemoteKeys, SshKeys, read_cluster_file
from mmeq.sweep.clusters.tethered import kubernetes_launcher, ssh_launcher
from mmeq.sweep.progress import say
from mmeq.sweep.workers import Workers, WorkerSource, this_machine


def cluster_from_file(path: Path, wait: float | None) -> WorkerSource:
    """The file is checked at once. Nothing is started until there is work."""
    keys = read_cluster_file(path)
    if isinstance(keys, LocalKeys):
        return this_machine(keys.cores)
    launcher = launcher_for(keys, path)

    @contextmanager
    def source(tasks: int) -> Iterator[Workers]:
        with scheduler_here(keys, path) as (client, ticket), log_folder(keys.logs) as logs:
            with Pool(launcher, keys, client, ticket, logs, tasks) as pool:
                say(f"Starting workers with {keys.kind}, for the scheduler at {ticket.address}. Logs: {logs}")
                yield Workers(client, pool.job_output, pool.tend, wait or launcher.patience)
            pool.discard_logs()

    return source


def launcher_for(keys: RemoteKeys, path: Path) -> Launcher:
    if isinstance(keys, SshKeys):
        return ssh_launcher(keys, path)
    if isinstance(keys, KubernetesKeys):
        return kubernetes_launcher(keys, path)
    assert isinstance(keys, BatchKeys)
    return batch_launcher(keys, path)
