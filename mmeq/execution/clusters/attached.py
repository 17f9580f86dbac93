"""Jobs that a local command carries to another machine: ssh, or kubectl. Each ends when its stdin is closed."""

import json
import subprocess
import uuid
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from mmeq.errors import InputError
from mmeq.execution.clusters.jobs import Job, Launcher, require_program, run_quietly, tail
from mmeq.execution.clusters.settings import KubernetesKeys, SshKeys
from mmeq.execution.workers import PATIENCE

_POD_PATIENCE = 3600.0  # a new node may have to start, and to pull the image
_FAREWELL_SECONDS = 5
_SSH_DEFAULTS = ("-T", "-oBatchMode=yes", "-oConnectTimeout=30", "-oServerAliveInterval=30")


def ssh_launcher(keys: SshKeys, path: Path) -> Launcher:
    require_program("ssh", path)

    def start(host: str, script: str, log: Path) -> Job:
        # Of two values for an option, ssh takes the first.
        return _AttachedJob(host, ["ssh", *keys.ssh_options, *_SSH_DEFAULTS, host, "bash -s"], script, log)

    return Launcher(list(keys.hosts.items()), start, PATIENCE, ends_with_stdin=True)


def kubernetes_launcher(keys: KubernetesKeys, path: Path) -> Launcher:
    try:
        json.dumps([keys.pod, keys.container])
    except TypeError:
        raise InputError(f"{path}: pod, container: put dates and times in quotes") from None
    require_program("kubectl", path)
    kubectl = ["kubectl", *(["--namespace", keys.namespace] if keys.namespace else [])]

    def start(host: str, script: str, log: Path) -> Job:
        name = f"{log.stem}-{uuid.uuid4().hex[:8]}"
        run = [*kubectl, "run", name, f"--image={keys.image}", "--restart=Never", "--stdin", "--rm", "--quiet"]
        run += [f"--pod-running-timeout={_POD_PATIENCE:.0f}s", f"--overrides={json.dumps(worker_pod(keys, name))}"]
        delete = [*kubectl, "delete", "pod", name, "--ignore-not-found", "--wait=false"]
        return _AttachedJob(f"pod {name}", run, script, log, delete, [*kubectl, "get", "pod", name])

    return Launcher([("", keys.cores)] * keys.jobs, start, _POD_PATIENCE, ends_with_stdin=True)


def worker_pod(keys: KubernetesKeys, name: str) -> dict[str, Any]:
    size = {"cpu": str(keys.cores), "memory": str(keys.memory)}
    container = {"resources": {"requests": size, "limits": size}} | keys.container
    container |= {"name": name, "image": keys.image, "command": ["bash", "-s"], "stdin": True, "stdinOnce": True}
    spec = {"automountServiceAccountToken": False, **keys.pod, "restartPolicy": "Never", "containers": [container]}
    metadata = {"name": name, "labels": {"app.kubernetes.io/name": "mmeq-worker"}}
    return {"apiVersion": "v1", "kind": "Pod", "metadata": metadata, "spec": spec}


class _AttachedJob(Job):
    def __init__(
        self,
        label: str,
        command: list[str],
        script: str,
        log: Path,
        delete: Sequence[str] = (),
        query: Sequence[str] = (),
    ) -> None:
        self.label, self._log, self._delete, self._query = label, log, delete, query
        with log.open("wb") as output:
            self._process = subprocess.Popen(
                command, stdin=subprocess.PIPE, stdout=output, stderr=output, bufsize=0, start_new_session=True
            )
        assert self._process.stdin
        self._stdin = self._process.stdin
        with suppress(BrokenPipeError):
            self._stdin.write(script.encode())

    def has_ended(self) -> bool:
        return self._process.poll() is not None

    def output(self) -> str:
        state = run_quietly(self._query)[1] if self._query and not self.has_ended() else ""
        return "\n".join(filter(None, [tail(self._log), state]))

    def cancel(self) -> None:
        self._stdin.close()
        if self._delete:
            self._process.kill()  # or it might yet create the pod
            self._process.wait()
            run_quietly(self._delete)
        with suppress(subprocess.TimeoutExpired):
            self._process.wait(_FAREWELL_SECONDS)
        self._process.kill()
        self._process.wait()
