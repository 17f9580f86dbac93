"""City networks on one thread, against tap-b and AequilibraE. All are timed in CPU seconds, without reading files."""

import importlib.util
import os
import re
import resource
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.harness import Options, Row, best_time
from mmeq.model.starts import StartSettings
from mmeq.solvers.methods import solve
from mmeq.solvers.settings import SolverSettings
from mmeq.study.study import plan_of
from reference.networks import relative_gap
from reference.published import CHICAGO_FACTORS, OBJECTIVES, files, one_class

_GAP = 1e-10
_AEQUILIBRAE_GAP = 1e-6

_FIRST_SOLVE = """
import time, numpy, numba, mmeq.solvers.methods
from reference.networks import delay, grid, solved
begun = time.process_time()
solved(grid({"car": delay("car")}))
print(time.process_time() - begun)
"""
_TWO_CLASSES = """
import resource, sys, time, mmeq
from pathlib import Path
from reference.published import two_classes
found = mmeq.solve(two_classes(Path(sys.argv[1]), sys.argv[2], 3, starts={"kind": "random", "num": 4}))
assert (found.status == 0).all()
peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e9 if sys.platform == "darwin" else 1e6)
print(peak, time.process_time())
"""


def _python(script, *arguments, **environment):
    command = [sys.executable, "-c", script, *map(str, arguments)]
    done = subprocess.run(
        command, cwd=Path(__file__).parents[1], env=os.environ | environment, stdout=subprocess.PIPE, check=True
    )
    return [float(word) for word in done.stdout.split()]


def _sweep(model, scales, gap=_GAP):
    """Solve at each demand scale in turn, the first from a random start and the others from the one before."""
    previous = end = None
    for scale in scales:
        problem = model.problem(np.array([[scale]]))
        first = problem.starts(StartSettings(), np.array([0])) if end is None else problem.carry_over(previous, end)
        solution = solve(problem, first, SolverSettings(tolerance=gap))
        assert solution.gap[0] <= gap
        previous, end = problem, solution.flows
    return problem, end.state


def _seconds_per_point(model, scales, gap=_GAP, repeats=3):
    problem, state = _sweep(model, scales[-2:], gap)  # compiles, and lets scipy check the answer
    costs = problem.link_costs(state)[0, :, 0]
    assert relative_gap(model.network, model.classes[0], state[:, 0], costs, scales[-1]) <= 1.01 * gap
    return best_time(lambda: _sweep(model, scales, gap), repeats) / len(scales)


def _run_tap_b(binary, scratch, iterations):
    """Its log, and the CPU time of the whole process."""
    keys = {"NETWORK FILE": "net", "TRIPS FILE": "trips", "FILE PATH": "./", "NUMBER OF THREADS": 1}
    keys |= {"CONVERGENCE GAP": _GAP, "MAX ITERATIONS": iterations}
    Path(scratch, "settings").write_text("".join(f"<{key}> {value}\n" for key, value in keys.items()))
    before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    log = subprocess.run([binary.resolve(), "settings"], cwd=scratch, capture_output=True, text=True, check=True)
    return log.stdout, sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before


def _tap_b_seconds(binary, folder, name, repeats):
    """Its CPU time less that of a run with no iterations, which reads, sets up and writes; and the time it reports.

    The first is the clock that mmeq is timed by. The second is wall time, and leaves out the tests of the gap.
    """
    network, trips = files(folder, name)
    factors = "<TOLL FACTOR> {}\n<DISTANCE FACTOR> {}\n".format(*CHICAGO_FACTORS) if name == "Chicago-Sketch" else ""
    with tempfile.TemporaryDirectory() as scratch:
        Path(scratch, "net").write_text(factors + network.read_text())
        Path(scratch, "trips").write_text(trips.read_text())
        idle = min(_run_tap_b(binary, scratch, 0)[1] for _ in range(repeats))
        log, used = min((_run_tap_b(binary, scratch, 10_000) for _ in range(repeats)), key=lambda run: run[1])
    gap, objective, reported = map(float, re.findall(r"gap ([\d.]+), obj ([\d.]+), time ([\d.]+)", log)[-1])
    assert gap <= _GAP
    assert abs(objective / OBJECTIVES[name] - 1) < 1e-8, "tap-b solved another problem"
    return used - idle, reported


