"""The backend of listed paths with elastic demand, mode choice or logit routing: the same, on the extended network."""

from dataclasses import replace

import numpy as np

from mmeq.analysis.equilibria import Classification, Equilibria, Level, Margin
from mmeq.analysis.listed.backend import ListedBackend
from mmeq.analysis.listed.continuation import correct
from mmeq.model import Bools, Floats
from mmeq.model.listed.choices import ChoiceProblem, ListedChoiceModel
from mmeq.model.listed.model import ListedModel
from mmeq.model.listed.problem import ListedProblem

_SLOWER = 6  # roughly, than fixed demand with as many free dimensions


class ListedChoiceBackend(ListedBackend):
    def __init__(self, model: ListedChoiceModel) -> None:
        super().__init__(model)
        self._extension = model.extension
        self.cases_at_once = min(self.cases_at_once, 2**21 // (len(model.groups) * model.extension.link_count))
        self.solve_effort, self.point_effort = _SLOWER * self.solve_effort, _SLOWER * self.point_effort

    def classify(self, problem: ListedProblem, state: Floats) -> Classification:
        return super().classify(problem.extended, state)

    def margin(self, problem: ListedProblem, level: Level, equilibria: Equilibria) -> Margin:
        found = super().margin(problem.extended, level, equilibria)
        return replace(found, witness=np.stack(self._extension.by_class(found.witness)))

    def may_bend(self, problem: ListedProblem, state: Floats) -> Bools:
        return super().may_bend(problem.extended, state)

    def state_with(self, problem: ListedProblem, flows: Floats, gap: Floats) -> tuple[Floats, Floats]:
        assert isinstance(problem, ChoiceProblem)
        if not problem.cases:
            return np.zeros((problem.rows[-1].stop, 0)), np.zeros(0)
        return correct(problem, problem.state_with(np.moveaxis(flows, 0, -1)))


def listed_backend(model: ListedModel) -> ListedBackend:
    return ListedChoiceBackend(model) if isinstance(model, ListedChoiceModel) else ListedBackend(model)
