"""Jobs of a batch system. dask-jobqueue knows each system's directives and commands."""

import asyncio
import inspect
import math
import os
import re
import shlex
import time
import warnings
from importlib import import_module
from pathlib import Path
from typing import Any

from mmeq.errors import InputError, RunError, suggestion
from mmeq.execution.clusters.jobs import COMMAND_SECONDS, ENDED, Job, Launcher, require_program, run_quietly, tail
from mmeq.execution.clusters.settings import BatchKeys

_PATIENCE = 24 * 3600.0  # a queue may well be that long
_FIRST_QUERY_SECONDS, _LAST_QUERY_SECONDS = 2.0, 60.0
_QUERIES = {
    "slurm": ["squeue", "--noheader", "--format=%T (%r)", "--jobs"],
    "pbs": ["qstat"],
    "sge": ["qstat", "-j"],
    "lsf": ["bjobs"],
    "oar": ["oarstat", "-j"],
    "moab": ["checkjob"],
    "htcondor": ["condor_q"],
}
_UNUSED = " # not run:"
_SET_BY_MMEQ = {"self", "scheduler", "name", "config_name", "queue", "account", "project", "walltime"}


def batch_launcher(keys: BatchKeys, path: Path) -> Launcher:
    check_batch_keys(keys, path)
    require_program(submit_program(keys), path)
    return Launcher(
        places=[("", keys.cores)] * keys.jobs,
        start=lambda host, script, log: _BatchJob(keys, script, log),
        patience=_PATIENCE,
        lifetime=keys.walltime - min(keys.walltime / 10, 120),
    )


def check_batch_keys(keys: BatchKeys, path: Path) -> None:
    try:
        parameters = _parameters(keys.kind)
    except ImportError:
        raise InputError(f"{path}: {keys.kind} needs dask-jobqueue; install mmeq with its extra [cluster]") from None
    known = sorted({*parameters, "job_directives_skip", "shebang"} - _SET_BY_MMEQ)
    mistakes = [
        f"options.{name}: unknown key{suggestion(name, known)}; for {keys.kind} there are {', '.join(known)}"
        for name in keys.options
        if name not in known
    ]
    if keys.kind == "htcondor":
        mistakes += [f"{key}: HTCondor has none; use directives" for key in ("queue", "account") if getattr(keys, key)]
        mistakes += [f'directives: expected "key = value", not {line!r}' for line in keys.directives if "=" not in line]
    if re.search(r"[\s'\"%$#\\]", str(keys.logs)):
        mistakes.append(f"logs: directives cannot name {keys.logs}; give a folder without spaces, quotes, %, $ or #")
    if mistakes:
        raise InputError(*(f"{path}: {mistake}" for mistake in mistakes))
    try:
        jobqueue_job(keys, "mmeq", "", None).job_script()
    except (ValueError, TypeError, LookupError, AttributeError) as error:
        raise InputError(f"{path}: options: dask-jobqueue refuses them: {error}") from None


def submit_program(keys: BatchKeys) -> str:
    return _job_class(keys.kind).submit_command


def jobqueue_job(keys: BatchKeys, name: str, command: str, logs: Path | None) -> Any:
    """A job that runs a shell command. What the batch system itself has to say of it goes to `logs`."""
    minutes, seconds = divmod(keys.walltime, 60)
    walltime = f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    directives: Any = keys.directives
    if keys.kind == "lsf":
        walltime = "{:02}:{:02}".format(*divmod(math.ceil(keys.walltime / 60), 60))
    if keys.kind == "htcondor":
        directives = {key.strip(): value.strip() for key, _, value in (line.partition("=") for line in directives)}
    # Not every system has each of these.
    wishes = {"queue": keys.queue, "walltime": walltime, "disk": "1GB"}
    wishes["account" if "account" in _parameters(keys.kind) else "project"] = keys.account
    options = {key: value for key, value in wishes.items() if key in _parameters(keys.kind)} | keys.options
    with warnings.catch_warnings(action="ignore", category=UserWarning):  # of Dask's memory limit, which is not used
        return _job_class(keys.kind)(
            # dask-jobqueue has no argument for the whole command. What it adds to the interpreter becomes a comment.
            python=f"{command}{_UNUSED}",
            name=name,
            job_name=name,
            cores=keys.cores,
            memory=keys.memory,
            log_directory=logs and str(logs),
            job_extra_directives=directives,
            job_script_prologue=[],
            **options,
        )


