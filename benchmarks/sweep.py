"""`mmeq run` from the start of its process to its end: speed, memory, files, and the scheduler's cost per task."""

import math
import multiprocessing
import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress
from pathlib import Path

import numpy as np
import psutil

from benchmarks.core import brentq_loop, core_rate, mixed_descent
from benchmarks.harness import Options, Row
from mmeq.execution.allocator import keep_freed_memory
from mmeq.execution.local import local_workers
from mmeq.execution.runner import Runner
from mmeq.progress import Progress
from mmeq.store.prepared import prepare
from mmeq.store.store import CHECKSUMS, Store

# The family that benchmarks/core.py solves, over the same ranges and from the same starts.
_SECTION_4 = """
[network]
links = [
  {{ from = 1, to = 2, a = 2, size = 6, base = 2, cross = 1.5, own = 2.3 }},
  {{ from = 1, to = 2, a = 1, size = 8, base = 5, cross = 1.3, own = 2.2 }},
]
[parameters]
p = {{ start = 1, stop = 2, num = {side} }}
on_car = {{ start = 0.5, stop = 1.5, num = {side} }}
[classes.car]
demand = [{{ from = 1, to = 2, flow = 10 }}]
cost = "a*(car/size)^3 + base + on_car*cross*bus"
[classes.bus]
demand = [{{ from = 1, to = 2, flow = 20 }}]
cost = "a*(car/size)^2 + base + own*bus^p"
[starts]
kind = "grid"
num = 11
[solver]
method = "mixed-descent"
[analysis]
search = {analysis}
monotonicity = {analysis}
"""
_WITHOUT_SYNC = "import os; os.fsync = lambda file: None; from mmeq.cli import main; main()"
# Installed packages have their bytecode, so let a checkout keep its own.
_ENVIRONMENT = {name: value for name, value in os.environ.items() if name != "PYTHONDONTWRITEBYTECODE"}


class Run:
    """`mmeq run` on about so many solves, into a new store."""

    def __init__(self, folder, solves, workers=2, analysis=False, syncs=True):
        side = math.ceil(math.sqrt(solves / 121))
        self.solves, self.study, self.store = side**2 * 121, folder / "study.toml", folder / "study.zarr"
        self.study.write_text(_SECTION_4.format(side=side, analysis=str(analysis).lower()))
        program = ["-m", "mmeq"] if syncs else ["-c", _WITHOUT_SYNC]
        self._command = [sys.executable, *program, "run", self.study, "-o", self.store, "--workers", str(workers)]

    def start(self):
        shutil.rmtree(self.store, ignore_errors=True)
        self.begun = time.perf_counter()
        return psutil.Popen(
            self._command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, env=_ENVIRONMENT, text=True
        )

    def seconds(self):
        self._check(self.start())
        return time.perf_counter() - self.begun

    def peak_memory(self):
        """The greatest resident memory of the driver and of any worker, in MB."""
        driver, peaks = self.start(), {}
        while driver.poll() is None:
            with suppress(psutil.Error, OSError, IndexError):
                for process in (driver, *driver.children()):
                    peaks[process.pid] = max(peaks.get(process.pid, 0), _high_water_mark(process))
            time.sleep(0.05)
        self._check(driver)
        return peaks.pop(driver.pid), max(peaks.values())

    def seconds_to_first_block(self):
        driver = self.start()
        while not any((self.store / CHECKSUMS).glob("c.*.0")):
            assert driver.poll() is None, driver.communicate()[0]
            time.sleep(0.05)
        seconds = time.perf_counter() - self.begun
        driver.terminate()
        driver.communicate()
        return seconds

    def _check(self, driver):
        output = driver.communicate()[0]
        assert driver.returncode == 0, output
        assert f"All {self.solves:,} solves converged" in output, output


def _high_water_mark(process):
    if sys.platform != "linux":
        return process.memory_info().rss / 1e6
    return int(Path(f"/proc/{process.pid}/status").read_text().split("VmHWM:")[1].split()[0]) * 1024 / 1e6


def _rate_by_the_clock(contestant, size, seconds, begin=0.0):
    """Solves per second of wall time over a stretch, as a run is timed. A shared machine is faster in short bursts."""
    keep_freed_memory()  # the allocator that workers have
    solver, _ = contestant(size)
    solver()
    time.sleep(max(begin - time.time(), 0))
    begun, solves = time.perf_counter(), 0
    while (elapsed := time.perf_counter() - begun) < seconds:
        solves += solver()[0].size
    return solves / elapsed


def _core_rate_in_two_processes(cases, seconds):
    """What two cores of this machine give the core, with no sweep around it."""
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        work = (_rate_by_the_clock, mixed_descent, cases, seconds, time.time() + seconds)
        return sum(future.result() for future in [pool.submit(*work) for _ in range(2)])


