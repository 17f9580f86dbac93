"""The methods against one another: the measurements on which `auto` rests."""

from collections.abc import Iterator

import numpy as np

from benchmarks.harness import Options, Row, best_time
from benchmarks.small_networks import layered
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
        starts, rates = problem.starts(StartSettings("random"), np.arange(problem.cases)), {}
        for method in dict.fromkeys(["auto", *METHODS]):
            ends = []

            def work(method=method, problem=problem, starts=starts, ends=ends):
                ends.append(solve(problem, starts, SolverSettings(method, max_iterations=5 if options.quick else 200)))

            seconds = best_time(work, 1)
            seconds = best_time(work) if seconds < 0.3 else seconds
            converged = (ends[0].status == 0).sum()
            rates[method] = converged / seconds
            measured = f"{converged / problem.cases:.1%} converged, {rates[method]:,.0f} of them a second"
            yield Row(f"{name}: {method} / auto", measured, rates[method] / rates["auto"] if rates["auto"] else None)
