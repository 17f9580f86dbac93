"""The backend of networks whose paths are listed."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mmeq.analysis.backend import Backend, Continuation
from mmeq.analysis.equilibria import Classification, Equilibria, Level, Margin
from mmeq.analysis.listed.continua import on_continuum, polish
from mmeq.analysis.listed.continuation import GAP, correct, path_flows, predict
from mmeq.analysis.listed.margins import least_margin
from mmeq.analysis.listed.stability import linearise
from mmeq.model import Bools, Floats, Flows
from mmeq.model.listed.model import ListedModel
from mmeq.model.listed.problem import ListedProblem
from mmeq.model.listed.unrolled import can_unroll
from mmeq.solvers import SolverSettings, solve
from mmeq.solvers.response import projected_descent

_RELAXATIONS = 6
# How many times longer than a Newton-like solve, roughly.
_SLOWNESS = {"gauss-seidel": 20, "jacobi": 40, "projection": 30, "extragradient": 40, "msa": 20}


class ListedBackend(Backend[ListedProblem]):
    is_batched = True
    continuation = Continuation(gap=GAP, tolerance=1e-6, trials=8, is_exhaustive=True)

    def __init__(self, model: ListedModel) -> None:
        dimensions, classes = model.free_dimensions, len(model.classes)
        self.cases_at_once = 2**21 // max(model.path_count, classes * model.costs.link_count, 8)
        self.solve_effort = 0.5 + 0.12 * dimensions**2
        self.point_effort = 25 * classes**2 * self.solve_effort
        self._has_unrolled_trials = not model.is_extended and can_unroll(model.costs, model.routes, range(classes))
        self.range_pushes, self.pushes_at_once, self.archive_size = int(np.clip(4 * dimensions, 4, 64)), 32, 64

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

    def may_bend(self, problem: ListedProblem, state: Floats) -> Bools:
        return np.logical_not(linearise(problem, state)[0].isolated)

    def pushed(self, problem: ListedProblem, start: Flows, settings: SolverSettings) -> Flows:
        """By relaxation, which moves as traffic does. Newton steps would as soon climb to a saddle."""
        state = start.state
        for _ in range(_RELAXATIONS):
            for k in problem.classes:
                state = projected_descent(problem, k, state)
        return solve(problem, Flows(state), replace(settings, tolerance=1e-9, max_iterations=12)).flows

    def slowness(self, methods: Sequence[SolverSettings]) -> float:
        by_trials = 0.5 if self._has_unrolled_trials else 1
        return float(np.mean([_SLOWNESS.get(each.method, by_trials if each.newton_trials else 20) for each in methods]))

    def state_with(self, problem: ListedProblem, flows: Floats, gap: Floats) -> tuple[Floats, Floats]:
        return correct(problem, path_flows(problem, flows))

    def continued(self, here: ListedProblem, state: Floats, there: ListedProblem) -> tuple[Floats, Floats]:
        return correct(there, predict(here, state, there))
