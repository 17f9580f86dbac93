"""The keys of a cluster file."""

import datetime
import os
import re
import sys
from pathlib import Path
from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator, Field

from mmeq.errors import InputError, suggestion
from mmeq.io import Diagnostics
from mmeq.io.toml import read_study_file
from mmeq.study.schema import Keys, checked
from mmeq.wording import quoted

BATCH_SYSTEMS = ("slurm", "pbs", "sge", "lsf", "oar", "moab", "htcondor")


def _seconds(value: Any) -> int:
    text = value.isoformat() if isinstance(value, datetime.time) else value
    # Shorter forms are refused because "2:00" is two minutes to Slurm and two hours to LSF.
    if not isinstance(text, str) or not (parts := re.fullmatch(r"(?:(\d{1,3})-)?(\d{1,4}):([0-5]\d):([0-5]\d)", text)):
        raise ValueError('expected hours, minutes and seconds, such as "02:00:00"')
    days, hours, minutes, seconds = (int(part or 0) for part in parts.groups())
    if not (total := ((days * 24 + hours) * 60 + minutes) * 60 + seconds):
        raise ValueError("must be more than zero")
    return total


def _bytes(value: Any) -> int:
    if not (parts := re.fullmatch(r"(\d{1,9}(?:\.\d+)?) ?([MGT])(i?)B?", str(value), re.IGNORECASE)):
        raise ValueError('expected an amount with its unit, such as "16GB"')
    if not (total := float(parts[1]) * (1024 if parts[3] else 1000) ** (2 + "MGT".index(parts[2].upper()))):
        raise ValueError("must be more than zero")
    return round(total)


def _word(value: str) -> str:
    if not re.fullmatch(r"[^-\s]\S*", value):
        raise ValueError("expected a name without spaces or a leading dash")
    return value


Count = Annotated[int, Field(ge=1, le=10_000, strict=True)]
Seconds = Annotated[int, BeforeValidator(_seconds)]
Bytes = Annotated[int, BeforeValidator(_bytes)]
Word = Annotated[str, AfterValidator(_word)]
Lines = Annotated[list[str], BeforeValidator(lambda value: [value] if isinstance(value, str) else value)]


class LocalKeys(Keys):
    kind: str
    cores: Count | None = None


class RemoteKeys(Keys):
    kind: str
    setup: Lines = Field(default_factory=list)
    python: Annotated[str, Field(min_length=1)] = sys.executable
    interface: Word | None = None
    host: Word | None = None
    port: Annotated[int, Field(ge=0, le=65535, strict=True)] = 0
    tls: bool = True
    logs: Path = Path("mmeq-logs")


class DriverKeys(Keys):
    walltime: Seconds = 24 * 3600
    memory: Bytes | None = None
    queue: Word | None = None
    directives: Lines | None = None
    options: dict[str, Any] | None = None


class BatchKeys(RemoteKeys):
    jobs: Count
    cores: Count
    memory: Bytes
    walltime: Seconds
    queue: Word | None = None
    account: Word | None = None
    directives: Lines = Field(default_factory=list)
    options: dict[str, Any] = Field(default_factory=dict)
    driver: Any = Field(default_factory=dict)  # a DriverKeys, once the file is read


class SshKeys(RemoteKeys):
    hosts: Annotated[dict[Word, Count], Field(min_length=1)]
    ssh_options: list[str] = Field(default_factory=list)


class KubernetesKeys(RemoteKeys):
    image: Word
    jobs: Count
    cores: Count
    memory: Bytes
    python: Annotated[str, Field(min_length=1)] = "python"
    namespace: Word | None = None
    pod: dict[str, Any] = Field(default_factory=dict)
    container: dict[str, Any] = Field(default_factory=dict)


_KINDS: dict[str, type[LocalKeys | RemoteKeys]] = {
    "local": LocalKeys,
    **dict.fromkeys(BATCH_SYSTEMS, BatchKeys),
    "ssh": SshKeys,
    "kubernetes": KubernetesKeys,
}


def read_cluster_file(path: Path) -> LocalKeys | RemoteKeys:
    diagnostics = Diagnostics()
    given = read_study_file(path, str(path), diagnostics)
    if not isinstance(kind := given.get("kind"), str) or kind not in _KINDS:
        found = "this key is required" if kind is None else f"{quoted(kind)} is unknown{suggestion(str(kind), _KINDS)}"
        raise InputError(f"{path}: kind: {found}; the kinds of cluster are {', '.join(_KINDS)}")
    keys = checked(_KINDS[kind], given, "", diagnostics)
    if isinstance(keys, BatchKeys):
        keys.driver = checked(DriverKeys, keys.driver, "driver", diagnostics)
    if diagnostics.mistakes or keys is None:
        raise InputError(*(f"{path}: {mistake}" for mistake in diagnostics.mistakes))
    if isinstance(keys, RemoteKeys):
        logs = Path(os.path.expandvars(keys.logs)).expanduser()
        keys.logs = (path.parent / logs if "logs" in given else logs).absolute()
    return keys
