"""City networks against tap-b and AequilibraE: the whole command and the solver alone, in CPU time on one thread."""

import importlib.util
import os
import re
import tempfile
import warnings
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.city_peers import aequilibrae_seconds, tap_b, tap_b_answer
from benchmarks.commands import THIS_CHECKOUT, Usage, in_turns, python
from benchmarks.harness import Options, Row, best_time
from mmeq.model.starts import StartSettings
from mmeq.solvers.methods import solve
from mmeq.solvers.settings import SolverSettings
from mmeq.study.study import plan_of
from reference.networks import relative_gap
from reference.published import CHICAGO_FACTORS, files, one_class

_GAP = 1e-10
_AEQUILIBRAE_GAP = 1e-6
_TURNS = {"SiouxFalls": 5, "Anaheim": 5, "Barcelona": 5, "Winnipeg": 5, "Chicago-Sketch": 5, "Berlin-Center": 1}
_TO_BE_AHEAD_ON = ("Winnipeg", "Chicago-Sketch", "Berlin-Center")
_JAMMED, _PATIENCE = "Terrassa-Asymmetric", 40  # seconds for tap-b
_LARGE, _FIRST_ITERATIONS = "Austin", 3  # tap-b's memory only grows after these
_STUDY = """
network.links = '{}'
classes.car = {{ demand = '{}', cost = "bpr(car){}" }}
starts.num = 1
analysis = {{ monotonicity = false, search = false }}
"""


def _command(folder, name, checkout=THIS_CHECKOUT, **environment) -> Usage:
    """`mmeq solve` from one start. It also polishes the answer to 1e-14, and classifies it."""
    extra = " + {}*toll + {}*length".format(*CHICAGO_FACTORS) if name == "Chicago-Sketch" else ""
    with tempfile.TemporaryDirectory() as scratch:
        (study := Path(scratch, "city.toml")).write_text(_STUDY.format(*files(folder.resolve(), name), extra))
        run = python("-m", "mmeq", "solve", study, checkout=checkout, **environment)
    assert "One equilibrium was found" in run.output, run.output
    return run


def _check_agreement(own: Usage, peer: Usage, tolerance: float) -> None:
    total = float(re.search(r"car: total cost +(\S+)", own.output)[1])
    assert abs(total / tap_b_answer(peer)[1] - 1) < tolerance, "tap-b solved another problem"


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


def _checked_model(folder, name):
    """Solving it once also loads the compiled code, and lets scipy check the answer."""
    model = plan_of(one_class(folder, name, scale=[1.0, 2.0])).model
    problem, state = _sweep(model, [0.99, 1.0])
    costs = problem.link_costs(state)[0, :, 0]
    assert relative_gap(model.network, model.classes[0], state[:, 0], costs) <= 1.01 * _GAP
    return model


def _solver(model, scales=(1.0,), gap=_GAP) -> Usage:
    """For each point, without files or imports."""
    return Usage(np.nan, best_time(lambda: _sweep(model, scales, gap), 1) / len(scales), np.nan, "")


def _race(options, name):
    model, peer = _checked_model(options.tntp, name), partial(tap_b, options.tap_b, options.tntp, name, _GAP)
    contestants = [partial(_command, options.tntp, name), partial(_solver, model)]
    contestants[0]()
    if options.tap_b:
        contestants += [peer, partial(peer, iterations=0)]  # the second only reads, sets up and writes
    whole, cold, *peers = in_turns(contestants, 1 if options.quick else _TURNS[name])
    if not peers:
        yield Row(name, f"whole command {whole.cpu:.3g} s, solver alone {cold.cpu:.3g} s; tap-b was not given")
        return
    assert tap_b_answer(peers[0])[0] <= _GAP
    _check_agreement(whole, peers[0], 1e-6)
    all_of_it, solving, target = peers[0].cpu, peers[0].cpu - peers[1].cpu, 1 if name in _TO_BE_AHEAD_ON else None
    yield Row(f"{name}, whole command", f"{whole.cpu:.3g} s; tap-b {all_of_it:.3g} s", all_of_it / whole.cpu, target)
    yield Row(f"{name}, solver alone", f"{cold.cpu:.3g} s; tap-b {solving:.3g} s", solving / cold.cpu, at_least=1)
    points = 3 if options.quick else 50
    warm = _solver(model, np.linspace(0.75, 1.25, points)).cpu
    yield Row(f"{name}, a point of a warm sweep over {points} demands", f"{warm:.3g} s", solving / warm, at_least=3)