def shown_script(job: Any) -> str:
    """A job's script, without the comment that `jobqueue_job` leaves in it."""
    return re.sub(f"{_UNUSED}[^'\"\n]*", "", job.job_script())


def submit(job: Any) -> str:
    """Queue a job, and return its id."""
    try:
        asyncio.run(_to_the_end(job))
    except (RuntimeError, ValueError, OSError) as error:
        cause = str(error).rpartition("stderr:\n")[2].strip() or str(error).strip() or "it does not answer"
        raise RunError(f"{job.submit_command.strip()} refused the job: {cause}") from None
    return job.job_id


async def _to_the_end(job: Any) -> None:
    """Ctrl-C waits for the job's id, without which the job could not be cancelled."""
    starting = asyncio.create_task(asyncio.wait_for(job.start(), COMMAND_SECONDS))
    try:
        await asyncio.shield(starting)
    except asyncio.CancelledError:
        await starting
        raise


def write_private(path: Path, text: str) -> None:
    with open(path, "x", encoding="utf-8", opener=lambda name, flags: os.open(name, flags, 0o600)) as file:
        file.write(text)


class _BatchJob(Job):
    """Its script, with the key, is not handed to the batch system, which keeps and shows scripts.

    It waits in a private file that the job deletes as it begins.
    """

    def __init__(self, keys: BatchKeys, script: str, log: Path) -> None:
        self._kind, self._log, self._script = keys.kind, log, log.with_suffix(".sh")
        command = f"bash -s <{shlex.quote(str(self._script))} >{shlex.quote(str(log))} 2>&1"
        self._job = jobqueue_job(keys, log.stem, command, log.parent)
        try:
            write_private(self._script, f"rm -f {shlex.quote(str(self._script))}\n{script}")
            self.label = f"job {submit(self._job)}"
        except BaseException:
            self.cancel()
            raise
        self._interval = _FIRST_QUERY_SECONDS
        self._next_query = time.monotonic() + self._interval

    def has_ended(self) -> bool:
        if ENDED in tail(self._log):
            return True
        # Only Slurm's answers are understood. The others are asked when there is something to show.
        if self._kind == "slurm" and time.monotonic() >= self._next_query:
            self._interval = min(1.5 * self._interval, _LAST_QUERY_SECONDS)
            self._next_query = time.monotonic() + self._interval
            succeeded, state = run_quietly([*_QUERIES["slurm"], self._job.job_id])
            return not state if succeeded else "Invalid job id" in state
        return False

    def output(self) -> str:
        logs = [self._log, *sorted(self._log.parent.glob(f"*[-.eo]{self._job.job_id}*"))]
        texts = [tail(log) for log in dict.fromkeys(logs) if log == self._log or log.suffix not in (".log", ".sh")]
        if ENDED not in texts[0]:
            state = run_quietly([*_QUERIES[self._kind], self._job.job_id])[1][-1000:]
            texts.append(f"{_QUERIES[self._kind][0]}: {state or 'it is no longer in the queue'}")
        return "\n".join(filter(None, texts))

    def cancel(self) -> None:
        self._script.unlink(missing_ok=True)
        if self._job.job_id:
            run_quietly([*shlex.split(self._job.cancel_command), self._job.job_id])


def _job_class(kind: str) -> Any:
    with warnings.catch_warnings(action="ignore"):
        name = {"htcondor": "HTCondor", "moab": "Moab"}.get(kind, kind.upper())
        return getattr(import_module(f"dask_jobqueue.{kind}"), f"{name}Job")


def _parameters(kind: str) -> list[str]:
    """The arguments that this system's jobs have beyond those of all systems."""
    parameters = inspect.signature(_job_class(kind).__init__).parameters.values()
    return [parameter.name for parameter in parameters if parameter.kind != parameter.VAR_KEYWORD]
