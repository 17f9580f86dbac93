"""The algebra of networks whose paths are listed."""

from typing import cast

import numpy as np

from mmeq.analysis.algebra import Algebra, Classification, Equilibria, Level, Margin
from mmeq.analysis.continua import walk
from mmeq.analysis.listed.continua import on_continuum, polish
from mmeq.analysis.listed.margins import least_margin
from mmeq.analysis.listed.stability import linearise
from mmeq.model.arrays import Bools, Floats
from mmeq.model.listed.problem import ListedProblem
from mmeq.model.model import Model
from mmeq.model.problem import Problem
from mmeq.model.starts import free_dimensions


class ListedAlgebra(Algebra):
    def __init__(self, model: Model) -> None:
        rows = sum(paths.pair.size for paths in model.paths or ())
        dimensions, classes = free_dimensions(model), len(model.classes)
        self.lanes_at_once = 2**21 // max(rows, classes * model.costs.link_count, 8)
        self.solve_effort = 0.5 + 0.12 * dimensions**2
        self.point_effort = 25 * classes**2 * self.solve_effort

    def polish(self, problem: Problem, state: Floats, gap: Floats) -> tuple[Floats, Floats]:
        return polish(cast(ListedProblem, problem), state, gap)

    def classify(self, problem: Problem, state: Floats) -> Classification:
        listed = cast(ListedProblem, problem)
        found = linearise(listed, state)
        isolated = found.regular.copy()
        if (lanes := np.flatnonzero(~isolated)).size:
            isolated[lanes] = ~on_continuum(listed.take(lanes), state[:, lanes], found.tied[:, lanes])
        return Classification(found.stability, isolated, found.index)

    def margin(self, problem: Problem, level: Level, equilibria: Equilibria) -> Margin:
        return least_margin(cast(ListedProblem, problem), level, equilibria)

    def joined(self, problem: Problem, start: Floats, end: Floats) -> Bools:
        listed = cast(ListedProblem, problem)
        joined = ~linearise(listed, start).regular & ~linearise(listed, end).regular
        lanes = np.flatnonzero(joined)
        joined[lanes] = walk(polish, listed.take(lanes), start[:, lanes], end[:, lanes])
        return joined
