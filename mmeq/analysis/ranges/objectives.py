"""The ends of the ranges that a study asks for, each as an objective to be minimised."""

import numpy as np

from mmeq.model import Floats, Formulation, Ints, Problem
from mmeq.model.measure_formulas import ExtendedMeasures


class Objectives:
    """Objective 2 i is quantity i, and 2 i + 1 its negative. The measures that vary come first, and then the flows."""

    def __init__(self, model: Formulation, links: tuple[int, ...]) -> None:
        self._measures = model.measures
        self.measures = np.zeros(0, dtype=int) if model.measures is None else np.flatnonzero(model.measures.varies)
        chosen = np.isin(np.arange(model.costs.link_count), links)
        self.user_class, self.link = np.nonzero([chosen & user_class.allowed for user_class in model.classes])
        self.of_measures = np.arange(2 * self.measures.size)
        # Those that the search pushes for. Of an optimisation, only the objective and the constraints are worth it.
        first = len(model.measures.base.names) if isinstance(model.measures, ExtendedMeasures) else 0
        self.pushed = self.of_measures[np.repeat(self.measures >= first, 2)]
        self.of_flows = self.of_measures.size + np.arange(2 * self.link.size)
        self.count = self.of_measures.size + self.of_flows.size

    def values(self, problem: Problem, state: Floats) -> Floats:
        """(objective, case)."""
        flows = problem.link_flows(state)
        quantities = flows[self.user_class, self.link]
        if self._measures is not None:
            quantities = np.vstack(
                [self._measures.totals(flows, problem.measure_inputs(state))[self.measures], quantities]
            )
        return np.stack([quantities, -quantities], axis=1).reshape(self.count, -1)

    def gradient(self, problem: Problem, state: Floats, objective: Ints) -> Floats:
        """(class, link, case), for an objective in each case."""
        flows, quantity, sign = problem.link_flows(state), objective // 2, 1.0 - 2 * (objective % 2)
        gradient, is_flow = np.zeros(flows.shape), quantity >= self.measures.size
        if self._measures is not None and not is_flow.all():
            weights, cases = np.zeros((len(self._measures.names), 1, objective.size)), np.flatnonzero(~is_flow)
            weights[self.measures[quantity[cases]], 0, cases] = sign[cases]
            gradient = self._measures.gradient(weights, flows, problem.measure_inputs(state))
        own = quantity[is_flow] - self.measures.size
        gradient[self.user_class[own], self.link[own], np.flatnonzero(is_flow)] = sign[is_flow]
        return gradient
