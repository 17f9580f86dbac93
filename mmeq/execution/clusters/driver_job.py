"""The driver itself as a batch job, so that the user can log out."""

import shlex
from pathlib import Path

from mmeq.errors import InputError
from mmeq.execution.clusters.batch import (
    check_batch_keys,
    jobqueue_job,
    shown_script,
    submit,
    submit_program,
    write_private,
)
from mmeq.execution.clusters.jobs import log_folder, python_command, require_program, setup_lines
from mmeq.execution.clusters.settings import BATCH_SYSTEMS, BatchKeys, read_cluster_file

_DRIVER_BYTES = 2 * 10**9
_NAME = "mmeq-driver"


class DriverJob:
    """Runs `mmeq ARGUMENTS` in this working directory. `workers` is the number that are to run in the job itself."""

    def __init__(self, path: Path, arguments: list[str], workers: int | None) -> None:
        keys = read_cluster_file(path)
        if not isinstance(keys, BatchKeys):
            raise InputError(f"{path}: kind: a job needs a batch system ({', '.join(BATCH_SYSTEMS)}), not {keys.kind}")
        self._path, self._worker_keys = path, keys
        own = {key: value for key, value in keys.driver.model_dump().items() if value is not None}
        memory = _DRIVER_BYTES + (workers or 0) * keys.memory // keys.cores
        self._keys = keys.model_copy(update={"cores": workers or 1, "memory": memory} | own)
        check_batch_keys(keys, path)
        check_batch_keys(self._keys, path)
        self._lines = [
            *setup_lines(keys),
            f"cd {shlex.quote(str(Path.cwd()))} || exit",
            f"exec {python_command(keys)} -m mmeq {shlex.join(arguments)}",
        ]

    def preview(self) -> str:
        """What the batch system would be asked for, for the driver and for the workers."""
        driver = jobqueue_job(self._keys, _NAME, "\n".join(self._lines), None)
        workers = jobqueue_job(self._worker_keys, "mmeq-1", f"# starts {self._worker_keys.cores} workers", None)
        return f"{shown_script(driver)}\n{shown_script(workers)}"

    def submit(self) -> tuple[str, Path]:
        """Returns the job's id and the path of its log."""
        require_program(submit_program(self._keys), self._path)
        with log_folder(self._keys.logs) as logs:
            script, log = logs / f"{_NAME}.sh", logs / f"{_NAME}.log"
            write_private(script, "\n".join(self._lines) + "\n")
            command = f"exec bash {shlex.quote(str(script))} >>{shlex.quote(str(log))} 2>&1"
            try:
                return submit(jobqueue_job(self._keys, _NAME, command, logs)), log
            except BaseException:
                script.unlink()
                raise
