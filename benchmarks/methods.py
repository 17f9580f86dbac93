"""The methods against one another: the measurements on which `auto` rests."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from benchmarks.harness import Options, Row
from benchmarks.small_networks import layered
from benchmarks.turns import median_times
from mmeq.model.starts import StartSettings
from mmeq.solvers import METHODS, SolverSettings
from mmeq.solvers.methods import solve
from reference.models import equations_3, section_4


def run(options: Options) -> Iterator[Row]:
    random, many = np.random.default_rng(0), 64 if options.quick else 16_384
    problems = {
        "section 4 family": section_4(("p", "on_car")).problem(random.uniform([[1], [0.5]], [[2], [1.5]], (2, many))),
        "family around (3)": equations_3(("a12", "a21")).problem(random.uniform(0, [[8], [4]], (2, many))),
        "3 classes, 40 paths each": layered().problem(random.uniform(0.2, 1, (1, many // 64))),
    }
    for name, problem in problems.items():
        starts = problem.starts(StartSettings("random"), np.arange(problem.cases))
        methods, most = list(dict.fromkeys(["auto", *METHODS])), 5 if options.quick else 200
        works = [partial(solve, problem, starts, SolverSettings(method, max_iterations=most)) for method in methods]
        converged = np.array([(work().status == 0).sum() for work in works])
        rates = converged / median_times(works, 1 if options.quick else 3)
        for method, count, rate in zip(methods, converged, rates, strict=True):
            measured = f"{count / problem.cases:.1%} converged, {rate:,.0f} of them a second"
            yield Row(f"{name}: {method} / auto", measured, rate / rates[0] if rates[0] else None)
