"""The one entry to all methods."""

from collections.abc import Callable

from mmeq.model.arrays import Floats
from mmeq.model.problem import Problem
from mmeq.solvers.auto import auto
from mmeq.solvers.descent import descent
from mmeq.solvers.diagonalisation import gauss_seidel, jacobi
from mmeq.solvers.extragradient import extragradient
from mmeq.solvers.loop import iterate
from mmeq.solvers.msa import msa
from mmeq.solvers.newton import newton
from mmeq.solvers.projection import projection
from mmeq.solvers.run import Stage
from mmeq.solvers.settings import Method, SolverSettings
from mmeq.solvers.solution import Solution

_STAGES: dict[Method, Callable[[SolverSettings], list[Stage]]] = {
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
    state: Floats,
    settings: SolverSettings,
    history: bool = False,
    classes: tuple[int, ...] | None = None,
) -> Solution:
    """Run a method from `state` in every lane. With `classes`, only those move (descent methods and auto)."""
    classes = classes or settings.order or problem.classes
    return iterate(_STAGES[settings.method](settings), problem, state, classes, settings, history=history)
