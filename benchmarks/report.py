"""`mmeq report` and `mmeq export` on 10^6 points, each from the start of its process to its end; and opening a report.

A page is open when its map, network and tables are painted. That is timed by the browser from the start of navigation,
in a new tab of a running Chromium with nothing cached. The figure is the median of three.
"""

import math
import os
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import psutil

import mmeq
from benchmarks.harness import Options, Row
from mmeq.cli.examples import bundled_folder
from reference.published import files


def make_store(store, solves):
    """The bundled region map, made finer. It has several equilibria, so the report draws every kind of picture."""
    side = math.ceil(math.sqrt(solves / 121))
    ranges = {"a12": {"start": 0, "stop": 8, "num": side}, "a21": {"start": 0, "stop": 4, "num": side}}
    mmeq.sweep(mmeq.load_study(bundled_folder() / "two-arc.toml").with_parameters(**ranges), store)


def make_city(store, tntp, name):
    """Cars and trucks that avoid each other, from two starts, which end at different equilibria."""
    links, trips = files(tntp, name)
    classes = {
        "car": {"demand": trips, "demand_scale": 0.9, "cost": "bpr(car + 3*truck)"},
        "truck": {"demand": trips, "demand_scale": 0.15, "cost": "bpr(car + 2*truck)"},
    }
    network = {"links": links, "nodes": next((tntp / name).glob("*_node.tntp"))}
    keys = {"starts": {"kind": "random", "num": 2}, "solver": {"tolerance": 1e-7}, "analysis": {"monotonicity": False}}
    mmeq.sweep(mmeq.Study(name=name, network=network, classes=classes, **keys), store)


def opening(page: Path, what: str, repeats: int) -> Iterator[Row]:
    megabytes = page.stat().st_size / 1e6
    yield Row(f"size of the report of {what} / 10 MB", f"{megabytes:.1f} MB", megabytes / 10, at_most=1)
    if (chromium := shutil.which("chromium")) is None:
        yield Row("time to open it / 3 s", "skipped: there is no Chromium on PATH")
        return
    from playwright.sync_api import sync_playwright

    def cpu():
        return {each.pid: sum(each.cpu_times()[:2]) for each in psutil.Process().children(recursive=True)}

    walls, cpus = [], []
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium)
        for _ in range(repeats):
            tab = browser.new_context(offline=True).new_page()
            tab.wait_for_timeout(500)
            before = cpu()
            tab.goto(page.as_uri())
            walls.append(int(tab.wait_for_selector("#explorer[data-ready]").get_attribute("data-ready")) / 1000)
            cpus.append(sum(seconds - before.get(pid, 0) for pid, seconds in cpu().items()))
    wall, busy = statistics.median(walls), statistics.median(cpus)
    yield Row("time to open it / 3 s", f"{wall:.1f} s ({busy:.1f} s of CPU in all processes)", wall / 3, at_most=1)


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
    figures = f"{seconds:.1f} s ({cpu:.1f} s of CPU)"
    yield Row(f"report of {solves:,} solves / 30 s", figures, seconds / 30, at_most=1)
    yield Row("its peak memory / 1 GB", f"{memory:.0f} MB", memory / 1000, at_most=1)
    for table, suffix in (("points", ".csv"), ("flows", ".parquet")):
        seconds, _, memory = _command("export", store, "--table", table, "-o", store.with_suffix(suffix))
        figures = f"{memory:.0f} MB, in {seconds:.1f} s"
        yield Row(f"peak memory of the export of its {table} to {suffix} / 1 GB", figures, memory / 1000, at_most=1)


def run(options: Options) -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        make_store(store := Path(folder) / "large.zarr", 10**5 if options.quick else 121 * 10**6)
        yield from measure(store)
        points, repeats = mmeq.open_results(store).n_equilibria.size, 1 if options.quick else 3
        yield from opening(store.with_suffix(".html"), f"{points:,} points", repeats)
        if options.tntp is None or options.quick:
            yield Row("the report of Berlin-Center", "skipped: it needs --tntp, and is not quick")
            return
        make_city(store := Path(folder) / "city.zarr", options.tntp, "Berlin-Center")
        _command("report", store, "-o", store.with_suffix(".html"))
        yield from opening(store.with_suffix(".html"), "Berlin-Center", repeats)
