"""The software that decides the last digits of a result, in words."""

import hashlib
import os
import platform
from functools import cache
from importlib import metadata
from pathlib import Path

import numpy as np
import scipy

from mmeq._version import __version__

_NOT_RUN_BY_WORKERS = ("cli/", "pipelines/", "results/", "execution/clusters/")


@cache
def identity() -> str:
    """What every worker must share with its driver. The hash tells two checkouts apart."""
    package, digest = Path(__file__).parent.parent, hashlib.sha256()
    paths = (f"{folder}/{name}" for folder, _, names in os.walk(package) for name in names if name.endswith(".py"))
    for path in sorted(path.replace(os.sep, "/")[len(str(package)) + 1 :] for path in paths):  # faster than pathlib
        if not path.startswith(_NOT_RUN_BY_WORKERS):
            digest.update((package / path).read_bytes().replace(b"\r\n", b"\n"))
    libraries = f"numpy {np.__version__}, scipy {scipy.__version__}"
    return f"mmeq {__version__} (source {digest.hexdigest()[:8]}), {libraries}"


@cache
def this_software() -> str:
    """What the record of a block says of this process."""
    try:
        numba = metadata.version("numba")  # without the import, which takes longer than a small sweep
    except metadata.PackageNotFoundError:
        numba = "unknown"
    return f"{identity()}, numba {numba}, Python {platform.python_version()}"
