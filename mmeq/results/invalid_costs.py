"""Says why a start met an invalid cost, by running it again."""

from collections.abc import Mapping

import numpy as np

from mmeq.model.faults import first_fault
from mmeq.results.source import Source
from mmeq.solvers import Status, solve
from mmeq.wording import named_values

_MOST_STARTS = 8


def invalid_cost_cause(source: Source, place: Mapping[str, float], start: int) -> str | None:
    """`place` has the parameters that the source still sweeps. None if the fault does not come again."""
    plan = source.plan()
    model = plan.model
    values = {name: place[name] if name in place else float(source.read(name, {}).item()) for name in plan.space.coords}
    parameters = np.array([values[name] for name in model.definition.swept], dtype=float)
    where = f" (at {named_values(values)})" if values else ""
    for k, user_class in enumerate(model.classes):
        if not np.isfinite(model.demand(k, parameters[:, None])).all():
            return f"classes.{user_class.name}.demand is negative or not finite{where}"
    problem = model.problem(parameters[:, None])
    others = range(min(model.count_starts(plan.starts), _MOST_STARTS))  # a selection numbers its starts anew
    with np.errstate(all="ignore"):
        for number in dict.fromkeys([start, *others]):
            for settings in plan.methods:
                end = solve(problem, problem.starts(plan.starts, np.array([number])), settings)
                flows = problem.link_flows(end.state)[..., 0]
                is_invalid = end.status[0] == Status.INVALID_COST and np.isfinite(flows).all()
                if is_invalid and (fault := first_fault(model.definition, model.costs, flows, parameters)):
                    return fault + where
    return None
