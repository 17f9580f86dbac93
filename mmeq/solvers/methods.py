"""The one entry to all methods."""

from collections.abc import Callable
from typing import cast

from mmeq.errors import InputError
from mmeq.model import Flows, Model, Problem
from mmeq.model.tally import counting
from mmeq.solvers.auto import auto
from mmeq.solvers.descent import descent
from mmeq.solvers.diagonalisation import gauss_seidel, jacobi
from mmeq.solvers.extragradient import extragradient
from mmeq.solvers.loop import iterate
from mmeq.solvers.msa import msa
from mmeq.solvers.newton import newton
from mmeq.solvers.projection import projection
from mmeq.solvers.run import Stage
from mmeq.solvers.settings import SolverSettings
from mmeq.solvers.solution import Solution

METHODS: dict[str, Callable[[SolverSettings], list[Stage]]] = {
    "mixed-descent": descent,
    "decomposed-descent": descent,
    "gauss-seidel": gauss_seidel,
    "jacobi": jacobi,
    "projection": projection,
    "extragradient": extragradient,
    "msa": msa,
    "newton": newton,
    "auto": auto,
}


def solve(
    problem: Problem,
    start: Flows,
    settings: SolverSettings,
    history: bool = False,
    classes: tuple[int, ...] | None = None,
) -> Solution:
    """Run a method from `start` in every case. With `classes`, only those move (descent methods and auto)."""
    classes = classes or settings.order or problem.classes
    problem = problem.with_paths(start.paths)
    stages = [stage for stage in METHODS[settings.method](settings) if stage.applies(problem, classes)]
    solution = iterate(stages, problem, start.state, classes, settings, history=history)
    solution.paths = problem.paths
    return solution


def solve_counting(problem: Problem, start: Flows, settings: SolverSettings) -> Solution:
    """`solve`, with the evaluations of the costs that each case takes."""
    with counting(problem.parameters) as tally:
        solution = solve(cast(Model, problem.model).problem(tally.parameters), start, settings)
    solution.cost_evaluations = tally.counts
    return solution


def check_method(model: Model, method: str, key: str = "method") -> None:
    """Refuse a method that cannot apply to this network."""
    if method == "newton" and not model.has_newton_steps:
        usable = ", ".join(name for name in METHODS if name != method)
        raise InputError(f'solver.{key}: "{method}" needs listed paths, and this network generates them; use {usable}')
