"""The backend of networks whose paths are listed."""

from collections.abc import Sequence

import numpy as np

from mmeq.analysis.backend import Backend, Continuation
from mmeq.analysis.continua import walk
from mmeq.analysis.equilibria import Classification, Equilibria, Level, Margin
from mmeq.analysis.listed.continua import on_continuum, polish
from mmeq.analysis.listed.continuation import GAP, correct, path_flows, predict
from mmeq.analysis.listed.margins import least_margin
from mmeq.analysis.listed.stability import linearise
from mmeq.model import Bools, Floats
from mmeq.model.listed.model import ListedModel
from mmeq.model.listed.problem import ListedProblem
from mmeq.solvers import SolverSettings

# How many times longer than a Newton-like solve, roughly.
_SLOWNESS = {"gauss-seidel": 20, "jacobi": 40, "projection": 30, "extragradient": 40, "msa": 20}


class ListedBackend(Backend[ListedProblem]):
    continuation = Continuation(gap=GAP, tolerance=1e-6, trials=8, is_exhaustive=True)

    def __init__(self, model: ListedModel) -> None:
        dimensions, classes = model.free_dimensions, len(model.classes)
        self.cases_at_once = 2**21 // max(model.path_count, classes * model.costs.link_count, 8)
        self.solve_effort = 0.5 + 0.12 * dimensions**2
        self.point_effort = 25 * classes**2 * self.solve_effort

    def polish(self, problem: ListedProblem, state: Floats, gap: Floats) -> tuple[Floats, Floats]:
        return polish(problem, state, gap)

    def classify(self, problem: ListedProblem, state: Floats) -> Classification:
        found, tied = linearise(problem, state)
        isolated = found.isolated
        if (cases := np.flatnonzero(~isolated)).size:
            isolated[cases] = ~on_continuum(problem.take(cases), state[:, cases], tied[:, cases])
        return Classification(found.stability, isolated, found.index)

    def margin(self, problem: ListedProblem, level: Level, equilibria: Equilibria) -> Margin:
        return least_margin(problem, level, equilibria)

    def joined(self, problem: ListedProblem, start: Floats, end: Floats) -> Bools:
        joined = ~linearise(problem, start)[0].isolated & ~linearise(problem, end)[0].isolated
        cases = np.flatnonzero(joined)
        joined[cases] = walk(polish, problem.take(cases), start[:, cases], end[:, cases])
        return joined

    def slowness(self, methods: Sequence[SolverSettings]) -> float:
        return float(np.mean([_SLOWNESS.get(each.method, 1 if each.newton_trials else 20) for each in methods]))

    def state_with(self, problem: ListedProblem, flows: Floats, gap: Floats) -> tuple[Floats, Floats]:
        return correct(problem, path_flows(problem, flows))

    def continued(self, here: ListedProblem, state: Floats, there: ListedProblem) -> tuple[Floats, Floats]:
        return correct(there, predict(here, state, there))
