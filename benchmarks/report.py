"""`mmeq report` and `mmeq export` on a store of 10^8 solves, each from the start of its process to its end."""

import math
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import mmeq
from benchmarks.harness import Options, Row
from mmeq.cli.examples import bundled_folder


def make_store(store, solves):
    """The bundled region map, made finer. It has several equilibria, so the report draws every kind of picture."""
    side = math.ceil(math.sqrt(solves / 121))
    ranges = {"a12": {"start": 0, "stop": 8, "num": side}, "a21": {"start": 0, "stop": 4, "num": side}}
    mmeq.sweep(mmeq.load_study(bundled_folder() / "two-arc.toml").with_parameters(**ranges), store)


def _command(*arguments):
    """Wall seconds, CPU seconds and peak memory in MB."""
    begun = time.perf_counter()
    process = subprocess.Popen([sys.executable, "-m", "mmeq", *map(str, arguments)], stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    assert process.returncode == 0, arguments
    megabytes = usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e6 / 1024)
    return time.perf_counter() - begun, usage.ru_utime + usage.ru_stime, megabytes


def measure(store: Path) -> Iterator[Row]:
    solves, page = mmeq.open_results(store).status.size, store.with_suffix(".html")
    seconds, cpu, memory = _command("report", store, "-o", page)
    figures = f"{seconds:.1f} s ({cpu:.1f} s of CPU), a page of {page.stat().st_size / 1e6:.1f} MB"
    yield Row(f"report of {solves:,} solves / 30 s", figures, seconds / 30, at_most=1)
    yield Row("its peak memory / 1 GB", f"{memory:.0f} MB", memory / 1000, at_most=1)
    for table, suffix in (("points", ".csv"), ("flows", ".parquet")):
        seconds, _, memory = _command("export", store, "--table", table, "-o", store.with_suffix(suffix))
        figures = f"{memory:.0f} MB, in {seconds:.1f} s"
        yield Row(f"peak memory of the export of its {table} to {suffix} / 1 GB", figures, memory / 1000, at_most=1)


def run(options: Options) -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        make_store(store := Path(folder) / "large.zarr", 10**5 if options.quick else 10**8)
        yield from measure(store)