def _jam(options):
    model = _checked_model(options.tntp, _JAMMED)
    contestants = [partial(_command, options.tntp, _JAMMED), partial(_solver, model)]
    contestants[0]()
    peer = tap_b(options.tap_b, options.tntp, _JAMMED, _GAP, seconds=_PATIENCE)
    whole, cold = in_turns(contestants, 3)
    _check_agreement(whole, peer, 1e-3)
    measured = f"{whole.cpu:.3g} s, solver alone {cold.cpu:.3g} s"
    measured += f"; tap-b is at {tap_b_answer(peer)[0]:.1e} after {peer.cpu:.0f} s"
    return Row(f"{_JAMMED}, whole command", measured, peer.cpu / whole.cpu, at_least=3)


def _memory(options):
    empty, own = (_command(options.tntp, name) for name in ("SiouxFalls", _LARGE))
    peer = tap_b(options.tap_b, options.tntp, _LARGE, _GAP, iterations=_FIRST_ITERATIONS).megabytes
    measured = f"{own.megabytes:.0f} MB in {own.cpu:.0f} s, less {empty.megabytes:.0f} MB; tap-b {peer:.0f} MB"
    return Row(
        f"{_LARGE}, peak memory beyond Sioux Falls's", measured, (own.megabytes - empty.megabytes) / peer, at_most=2
    )


def _fixed_cost(options):
    contestants = [partial(_command, options.tntp, "SiouxFalls", own) for own in (THIS_CHECKOUT, options.release)]
    in_turns(contestants, 1)
    own, before = in_turns(contestants, 1 if options.quick else 11)
    measured = f"{own.cpu:.3g} s; the release {before.cpu:.3g} s"
    return Row("the fixed cost: the whole command on SiouxFalls", measured, own.cpu / before.cpu, at_most=0.5)


def _compiling(options):
    with tempfile.TemporaryDirectory() as cache:
        first, later = (_command(options.tntp, "SiouxFalls", NUMBA_CACHE_DIR=cache).cpu for _ in range(2))
    return Row("compiling the city solver", f"{first - later:.3g} s once a machine")


def _against_aequilibrae(options):
    gap = 1e-2 if options.quick else _AEQUILIBRAE_GAP
    work = f"SiouxFalls, solver alone to {gap:g}"
    if importlib.util.find_spec("aequilibrae") is None:
        return Row(work, "skipped: AequilibraE is not installed")
    model = _checked_model(options.tntp, "SiouxFalls")
    with warnings.catch_warnings(action="ignore"):
        own, peer = _solver(model, gap=gap).cpu, aequilibrae_seconds(model, gap)
    return Row(work, f"{own:.3g} s; AequilibraE {peer:.3g} s", peer / own, at_least=1)


def run(options: Options) -> Iterator[Row]:
    if options.tntp is None:
        yield Row("city networks", "skipped: the folder of TNTP networks was not given")
        return
    os.environ["MMEQ_THREADS"] = "1"
    for name in ["SiouxFalls"] if options.quick else _TURNS:
        yield from _race(options, name) if (options.tntp / name).is_dir() else [Row(name, "skipped: not in the folder")]
    yield _against_aequilibrae(options)
    yield _fixed_cost(options) if options.release else Row("the fixed cost", "skipped: no release was given")
    if not options.quick:
        yield _compiling(options)
        for name, row in ((_JAMMED, _jam), (_LARGE, _memory)):
            is_given = options.tap_b and (options.tntp / name).is_dir()
            yield row(options) if is_given else Row(name, "skipped: it needs tap-b, and that network in the folder")