def _speed(folder, solves, repeats):
    Run(folder, 1000).seconds()  # compiles the bytecode
    cases, seconds, rates, times = min(solves, 2**18), solves * 4e-7, [], []
    for _ in range(repeats):  # in turn, so that a slow spell of the machine falls on all alike
        alone = [_rate_by_the_clock(*each, seconds) for each in ((mixed_descent, cases), (brentq_loop, 1000))]
        runs = ((solves, 2, False), (solves, 1, False), (solves, 2, True), (1000, 2, False))
        times.append([Run(folder, *run).seconds() for run in runs])
        rates.append([*alone, _core_rate_in_two_processes(cases, seconds)])
    (two, one, analysed, idle), (core, loop, two_cores) = np.median(times, axis=0), np.median(rates, axis=0)
    yield from _against_peers(folder, solves, core, loop, two, one, targets=(300, 0.75, 1.8))
    yield Row("time with the default analysis / without", f"{analysed:.2f} s; {two:.2f} s", analysed / two, at_most=2)
    yield Row("the core alone, in 2 processes / in 1", f"{two_cores:,.0f}/s; {core:,.0f}/s", two_cores / core)
    yield Row("a run of 1,000 solves, which is all start-up / the run above", f"{idle:.2f} s", idle / two)


def _speed_of_a_longer_run(folder, solves, repeats):
    """Where the start-up no longer counts."""
    peers, turns = ((mixed_descent, min(solves, 2**18)), (brentq_loop, 1000)), []
    for _ in range(repeats):
        rates = [_rate_by_the_clock(*each, solves * 4e-8) for each in peers]
        turns.append([*rates, *(Run(folder, solves, workers).seconds() for workers in (2, 1))])
    yield from _against_peers(folder, solves, *np.median(turns, axis=0))


def _against_peers(folder, solves, core, loop, two, one, targets=(None, None, None)):
    """`core` and `loop` are rates; `two` and `one` are the seconds of a run with so many workers."""
    rate, work = Run(folder, solves).solves / two, f"mmeq run, {solves:,} solves, 2 workers"
    yield Row(f"{work} / nested brentq loop", f"{rate:,.0f}/s ({two:.2f} s); {loop:,.0f}/s", rate / loop, targets[0])
    yield Row(f"{work} / twice the core's rate", f"{rate:,.0f}/s; 2 x {core:,.0f}/s", rate / 2 / core, targets[1])
    yield Row(f"{work} / 1 worker", f"{two:.2f} s; {one:.2f} s", one / two, targets[2])


def _memory_and_files(folder, solves):
    small = Run(folder, solves).peak_memory()
    run = Run(folder, 10 * solves)
    large = run.peak_memory()
    for who, less, more in zip(("driver", "worker"), small, large, strict=True):
        work = f"peak memory of a {who}, {10 * solves:,} solves"
        yield Row(f"{work} / {solves:,}", f"{more:.0f} MB; {less:.0f} MB", more / less, at_most=1.2)
        yield Row(f"{work} / 1 GB", f"{more:.0f} MB", more / 1000, at_most=1)
    paths = list(run.store.rglob("*"))
    figures = f"{len(paths):,} files and folders, {sum(path.stat().st_size for path in paths) / 1e6:,.0f} MB"
    yield Row(f"files of {10 * solves:,} solves / 5,000", figures, len(paths) / 5000, at_most=1)
    # Counted, not run: with the analysis on, if no chunk were blank.
    prepared = prepare(Run(folder, 10 * solves, analysis=True).study)
    store = prepared.store(Store.open(run.store).folder)
    most = prepared.layout.blocks * (len(store.chunks_of_a_block()) + 2) + 3 * (len(store.arrays) + len(store.groups))
    yield Row("the same with the default analysis, at most / 5,000", f"{most:,}, by count", most / 5000, at_most=1)


def _scheduler(tasks, solves_in_a_task):
    with local_workers(2) as workers:
        runner = Runner(workers, None, Progress(tasks, quiet=True))
        begun = time.process_time()  # the scheduler and the driver share this process
        assert sum(outcome.result for outcome in runner.run(abs, [-1] * tasks)) == tasks
        cost = (time.process_time() - begun) / tasks
    task = solves_in_a_task / core_rate()
    figures = f"{task:.2f} s; {cost * 1000:.1f} ms of the scheduler and the driver together"
    return Row("workers kept busy: time of a task of the largest run / its cost to schedule", figures, task / cost)


def run(options: Options) -> Iterator[Row]:
    solves = 10**5 if options.quick else 10**7
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        yield from _speed(folder, solves, 1 if options.quick else 3)
        if not options.quick:
            yield from _speed_of_a_longer_run(folder, 10 * solves, 3)
        yield from _memory_and_files(folder, solves)
        largest = Run(folder, 100 * solves)
        seconds = largest.seconds_to_first_block()
        yield Row(f"first block of {100 * solves:,} solves / 10 s", f"{seconds:.1f} s", seconds / 10, at_most=1)
        yield _scheduler(50 if options.quick else 2000, largest.solves / Store.open(largest.store).layout.blocks)
