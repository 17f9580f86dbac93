"""Cluster files for the tests, and the processes of their jobs."""

import json
import socket
from contextlib import suppress
from pathlib import Path

import psutil

from tests.sweep.processes import finished, has_ended, until

ROOT = Path(__file__).parents[2]
BATCH = {"jobs": 1, "cores": 1, "memory": "1GB", "walltime": "00:10:00"}


def cluster_file(folder, kind, setup=(), **keys):
    """Its scheduler is on loopback, and each of its jobs notes the id of its shell."""
    keys = {"kind": kind, "host": "127.0.0.1", "setup": [f"echo $$ >> '{folder}/shells'", *setup], **keys}
    path = folder / "cluster.toml"
    path.write_text("".join(f"{key} = {_toml(value)}\n" for key, value in keys.items() if value is not None))
    return path


def _toml(value):
    if isinstance(value, dict):
        return "{" + ", ".join(f"{json.dumps(key)} = {_toml(each)}" for key, each in value.items()) + "}"
    return f"[{', '.join(map(_toml, value))}]" if isinstance(value, list) else json.dumps(value)


def shells(folder):
    path = folder / "shells"
    return [int(line) for line in path.read_text().split()] if path.exists() else []


def job_processes(folder):
    """Those of the jobs that are running."""
    found = []
    for pid in shells(folder):
        with suppress(psutil.NoSuchProcess):
            found += [psutil.Process(pid), *psutil.Process(pid).children(recursive=True)]
    return [process for process in found if not has_ended(process)]


def freeze_halfway(processes, driver, store, whole):
    """Suspend the jobs once a block is finished, and return their processes."""
    until(lambda: finished(store) or driver.poll() is not None)
    frozen = job_processes(processes.folder)
    processes.started += frozen
    for process in frozen:
        process.suspend()
    assert 0 < len(finished(store)) < len(finished(whole)), driver.output()
    return frozen


def listening(process):
    return [each.laddr for each in process.net_connections() if each.status == psutil.CONN_LISTEN]


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def holding_a_key(folder):
    return [path for path in folder.rglob("*") if path.is_file() and b"PRIVATE KEY" in path.read_bytes()]
