"""Measures whole processes, from their start to their end."""

import os
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

import numpy as np

THIS_CHECKOUT = Path(__file__).parents[1]

# A small parent, since a child's peak memory counts what its parent held.
_LAUNCHER = """
import resource, subprocess, sys, time
begun = time.perf_counter()
subprocess.run(sys.argv[1:], check=True)
used = resource.getrusage(resource.RUSAGE_CHILDREN)
print("\\n", time.perf_counter() - begun, sum(used[:2]), used.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3))
"""


class Usage(NamedTuple):
    clock: float  # seconds
    cpu: float
    megabytes: float
    output: str


def measure(command, folder, **environment) -> Usage:
    environment = os.environ | {"PYTHONDONTWRITEBYTECODE": ""} | environment  # an installed package has its bytecode
    launch = [sys.executable, "-S", "-c", _LAUNCHER, *map(str, command)]
    done = subprocess.run(launch, cwd=folder, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    output, _, figures = done.stdout.rstrip().rpartition("\n")
    return Usage(*map(float, figures.split()), output)


def python(*arguments, checkout=THIS_CHECKOUT, threads=1, **environment) -> Usage:
    """With the mmeq of a checkout."""
    settings = {"PYTHONPATH": str(checkout.resolve()), "MMEQ_THREADS": str(threads)}
    return measure([sys.executable, *arguments], checkout, **settings, **environment)


def in_turns(contestants, turns) -> list[Usage]:
    """The medians of each, with its last output."""
    runs = zip(*([contestant() for contestant in contestants] for _ in range(turns)), strict=True)
    return [Usage(*np.median([run[:3] for run in own], axis=0), own[-1].output) for own in runs]
