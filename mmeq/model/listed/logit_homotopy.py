"""Follows logit equilibria as their dispersion changes, to where they become Wardrop equilibria.

At dispersion theta, each path's share is in proportion to prior * exp(-theta * cost). For almost every prior, these
equilibria form smooth curves. One begins at the prior, where theta is 0, and ends at a Wardrop equilibrium as theta
grows without bound. Each of the others turns round, and joins two Wardrop equilibria of opposite index.

The unknowns are theta and a = theta B t(x), the costs in an orthonormal basis B of the feasible link flows, so the
equations do not grow with the paths. They are followed by pseudo-arclength continuation. Points are (case, unknown).
"""

from copy import copy
from typing import Self

import numpy as np

from mmeq.model.arrays import Bools, Floats, Ints
from mmeq.model.linalg import pieces, solve_stack
from mmeq.model.listed.arclength import follow, norms
from mmeq.model.listed.jacobian import StackedJacobian
from mmeq.model.listed.logit_loading import LogitLoading
from mmeq.model.listed.path_flows import PathFlowProblem

_SHARP = 1e6  # the greatest theta, per mean trip cost
_TRACE = 1e-9  # a smaller share at the end is none


class _Equations:
    """a = theta B t(x(a)), with each class's costs in units of its mean trip cost, and its flows of its demand."""

    def __init__(self, problem: PathFlowProblem, classes: tuple[int, ...], state: Floats, prior: Floats) -> None:
        self._problem, self._classes, self._moving = problem, classes, list(classes)
        self.loading = loading = LogitLoading(problem, classes)
        self._jacobian = StackedJacobian(problem.model.costs, classes, loading.bases)
        self._log_prior = loading.on_paths(np.log(prior), -1e100)
        self._demand = loading.on_paths(np.broadcast_to(problem.row_demand, state.shape), 0.0)[:, :, :1]
        self._flows, costs = problem.link_flows(state), problem.link_costs(state)[self._moving]
        self._trips = self._demand.sum(axis=1) + 1e-100
        trip_cost = (self._flows[self._moving] * costs).sum(axis=1, keepdims=True) / self._trips
        self._trip_cost = np.where(trip_cost > 0, trip_cost, 1.0)
        self.costs_at_state = _as_points(loading.bases @ costs / self._trip_cost)

    def take(self, cases: Ints) -> Self:
        part = copy(self)
        part._problem = self._problem.take(cases)
        for name in ("_log_prior", "_demand", "_flows", "_trips", "_trip_cost"):
            setattr(part, name, getattr(self, name).take(cases, axis=-1))
        return part

    def _shares(self, a: Floats) -> Floats:
        return self.loading.shares(self._log_prior, a.T.reshape(*self.loading.bases.shape[:2], len(a)))

    def path_flows(self, a: Floats) -> Floats:
        shares = self._shares(a)
        return np.where(shares < _TRACE, 0.0, shares) * self._demand

    def giving_state(self, centre: Floats) -> Floats:
        """An `a` near `centre` that gives the link flows of the state: a convex problem, solved by Newton's method."""
        loading, a, pull = self.loading, centre.copy(), 1e-6
        for _ in range(30):
            shares = self._shares(a)
            missing = loading.bases @ (self._flows[self._moving] - loading.link_flows(shares * self._demand))
            slope = (missing / self._trips).swapaxes(1, 2) + pull * self._by_class(a - centre)
            curvature = loading.covariance(shares, self._demand / self._trips[:, None]) + pull * np.eye(slope.shape[-1])
            step = np.linalg.solve(curvature, slope[..., None])[..., 0]
            reach = 2 * np.linalg.norm(step, axis=2, keepdims=True) + 1e-100
            self._by_class(a)[:] -= step * (np.log1p(reach) / reach)  # shares are exponential in `a`
            if np.abs(step * slope).sum(axis=(0, 2)).max() < 1e-6:
                break
        return a

    def _by_class(self, a: Floats) -> Floats:
        """A (class, case, direction) view."""
        return a.reshape(len(a), *self.loading.bases.shape[:2]).swapaxes(0, 1)

    def _in_metric(self, change: Floats, covariance: Floats, theta: Floats) -> Floats:
        """G change, where G measures how far the shares move. In that measure a fold is a gentle bend.

        Shares that are still tiny do not show in the covariance, so the change of the unknowns counts a little too.
        """
        result = change / (100 + np.abs(theta[:, None])) ** 2
        moved = (covariance @ self._by_class(change[:, :-1])[..., None])[..., 0]
        self._by_class(result[:, :-1])[:] += moved / self._trips.swapaxes(1, 2)
        return result

    def newton(self, point: Floats, tangent: Floats) -> tuple[Floats, Floats, Floats, Bools]:
        """At right angles to the tangent: the correction, its length, and the new tangent with its orientation."""
        (cases, size), a, theta = point.shape, point[:, :-1], point[:, -1]
        shares, flows = self._shares(a), self._flows.copy()
        flows[self._moving] = self.loading.link_flows(shares * self._demand)
        covariance = self.loading.covariance(shares, self._demand)
        problem = self._problem
        costs, slopes = problem.model.costs.evaluate(flows, problem.parameters, self._classes, True, problem.frozen)
        paid = np.array(costs) if problem.extra is None else np.maximum(costs + problem.extra[self._moving], 0.0)
        along = _as_points(self.loading.bases @ paid / self._trip_cost)
        transposed, sides = np.empty((cases, size, size)), np.zeros((cases, 2, size))
        self._jacobian.times(slopes, theta / self._trip_cost[:, 0], covariance, out=transposed[:, :-1, :-1])
        np.einsum("lii->li", transposed)[:] += 1.0
        transposed[:, -1, :-1], transposed[:, :, -1] = -along, self._in_metric(tangent, covariance, theta)
        sides[:, 0, :-1], sides[:, 1, -1] = theta[:, None] * along - a, 1.0
        orientation = solve_stack(transposed, sides)
        correction, ahead = sides[:, 0], sides[:, 1]
        length = np.sqrt(np.abs(np.einsum("li,li->l", correction, self._in_metric(correction, covariance, theta))))
        return correction, length, ahead / norms(ahead)[:, None], orientation