def _aequilibrae_seconds(model, gap):
    """Its bi-conjugate Frank-Wolfe on a network whose zones are the first nodes and may be crossed."""
    os.environ["AEQ_SHOW_PROGRESS"] = "FALSE"
    import pandas as pd
    from aequilibrae.matrix import AequilibraeMatrix
    from aequilibrae.paths import Graph, TrafficAssignment, TrafficClass

    network, (cars,) = model.network, model.classes
    zones = np.arange(1, max(cars.origins.max(), cars.destinations.max()) + 2)
    ends = {"link_id": np.arange(network.tail.size) + 1, "a_node": network.tail + 1, "b_node": network.head + 1}
    graph = Graph()
    graph.network = pd.DataFrame(ends | {"direction": 1} | dict(network.attributes))
    graph.prepare_graph(zones)
    graph.set_graph("free_flow_time")
    graph.set_blocked_centroid_flows(False)
    trips = AequilibraeMatrix()
    trips.create_empty(zones=zones.size, matrix_names=["car"], memory_only=True)
    trips.index[:] = zones
    trips.matrix["car"][:] = 0
    trips.matrix["car"][cars.origins, cars.destinations] = cars.trips
    trips.computational_view(["car"])
    assignment = TrafficAssignment()
    assignment.set_classes([TrafficClass("car", graph, trips)])
    assignment.set_vdf("BPR")
    assignment.set_vdf_parameters({"alpha": "b", "beta": "power"})
    assignment.set_capacity_field("capacity")
    assignment.set_time_field("free_flow_time")
    assignment.set_algorithm("bfw")
    assignment.set_cores(1)
    assignment.max_iter, assignment.rgap_target = 10_000, gap
    begun = time.process_time()
    assignment.execute()
    assert assignment.assignment.rgap <= gap
    return time.process_time() - begun


def _against_tap_b(options, name, model):
    points, repeats = (3, 1) if options.quick else (50, 10 if model.costs.link_count < 1000 else 2)
    cold = _seconds_per_point(model, [1.0], repeats=repeats)
    warm = _seconds_per_point(model, np.linspace(0.75, 1.25, points), repeats=repeats if cold < 0.1 else 1)
    works = f"{name}, cold to 1e-10", f"{name}, a point of a warm sweep over {points} demands from 75% to 125%"
    if options.tap_b is None or not options.tap_b.is_file():
        for work, seconds in zip(works, (cold, warm), strict=True):
            yield Row(work, f"{seconds:.3g} s; tap-b skipped: its binary was not given")
        return
    peer, reported = _tap_b_seconds(options.tap_b, options.tntp, name, repeats)
    for work, seconds, target in zip(works, (cold, warm), (1, 3), strict=True):
        measured = f"{seconds:.3g} s; tap-b cold {peer:.3g} s ({reported:.3g} s by its own clock)"
        yield Row(work, measured, peer / seconds, at_least=target)


def _against_aequilibrae(options, model):
    gap = 1e-2 if options.quick else _AEQUILIBRAE_GAP
    work = f"SiouxFalls, cold to {gap:g}"
    if importlib.util.find_spec("aequilibrae") is None:
        return Row(work, "skipped: AequilibraE is not installed")
    with warnings.catch_warnings(action="ignore"):
        own, peer = _seconds_per_point(model, [1.0], gap), _aequilibrae_seconds(model, gap)
    return Row(work, f"{own:.3g} s; AequilibraE {peer:.3g} s", peer / own, at_least=1)


def run(options: Options) -> Iterator[Row]:
    if not options.quick:
        with tempfile.TemporaryDirectory() as cache:
            (first,), (later,) = (_python(_FIRST_SOLVE, NUMBA_CACHE_DIR=cache) for _ in range(2))
        yield Row("compiling the city solver", f"{first:.3g} s once a machine; {later:.2g} s to load it in a process")
    if options.tntp is None:
        yield Row("city networks", "skipped: the folder of TNTP networks was not given")
        return
    for name in ["SiouxFalls"] if options.quick else OBJECTIVES:
        model = plan_of(one_class(options.tntp, name, scale=[1.0, 2.0])).model
        yield from _against_tap_b(options, name, model)
        if name == "SiouxFalls":
            yield _against_aequilibrae(options, model)
    name = "Berlin-Friedrichshain" if options.quick else "Berlin-Center"
    gigabytes, seconds = _python(_TWO_CLASSES, options.tntp, name)
    work = f"{name}, two classes, 4 starts and the whole analysis: peak memory over 2 GB"
    yield Row(work, f"{gigabytes:.2f} GB, {seconds:.0f} s", gigabytes / 2, at_most=1)
