"""Studies with known answers, and ways to compare stores."""

import tomllib
from pathlib import Path

import mmeq
from mmeq.execution.driver import run_sweep
from mmeq.execution.workers import this_process
from mmeq.store.prepared import PreparedStudy

# Equations (3) of the paper. There are three equilibria where a12 a21 > 3.9, and one where it is less.
TWO_ARC = """
name = "two-arc"
[network]
links = [{ from = 1, to = 2 }, { from = 1, to = 2 }]
[parameters]
a12 = 5
a21 = 1.3
cars = 16
[classes.car]
demand = [{ from = 1, to = 2, flow = "cars" }]
cost = "1.5*car + a12*bus + 30"
[classes.bus]
demand = [{ from = 1, to = 2, flow = 4 }]
cost = "a21*car + 2.6*bus + 28"
[starts]
kind = "grid"
num = 11
"""
# About ten blocks, so that a run can be caught halfway.
REGION_MAP = TWO_ARC.replace("a12 = 5", "a12 = { start = 0.5, stop = 8, num = 100 }").replace(
    "a21 = 1.3", "a21 = { start = 0.11, stop = 2, num = 80 }"
)


def two_arc(parameters=None, **tables):
    keys = tomllib.loads(TWO_ARC) | {"starts": {"kind": "grid", "num": 3}} | tables
    keys["parameters"] |= parameters or {}
    return mmeq.Study(**keys)


def run_here(study, store, **options):
    return run_sweep(PreparedStudy(study), store, this_process, **options)


def files(folder):
    folder = Path(folder)
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def differences(found, expected):
    """The names of the files that two stores do not share byte for byte."""
    found, expected = (store if isinstance(store, dict) else files(store) for store in (found, expected))
    assert expected
    return sorted(name for name in found.keys() | expected.keys() if found.get(name) != expected.get(name))


def stamps(folder):
    """What changes when a file is written again, even with the same bytes."""
    return {path: (path.stat().st_ino, path.stat().st_mtime_ns) for path in Path(folder).rglob("*") if path.is_file()}
