"""Newton's equations in link space, where their number does not grow with the paths.

The paths of a pair are brought to equal linearised cost c + V M z + D df. Here df is the change of the path flows,
z = V^T df that of the link flows in an orthonormal basis, M the Jacobian of the link costs in that basis, and D the
slope of each path's cost in its own flow alone. With P = `ChoiceSet.spread` for the weights 1 / D, that is
df = -P (c + V M z), and so (I + V^T P V M) z = -V^T P c.
"""

import numpy as np

from mmeq.model.arrays import Bools, Floats, Ints, dot
from mmeq.model.costs import Slopes
from mmeq.model.linalg import Factors
from mmeq.model.listed.jacobian import blocks, jacobian_by_case
from mmeq.model.listed.path_flows import PathFlowProblem
from mmeq.model.problem import Evaluation

ByClass = dict[int, Floats]  # (path, case)

_DAMPING = 1e-9  # D where a path has no cost of its own, as a share of the steepest slope: path flows are not unique
_LEAST_SHARE = 1e-3
_CHORD_STEPS, _CHORD_FALL, _CHORD_GAP = 3, 0.05, 1e-10


class LinkSpace:
    """The link costs of some classes, linearised."""

    def __init__(self, problem: PathFlowProblem, slopes: Slopes, classes: tuple[int, ...]) -> None:
        self._routes = {k: problem.routes[k] for k in classes}
        bases = {k: routes.basis for k, routes in self._routes.items()}
        self._rows, self._size = blocks(bases), sum(map(len, bases.values()))
        self._jacobian = jacobian_by_case(problem.model.costs, slopes, bases, problem.cases)
        self._costs, self._slopes, self._factors = problem.model.costs, slopes, Factors(problem.cases)

    def steepness(self, k: int) -> Floats:
        """The greatest slope of the cost of class k along one of its directions."""
        return np.abs(np.einsum("lii->il", self._jacobian[k][:, self._rows[k]])).max(axis=0, initial=0)

    def factor(self, cases: Ints, weights: ByClass) -> Bools:
        """Prepare to solve these cases, and tell where the determinant is positive."""
        transposed = np.empty((cases.size, self._size, self._size))
        for k, routes in self._routes.items():
            covariance = routes.covariance(_of(weights[k], cases, -1))
            np.matmul(_of(self._jacobian[k], cases, 0), covariance, out=transposed[:, :, self._rows[k]])
        np.einsum("lii->li", transposed)[:] += 1.0
        return self._factors.put(cases, transposed)

    def changes(self, cases: Ints, weights: ByClass, costs: ByClass, given: ByClass | None = None) -> ByClass:
        """df in these cases, and 0 in the others. A path of weight 0 changes only as `given`."""
        changes, sides = {}, np.empty((self._factors.count, self._size))
        wanted = np.bincount(cases, minlength=len(sides)) > 0
        for k, routes in self._routes.items():
            changes[k] = -routes.spread(weights[k], costs[k])
            if given is not None:
                changes[k] += given[k] - routes.shares(weights[k]) * routes.pair_totals(given[k])[routes.pair_of_path]
            sides[:, self._rows[k]] = changes[k].T @ routes.in_basis
        self._factors.solve(cases, sides)
        flows = {k: routes.basis.T @ sides[:, self._rows[k]].T for k, routes in self._routes.items()}
        for k, routes in self._routes.items():
            changes[k] -= routes.spread(weights[k], routes.incidence.T @ self._rise(k, flows))
            changes[k][:, ~wanted] = 0.0
        return changes

    def _rise(self, k: int, flows: dict[int, Floats]) -> Floats:
        """Of the link costs of class k with these changes of link flows. The slopes are far less to read than M."""
        rise = np.zeros(flows[k].shape)
        for j, change in flows.items():
            rise += self._slopes.get(("local", k, j), 0.0) * change
            for received, table, sent in self._costs.cross_terms(self._slopes, k, j):
                rise += received * (table @ (sent * change))
        return rise


def _of(values: Floats, cases: Ints, axis: int) -> Floats:
    return values if cases.size == values.shape[axis] else values.take(cases, axis=axis)


def link_space_step(problem: PathFlowProblem, at: Evaluation, classes: tuple[int, ...], downhill: bool) -> Floats:
    """NaN where the moves must decide: at a saddle that is to be left, or where the slopes differ too much in size."""
    space, cases, weights = LinkSpace(problem, at.slopes, classes), np.arange(problem.cases), {}
    flows = {k: at.state[problem.rows[k]] for k in classes}
    for k, free in problem.free_paths(at, classes).items():
        # Of all changes of path flows that have the same effect, these weights choose one that seldom overdraws a path.
        share = problem.routes[k].shares(flows[k]) + _LEAST_SHARE
        weights[k] = free * share / (_DAMPING * space.steepness(k) + 1e-100)
    positive = space.factor(cases, weights)
    changes = space.changes(cases, weights, at.costs)
    held = {k: flows[k] + changes[k] < 0 for k in classes}
    overdrawn = np.any([own.any(axis=0) for own in held.values()], axis=0)
    trusted = overdrawn | ~_is_damped(changes, weights, at.costs)
    if downhill:
        trusted &= positive & (sum(dot(changes[k], at.costs[k]) for k in classes) <= 0)
    if (cases := np.flatnonzero(overdrawn & trusted)).size:
        weights = {k: weights[k] * ~held[k] for k in classes}
        space.factor(cases, weights)
        again = space.changes(cases, weights, at.costs, {k: -flows[k] * held[k] for k in classes})
        changes = {k: np.where(overdrawn, again[k], changes[k]) for k in classes}
    state = _moved(problem, at.state, changes)
    state[:, ~trusted] = np.nan
    return _chord_steps(problem, space, weights, state, at.gap) if downhill else state


def _chord_steps(problem: PathFlowProblem, space: LinkSpace, weights: ByClass, state: Floats, gap: Floats) -> Floats:
    """Further steps with the same factors, which cost a sixth as much, for as long as the gap falls fast."""
    going = np.ones(problem.cases, dtype=bool)
    for _ in range(_CHORD_STEPS):
        at = problem.evaluate(state, tuple(weights))
        going &= (at.gap < _CHORD_FALL * gap) & (at.gap > _CHORD_GAP)
        if not going.any():
            break
        moved = _moved(problem, state, space.changes(np.flatnonzero(going), weights, at.costs))
        state, gap = np.where(going, moved, state), at.gap
    return state


def _moved(problem: PathFlowProblem, state: Floats, changes: ByClass) -> Floats:
    state = state.copy()
    for k, change in changes.items():
        flows = state[problem.rows[k]]
        np.maximum(flows + change, 0.0, out=flows)
        for pairs, own in problem.routes[k].split(flows):
            own *= problem.demand[k][pairs] / (own.sum(axis=0) + 1e-300)
    return state


def _is_damped(changes: ByClass, weights: ByClass, costs: ByClass) -> Bools:
    """Where the damping, and not the link costs, takes up a notable part of the differences in cost."""
    taken = np.max([(np.abs(changes[k]) / (own + 1e-300)).max(axis=0, initial=0) for k, own in weights.items()], axis=0)
    whole = np.max([(costs[k] * (own > 0)).max(axis=0, initial=0) for k, own in weights.items()], axis=0)
    return ~(taken <= 1e-3 * whole)
