"""Time and memory as links, paths, classes and points each grow tenfold."""

import tracemalloc
from collections.abc import Iterator
from functools import partial

import numpy as np

from benchmarks.harness import Options, Row
from benchmarks.small_networks import layered
from benchmarks.turns import median_times
from mmeq.analysis.analyser import Analyser
from mmeq.analysis.settings import AnalysisSettings
from mmeq.model.starts import StartSettings
from mmeq.solvers.settings import SolverSettings
from mmeq.study.study import Study, plan_of
from reference.models import build


def _corridors(links):
    """Two classes on two routes, each a chain of links."""
    inner = links // 2 - 1
    chains = [[0, *range(first, first + inner), 1] for first in (2, 2 + inner)]
    ends = [pair for chain in chains for pair in zip(chain, chain[1:], strict=False)]  # noqa: RUF007
    classes = {
        "car": ({(0, 1): 10}, "time * (1 + steepness * ((car + bus) / 8)^2)"),
        "bus": ({(0, 1): 4}, "time * (1 + ((0.3*car + bus) / 4)^2)"),
    }
    return build(ends, classes, {"time": np.random.default_rng(0).uniform(1, 2, len(ends))}, swept=("steepness",))


def _city(side, classes):
    load = " + ".join(f"class{k}" for k in range(classes))
    study = Study(
        network={"grid": {"rows": side, "columns": side, "zones": 16}},
        parameters={"steepness": [0.2, 1]},
        classes={
            f"class{k}": {
                "demand": "grid",
                "demand_scale": 10 / side / classes,  # about the same trips, or the streets at the zones would jam
                "cost": f"bpr({load}) + steepness*{k + 1}*length",
            }
            for k in range(classes)
        },
    )
    return plan_of(study).model


def _prepare(model, points, starts):
    """The work to time, and its peak memory in MB."""
    analysis = AnalysisSettings(search=False, monotonicity=False)
    analyser = Analyser(model, StartSettings("random", starts), (SolverSettings(),), analysis)
    parameters = np.linspace(0.2, 1, points)[None]
    tracemalloc.start()
    assert (analyser.run(parameters)["status"] == 0).all()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return partial(analyser.run, parameters), peak / 1e6


def run(options: Options) -> Iterator[Row]:
    few = 50 if options.quick else 1
    _prepare(_city(5, 1), 1, 1)  # compile
    cases = {
        "links 10 -> 100, listed paths": lambda n: (_corridors(10 * n), 2000 // few, 50),
        "paths 24 -> 240, listed": lambda n: (layered(pairs=2 * n), 100 // few, 10),
        "classes 2 -> 20, listed paths": lambda n: (layered(pairs=1, classes=2 * n), 200 // few, 10),
        "points 2,000 -> 20,000, listed paths": lambda n: (_corridors(4), 2000 * n // few, 121),
        "links 360 -> 3,720, generated paths": lambda n: (_city(10 if n == 1 else 31, 1), 2, 1),
        "classes 1 -> 10, generated paths": lambda n: (_city(10, n), 2, 1),
    }
    for name, case in cases.items():
        works, (small, large) = zip(_prepare(*case(1)), _prepare(*case(10)), strict=True)
        before, after = median_times(works, 1 if options.quick else 5)
        measured = f"{before:.3f} s -> {after:.3f} s; {small:.1f} MB -> {large:.1f} MB"
        yield Row(f"{name}: time", measured, after / before, at_most=20 if name.startswith("paths") else None)
