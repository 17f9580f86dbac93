"""Choices that steer the traffic towards the flows that would be best if they could be dictated.

A descent cannot see that an empty path ought to be used, since no small change of the choices puts flow on it. This
gives it places to start from at which such paths are in use.
"""

import numpy as np

from mmeq.analysis.sensitivity.partials import LinkPartials
from mmeq.model import Floats, Problem
from mmeq.workflows.optimise.box import Box
from mmeq.workflows.optimise.judge import Judge

_FRANK_WOLFE_STEPS = 40
_SUBGRADIENT_STEPS = (30, 100, 300)  # after each of these, the best so far is a start


@np.errstate(all="ignore")
def steering_places(judge: Judge, flows: Floats, parameters: Floats) -> list[Floats]:
    """From an equilibrium's (class, link) flows and its (parameter,) values, of which the choices are the last."""
    model, box = judge.analyser.model, judge.box
    problem = model.problem(parameters[:, None])
    state, _ = judge.analyser.backend.state_with(problem, flows[None], np.zeros(1))
    routed, _ = problem.at_fixed_trips(state)
    loader = _Loader(routed, problem.trips_by_pair(flows[..., None]))
    wanted = _dictated(judge, loader, flows[..., None], problem.measure_inputs(state))
    return [] if wanted is None else _nearest_equilibrium(box, loader, wanted, parameters.copy())


class _Loader:
    def __init__(self, routed: Problem, trips: list[Floats]) -> None:
        self._routed, self._trips, self.costs = routed, trips, routed.model.costs

    def __call__(self, costs: Floats) -> Floats:
        """All trips on the cheapest paths. Arrays are (class, link, 1)."""
        costs = np.nan_to_num(costs[..., 0], posinf=1e100).clip(0)
        return np.stack([self._routed.cheapest_paths(k, costs[k]) @ trips for k, trips in enumerate(self._trips)])


def _dictated(judge: Judge, load: _Loader, flows: Floats, inputs: Floats) -> Floats | None:
    """By Frank and Wolfe's method on the objective. None if that gains nothing."""
    measures, start, steps = judge.analyser.model.measures, flows, np.append(0, np.geomspace(1e-3, 1, 31))
    assert measures is not None
    weights = np.eye(len(measures.names))[-judge.criteria][:, None, None]
    for _ in range(_FRANK_WOLFE_STEPS):
        tried = flows + steps * (load(measures.gradient(weights, flows, inputs)) - flows)
        if not (best := measures.totals(tried, np.repeat(inputs, steps.size, axis=1))[-judge.criteria].argmin()):
            break
        flows = tried[..., [best]]
    return None if flows is start else flows


def _nearest_equilibrium(box: Box, load: _Loader, flows: Floats, parameters: Floats) -> list[Floats]:
    """Lowers the gap of these flows by the choices, with Polyak's subgradient steps."""
    partials, chosen = LinkPartials(load.costs), slice(-len(box.choices), None)
    place, found = box.places(parameters[None, chosen])[0], []
    best, least = place, np.inf
    for step in range(1, _SUBGRADIENT_STEPS[-1] + 1):
        costs = load.costs.values("cost", flows, parameters[:, None])
        excess = flows - load(costs)
        if (gap := float((excess * costs).sum())) < least:
            best, least = place, gap
        slope = (excess * partials.by_parameters(flows, parameters[:, None])).sum(axis=(0, 1))[chosen]
        slope *= box.stretch(parameters[None, chosen])[0]
        slope = np.where(box.is_continuous & np.where(slope > 0, place > 0, place < 1), slope, 0.0)
        if step in _SUBGRADIENT_STEPS:
            found.append(best)
        if not 0 < slope @ slope < np.inf or not gap > 0:
            return [*found, best]
        place = (place - (gap * slope / (slope @ slope)).clip(-0.25, 0.25)).clip(0, 1)
        parameters[chosen] = box.values(place[None])[0]
    return found
