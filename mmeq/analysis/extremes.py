"""The least and greatest flows, total costs and measures over the equilibria and members of continua that were met."""

import numpy as np

from mmeq.analysis.distinct import first_of_each
from mmeq.analysis.equilibria import Equilibria
from mmeq.errors import InputError
from mmeq.model import Arrays, Floats, Ints, Problem
from mmeq.model.faults import first_fault

_ENDS = {"min": (1.0, np.fmin), "max": (-1.0, np.fmax)}


class Extremes:
    """`bounds` holds variables of the dataset, with the points first."""

    def __init__(self, problem: Problem) -> None:
        self._problem, self._measures = problem, problem.model.measures
        flows = (problem.model.costs.class_count, problem.model.costs.link_count)
        shapes = {"flow_{}": flows, "total_cost_{}": flows[:1], "system_cost_{}": ()}
        if self._measures is not None:
            count = len(self._measures.names)
            shapes |= {"measure_{}": (count,), "measure_{}_flow": (count, *flows)}
        self.bounds = {
            name.format(end): np.full((problem.cases, *shape), np.nan)
            for name, shape in shapes.items()
            for end in _ENDS
        }

    def include(self, equilibria: Equilibria) -> None:
        if not equilibria.point.size:
            return
        problem = self._problem.take(equilibria.point)
        flows = problem.link_flows(equilibria.state)
        totals = (flows * problem.paid_costs(equilibria.state)).sum(axis=1)
        firsts, _ = first_of_each(equilibria.point)
        points = equilibria.point[firsts]
        for name, values in (("flow", flows), ("total_cost", totals), ("system_cost", totals.sum(axis=0))):
            for end, (_, extreme) in _ENDS.items():
                bound = self.bounds[f"{name}_{end}"]
                bound[points] = extreme(bound[points], np.moveaxis(extreme.reduceat(values, firsts, axis=-1), -1, 0))
        if self._measures is not None:
            values = measure_values(problem, equilibria.state)
            for end, (sign, _) in _ENDS.items():
                best = np.stack([np.lexsort((sign * own, equilibria.point))[firsts] for own in values], axis=1)
                self._keep_better(end, points, values[np.arange(len(values)), best], np.moveaxis(flows, -1, 0)[best])

    def merge(self, bounds: Arrays) -> None:
        for end, (_, extreme) in _ENDS.items():
            for name in (f"flow_{end}", f"total_cost_{end}", f"system_cost_{end}"):
                extreme(self.bounds[name], bounds[name], out=self.bounds[name])
            if self._measures is not None:
                points = np.arange(self._problem.cases)
                self._keep_better(end, points, bounds[f"measure_{end}"], bounds[f"measure_{end}_flow"])

    def _keep_better(self, end: str, points: Ints, values: Floats, flows: Floats) -> None:
        bound, sign = self.bounds[f"measure_{end}"], _ENDS[end][0]
        row, measure = np.nonzero(~np.isnan(values) & ~(sign * bound[points] <= sign * values))
        bound[points[row], measure] = values[row, measure]
        self.bounds[f"measure_{end}_flow"][points[row], measure] = flows[row, measure]


def measure_values(problem: Problem, state: Floats) -> Floats:
    """(measure, case), at equilibria. A value that is not finite is a mistake in the study."""
    model, flows, inputs = problem.model, problem.link_flows(state), problem.measure_inputs(state)
    assert model.measures is not None
    values = model.measures.totals(flows, inputs)
    for measure, case in np.argwhere(~np.isfinite(values))[:1]:
        parameters = problem.parameters[:, case]
        fault = first_fault(model.definition, model.measures, flows[..., case], inputs[:, case], negative=False)
        point = ", ".join(f"{name} = {value:g}" for name, value in zip(model.definition.swept, parameters, strict=True))
        fault = fault or f"{model.measures.places[measure]} is too large to sum"
        raise InputError(f"{fault} (at an equilibrium{point and f' with {point}'})")
    return values
