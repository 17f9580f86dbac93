"""The problem of a network whose paths are all listed: path flows, with Newton steps on them."""

import numpy as np

from mmeq.model.arrays import Floats
from mmeq.model.listed.logit_homotopy import follow_logit
from mmeq.model.listed.newton_step import newton_step
from mmeq.model.listed.path_flows import PathFlowProblem
from mmeq.model.listed.unrolled import unrolled
from mmeq.model.listed.unrolled_trials import UnrolledProblem
from mmeq.model.problem import Evaluation, NewtonStep, Problem


class ListedProblem(PathFlowProblem):
    has_newton_steps = True

    def newton_trial(self, at: Evaluation, classes: tuple[int, ...], kind: NewtonStep) -> Floats:
        return newton_step(self, at, classes, kind)

    def for_newton_trials(self, classes: tuple[int, ...]) -> Problem:
        if self.extra is not None or self.model.is_extended:
            return self
        equations = unrolled(self.model.costs, self.routes, classes)
        return UnrolledProblem.of(self, equations) if equations else self

    def homotopy_trial(self, state: Floats, classes: tuple[int, ...], spread: float) -> Floats:
        prior = state / (self.row_demand + 1e-300) + spread * np.random.default_rng(0).random((len(state), 1))
        return follow_logit(self, classes, state, prior, np.zeros(self.cases, dtype=bool))