def _as_points(values: Floats) -> Floats:
    return values.reshape(-1, values.shape[-1]).T


def follow_logit(
    problem: PathFlowProblem, classes: tuple[int, ...], state: Floats, prior: Floats, from_state: Bools
) -> Floats:
    """The states at which the curves end; NaN where one was lost, or leads to the prior.

    `prior` holds positive weights on the rows. A curve begins at its prior or, with `from_state`, at the equilibrium in
    `state`. Classes other than `classes` keep their flows in `state`.
    """
    problem = problem.plain
    ends = np.empty(state.shape)
    for some in pieces(np.arange(problem.cases), len(classes) * max(len(problem.routes[k].basis) for k in classes)):
        ends[:, some] = _ends(problem.take(some), classes, state[:, some], prior[:, some], from_state[some])
    return ends


def _ends(
    problem: PathFlowProblem, classes: tuple[int, ...], state: Floats, prior: Floats, from_state: Bools
) -> Floats:
    equations = _Equations(problem, classes, state, prior)
    point = np.zeros((problem.cases, equations.costs_at_state.shape[1] + 1))
    if (cases := np.flatnonzero(from_state)).size:
        point[cases, -1] = theta = 0.5 * _SHARP
        point[cases, :-1] = equations.take(cases).giving_state(theta * equations.costs_at_state[cases])
    ends = follow(equations, point, np.where(from_state, -1.0, 1.0), 0.5, _SHARP)
    arrived = equations.loading.in_state(state, equations.path_flows(ends[:, :-1]))
    return np.where(ends[:, -1] > _SHARP, arrived, np.nan)
