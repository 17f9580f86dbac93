"""What all kinds of cluster share: a job runs one script, which starts workers and writes one log."""

import json
import os
import shlex
import shutil
import subprocess
import tempfile
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass
from pathlib import Path

from mmeq.errors import InputError
from mmeq.execution.clusters.settings import RemoteKeys
from mmeq.execution.clusters.worker_config import BEGAN, WorkerConfig

ENDED = "The job ended with status"
COMMAND_SECONDS = 60
_TAIL_BYTES, _TAIL_LINES = 4000, 15


class Job(ABC):
    """A job that has been started or queued."""

    label: str

    @abstractmethod
    def has_ended(self) -> bool:
        """Asked each second while none of the job's workers is there."""

    @abstractmethod
    def output(self) -> str:
        """The end of what it wrote, and what is known of its state."""

    @abstractmethod
    def cancel(self) -> None:
        """End it, or take it out of the queue. It may have ended already."""


@dataclass(frozen=True)
class Launcher:
    places: Sequence[tuple[str, int]]  # for each job that may run at once: its host ("" for any), and its workers
    # Given the host, the job's script and the path of its log. Raises a RunError if the job is refused.
    start: Callable[[str, str, Path], Job]
    patience: float  # seconds to wait for a worker
    lifetime: float | None = None
    ends_with_stdin: bool = False


def job_script(keys: RemoteKeys, config: WorkerConfig) -> str:
    """For `bash -s`. Python reads the last line and the shell never does, so not even `set -x` shows the key."""
    lines = [
        f"trap 'echo \"{ENDED} $?.\" >&2' EXIT",
        f"export {BEGAN}=$(date +%s)",
        *setup_lines(keys),
        f"{python_command(keys)} -m mmeq.execution.clusters.node; exit",
        json.dumps(asdict(config)),
    ]
    return "\n".join(lines) + "\n"


def setup_lines(keys: RemoteKeys) -> list[str]:
    """The user's commands, kept from the rest of the script even if they read stdin or lack a closing quote."""
    commands = "\n".join(keys.setup)
    return [f"eval {shlex.quote(commands)} </dev/null"] if commands else []


def python_command(keys: RemoteKeys) -> str:
    home, rest = ("~/", keys.python[2:]) if keys.python.startswith("~/") else ("", keys.python)
    return f"{home}{shlex.quote(rest)} -P"  # a folder called mmeq in the working directory is not the package


def require_program(name: str, path: Path) -> None:
    if shutil.which(name) is None:
        raise InputError(f"{path}: this kind of cluster needs the command {name}, which is not on this machine's PATH")


def run_quietly(command: Sequence[str]) -> tuple[bool, str]:
    """Whether a command succeeded, and what it said. A second Ctrl-C does not reach it."""
    try:
        done = subprocess.run(
            command,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            errors="replace",
            timeout=COMMAND_SECONDS,
            start_new_session=True,
        )
    except (OSError, subprocess.TimeoutExpired) as error:
        return False, str(error)
    return done.returncode == 0, (done.stdout if done.returncode == 0 else done.stderr or done.stdout).strip()


def tail(log: Path) -> str:
    with suppress(OSError), log.open("rb") as file:
        file.seek(max(file.seek(0, os.SEEK_END) - _TAIL_BYTES, 0))
        return "\n".join(file.read().decode(errors="replace").splitlines()[-_TAIL_LINES:])
    return ""


@contextmanager
def log_folder(parent: Path) -> Iterator[Path]:
    """A new folder for logs, which only its owner can enter, and which is not left behind empty."""
    try:
        parent.mkdir(parents=True, exist_ok=True)
        folder = Path(tempfile.mkdtemp(prefix=time.strftime("%Y-%m-%d-%H%M%S-"), dir=parent))
    except OSError as error:
        raise InputError(f"{parent}: cannot make a folder for the jobs' logs: {error.strerror}; set `logs`") from None
    try:
        yield folder
    finally:
        for each in (folder, parent):
            with suppress(OSError):
                each.rmdir()
