"""Curves and fields at one parameter point of a network with listed paths: what the pictures draw."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np

from mmeq.analysis.equilibria import Order
from mmeq.analysis.listed.choices import listed_backend
from mmeq.analysis.listed.level_operator import respond
from mmeq.model import Floats, Ints, Model
from mmeq.model.listed.model import require_listed
from mmeq.model.listed.problem import ListedProblem
from mmeq.model.listed.starts import shares_from_cube

_INSIDE = 1e-3  # of a line: how far from its ends a logarithm is drawn
_NONE = np.zeros((0, 0, 0))
_NUDGE = 1e-6  # of the demand: the step that stands for an infinitesimal one


def repeated(model: Model, parameters: Floats, cases: int) -> ListedProblem:
    """The problem of one point, (swept parameter, 1), in each of some cases."""
    return require_listed(model, "this picture").problem(parameters).take(np.zeros(cases, dtype=int))


def _moves(model: Model, g: int, what: str) -> Floats:
    """(move, link) for a group, whose links are the real ones once for each of its classes."""
    return require_listed(model, what).routes[g].moves[:, : len(model.groups[g].classes) * model.costs.link_count]


def class_and_link(model: Model, g: int, link: int) -> tuple[int, int]:
    """What one of a group's links stands for."""
    return model.groups[g].classes[link // model.costs.link_count], link % model.costs.link_count


def chart(model: Model) -> list[tuple[int, int]] | None:
    """One or two (class, link) whose flows fix all others; None if the feasible set is no line or plane."""
    if not 1 <= model.free_dimensions <= 2:
        return None
    axes = []
    for g in range(len(model.groups)):
        moves, links = _moves(model, g, "a chart"), list[int]()
        for link in np.argsort(np.count_nonzero(moves, axis=0), kind="stable").tolist():
            if moves.size and np.linalg.matrix_rank(moves[:, [*links, link]]) > len(links):
                links.append(link)
        axes += [class_and_link(model, g, link) for link in links]
    return axes if len(axes) == model.free_dimensions else None


def state_in_cube(problem: ListedProblem, cube: Floats) -> Floats:
    """The flows of grid starts at points (free dimension, case) of the unit cube."""
    return shares_from_cube(problem.routes, cube) * problem.row_demand


def drift(problem: ListedProblem, state: Floats) -> Floats:
    """The rate of change of the link flows, (class, link, case), under the projection dynamics dx/dt = proj(-t(x))."""
    rates = []
    with np.errstate(all="ignore"):
        for k, costs in problem.evaluate(state, problem.classes).costs.items():
            flows = state[problem.rows[k]]
            step = _NUDGE * (problem.extended.total_demand[k] + 1e-100) / (costs.max(axis=0) + 1e-100)
            rates.append((problem.routes[k].project(flows - step * costs, problem.demand[k]) - flows) / step)
    is_unbounded = problem.model.is_extended & (state == 0).any(axis=0)  # as the logarithm of an empty choice is
    return np.where(is_unbounded, np.nan, problem.link_flows(np.concatenate(rates)))


def route_differences(problem: ListedProblem, k: int, state: Floats) -> list[Floats]:
    """For any two routes or other choices of group k between the same places, the difference of their costs."""
    with np.errstate(all="ignore"):
        costs = problem.row_costs(k, state)
    pair = problem.routes[k].pair_of_path
    return [costs[a] - costs[b] for a, b in combinations(range(pair.size), 2) if pair[a] == pair[b]]


def optional_links(model: Model, k: int) -> Ints:
    """The links on which the flow of group k is not fixed by its demand."""
    return np.flatnonzero(_moves(model, k, "the nested operator").any(axis=0))


@dataclass(frozen=True)
class NestedCurves:
    """The outermost class along a line, with the inner classes at equilibrium. Costs are NaN where they were not."""

    flow: Floats  # (link, sample)
    cost: Floats  # (link, sample)
    operator: Floats  # (sample,): the costs along the line, per unit of flow moved onto the link
    at_equilibria: Floats  # the same at each of these


def nested_curves(
    model: Model, parameters: Floats, order: Order, link: int, samples: int, equilibria: Floats = _NONE
) -> NestedCurves:
    """Move the outermost class from its cheapest routes that avoid a link to its cheapest routes that use it.

    On two parallel links the operator is t_1(x*(x), x) - t_2(x*(x), x), that of Wynter (2001), definition 3.7. On a
    larger network it is that operator along one line, and must rise there if the costs are nested monotone.
    `equilibria` are (equilibrium, class, link) flows.
    """
    outer = order[-1]
    problem = repeated(model, parameters, samples).extended
    routes, rows = problem.routes[outer], problem.rows[outer]
    state = state_in_cube(problem, np.full((int(model.free_dimensions), samples), 0.5))
    with np.errstate(all="ignore"):
        rank = np.argsort(np.argsort(problem.row_costs(outer, state)[:, :1], axis=0, kind="stable"), axis=0)
        penalty = routes.count * routes.incidence[link][:, None]
        without, through = (problem.cheapest(outer, rank + sign * penalty) for sign in (1, -1))
        share = np.linspace(_INSIDE * model.is_extended, 1 - _INSIDE * model.is_extended, samples)
        state[rows] = (1 - share) * without + share * through
        state, converged = respond(problem, frozenset(order[:-1]), state)
        cost = np.where(converged, problem.link_costs(state)[outer], np.nan)
        flow = problem.link_flows(state)[outer]
        moved = flow[:, -1] - flow[:, 0]
        known, at_known = repeated(model, parameters, len(equilibria)), np.zeros((len(flow), 0))
        if known.cases:
            states, _ = listed_backend(require_listed(model, "")).state_with(known, equilibria, np.zeros(known.cases))
            at_known = known.extended.link_costs(states)[outer]
        along = [moved[moved != 0] @ each[moved != 0] / moved[link] for each in (cost, at_known)]
        real = len(model.groups[outer].classes) * model.costs.link_count
        return NestedCurves(flow[:real], cost[:real], *along)
