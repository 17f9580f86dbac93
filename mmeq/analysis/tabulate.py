"""Lays the equilibria of a batch of points out as the arrays of the dataset."""

import numpy as np

from mmeq.analysis.diagonal_conditions import diagonal_conditions
from mmeq.analysis.equilibrium_set import EquilibriumSet
from mmeq.analysis.extremes import measure_values
from mmeq.analysis.variables import VARIABLES
from mmeq.model import Floats, Ints

_TIE = 1e-9


def tabulate(known: EquilibriumSet, slots: int, more: dict[str, np.ndarray]) -> tuple[dict[str, np.ndarray], Ints]:
    """The variables along `equilibrium`, with `more` of them (equilibrium last), and each equilibrium's place there."""
    equilibria, found = known.equilibria, known.classification
    problem = known.problem.take(equilibria.point)
    flows = problem.link_flows(equilibria.state)
    costs = problem.paid_costs(equilibria.state)
    totals = (flows * costs).sum(axis=1)
    place = _places(equilibria.point, totals.sum(axis=0), flows / (problem.total_demand[:, None] + 1e-300))
    place = _both_ends_first(place, known.counts[equilibria.point], slots)
    allowed = np.stack([user_class.allowed for user_class in problem.model.classes])
    norm, dominant = np.full(place.size, np.nan), np.full(place.size, -1)
    if place.size and not problem.model.is_extended:  # they speak of the link costs alone
        norm, dominant = diagonal_conditions(problem, flows)
    columns = more | {
        "flow": flows,
        "cost": np.where(allowed[..., None], costs, np.nan),
        "total_cost": totals,
        "equilibrium_gap": equilibria.gap,
        "stability": found.stability,
        "isolated": found.isolated,
        "diagonalisation_norm": norm,
        "diagonally_dominant": dominant,
    }
    if problem.model.measures is not None:
        columns["measure_value"] = measure_values(problem, equilibria.state)
    if problem.model.definition.has_choices:
        columns["trips"] = problem.trips(equilibria.state)
    stored = np.flatnonzero(place < slots)
    tables = {}
    for name, values in columns.items():
        variable = VARIABLES[name]
        table = np.full((known.problem.cases, slots, *values.shape[:-1]), variable.fill, dtype=variable.dtype)
        table[equilibria.point[stored], place[stored]] = np.moveaxis(values.take(stored, axis=-1), -1, 0)
        tables[name] = np.moveaxis(table, 1, 1 + variable.dims.index("equilibrium"))
    return tables, place


def _places(point: Ints, total: Floats, shares: Floats) -> Ints:
    """The rank within its point by total cost and, among totals that differ by rounding only, by flow."""
    order = np.lexsort((total, point))
    tied = (np.diff(point[order]) == 0) & (np.diff(total[order]) <= _TIE * np.abs(total[order][1:]))
    if tied.any():
        keys = np.round(shares.reshape(-1, point.size)[::-1, order], 7)
        order = order[np.lexsort((*keys, np.cumsum(np.append(False, ~tied))))]
    place = np.empty(point.size, dtype=int)
    place[order] = np.arange(point.size) - np.searchsorted(point, point[order])
    return place


def _both_ends_first(rank: Ints, count: Ints, slots: int) -> Ints:
    """Where not all fit, the cheapest fill the first half of the slots and the dearest the rest. The others follow."""
    dearest = np.where(count > slots, slots // 2, 0)
    cheapest = slots - dearest
    return np.select([rank < cheapest, rank >= count - dearest], [rank, rank - count + slots], rank + dearest)
