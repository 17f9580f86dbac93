"""Follows logit equilibria as their dispersion changes, to where they become Wardrop equilibria.

At dispersion theta, each path's share is in proportion to prior * exp(-theta * cost). For almost every prior, these
equilibria form smooth curves. One begins at the prior, where theta is 0, and ends at a Wardrop equilibrium as theta
grows without bound. Each of the others turns round, and joins two Wardrop equilibria of opposite index.

The unknowns are theta and a = theta B t(x), the costs in an orthonormal basis B of the feasible link flows, so the
equations do not grow with the paths. They are followed by pseudo-arclength continuation. Cases come first here.
"""

import numpy as np

from mmeq.model.arrays import Floats, Ints, consecutive, dot
from mmeq.model.listed.jacobian import jacobian_along
from mmeq.model.listed.path_flows import PathFlowProblem

_SHARP = 1e5  # the greatest theta, per mean trip cost
_TRACE = 1e-9  # a smaller share at the end is none
_MOST_EVALUATIONS, _MOST_CORRECTIONS = 600, 5
# Changes are measured by how far they move the shares of the paths.
_ON_THE_CURVE, _AIMED_CORRECTION, _LONGEST_CORRECTION = 3e-3, 0.06, 0.3


class LogitHomotopy:
    """`prior` holds positive weights on the rows. Classes other than `classes` keep their flows in `state`."""

    def __init__(self, problem: PathFlowProblem, classes: tuple[int, ...], state: Floats, prior: Floats) -> None:
        self._problem, self._classes, self._state, self._log_prior = problem, classes, state, np.log(prior)
        self._bases = {k: problem.routes[k].basis for k in classes}
        self._on_paths = {k: problem.routes[k].incidence.T @ basis.T for k, basis in self._bases.items()}
        self._columns = dict(zip(classes, consecutive(map(len, self._bases.values())), strict=True))
        self._size = sum(map(len, self._bases.values()))
        sizes, demand = [len(basis) for basis in self._bases.values()], problem.total_demand[list(classes)] + 1e-100
        flows, costs = problem.link_flows(state), problem.link_costs(state)
        trip_cost = np.stack([dot(flows[k], costs[k]) for k in classes]) / demand
        self._demand = np.repeat(np.broadcast_to(demand, trip_cost.shape), sizes, axis=0).T
        self._trip_cost = np.repeat(np.where(trip_cost > 0, trip_cost, 1.0), sizes, axis=0).T

    def from_prior(self) -> Floats:
        """The states at which the curves from the priors end; NaN where one was lost."""
        return self._follow(np.zeros((self._problem.cases, self._size + 1)), 1.0)

    def from_equilibria(self) -> Floats:
        """The same for the curves through the equilibria in `state`. A curve that leads to the prior gives NaN too."""
        problem, cases = self._problem, np.arange(self._problem.cases)
        theta, wanted = 0.5 * _SHARP, self._along(problem.link_flows(self._state))
        centre = theta * self._along(problem.link_costs(self._state)) / self._trip_cost
        a = centre.copy()
        for _ in range(25):  # Newton's method on the convex problem of finding an `a` nearby that gives those flows
            state, covariance = self._loading(problem, cases, a)
            slope = (wanted - self._along(problem.link_flows(state))) / self._demand + 1e-5 * (a - centre)
            step = np.linalg.solve(covariance + 1e-5 * np.eye(self._size), slope[..., None])[..., 0]
            a -= step / np.maximum(np.abs(step).max(axis=1, keepdims=True) / 1.5, 1.0)
        return self._follow(np.column_stack([a, np.full(cases.size, theta)]), -1.0)

    def _along(self, values: Floats | dict[int, Floats]) -> Floats:
        return np.concatenate([basis @ values[k] for k, basis in self._bases.items()]).T

    def _loading(self, problem: PathFlowProblem, cases: Ints, a: Floats) -> tuple[Floats, Floats]:
        """The logit path flows, and the covariance of a traveller's B x, which is minus its derivative by `a`."""
        state, covariance = self._state[:, cases], np.zeros((cases.size, self._size, self._size))
        for k, on_paths in self._on_paths.items():
            routes, rows, own = problem.routes[k], problem.rows[k], self._columns[k]
            shares = self._log_prior[rows, cases] - on_paths @ a[:, own].T
            for pairs, part, vectors in routes.split(shares, on_paths):
                np.exp(part - part.max(axis=0), out=part)
                part /= part.sum(axis=0)
                if len(part) > 1:
                    centred = vectors - np.einsum("pwl,pwd->lwd", part, vectors)[:, None]
                    centred *= np.sqrt(part * problem.demand[k][pairs]).transpose(2, 0, 1)[..., None]
                    centred = centred.reshape(cases.size, -1, vectors.shape[-1])
                    covariance[:, own, own] += centred.swapaxes(1, 2) @ centred
            state[rows] = shares * problem.demand[k][routes.pair_of_path]
        return state, covariance / self._demand[cases, None]

    def _newton(self, cases: Ints, point: Floats, tangent: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        """At right angles to the tangent: the correction, its length, and the new tangent with its orientation."""
        problem, a, theta = self._problem.take(cases), point[:, :-1], point[:, -1:]
        state, covariance = self._loading(problem, cases, a)
        costs, slopes = problem.finite_slopes(problem.class_flows(state), self._classes)
        along = self._along(dict(zip(self._classes, costs, strict=True))) / self._trip_cost[cases]
        jacobian = jacobian_along(problem.model.costs, slopes, self._bases, cases.size).transpose(2, 0, 1)
        jacobian = jacobian * (theta / self._trip_cost[cases])[..., None] * self._demand[cases, None]
        system, sides = np.empty((cases.size, self._size + 1, self._size + 1)), np.zeros((*point.shape, 2))
        system[:, :-1, :-1], system[:, :-1, -1], system[:, -1] = (
            jacobian @ covariance + np.eye(self._size),
            -along,
            tangent,
        )
        sides[:, :-1, 0], sides[:, -1, 1] = theta * along - a, 1.0
        orientation = np.linalg.slogdet(np.nan_to_num(system, nan=0, posinf=0, neginf=0))[0]
        broken = (orientation == 0) | ~np.isfinite(system.sum(axis=(1, 2)))
        system[broken], sides[broken] = np.eye(self._size + 1), np.nan
        correction, ahead = np.linalg.solve(system, sides).transpose(2, 0, 1)
        moved = np.einsum("li,lij,lj->l", correction[:, :-1], covariance, correction[:, :-1])
        # Shares that are still tiny do not show in the covariance.
        length = np.sqrt(np.abs(moved)) + np.linalg.norm(correction, axis=1) / (100 + np.abs(theta[:, 0]))
        return correction, length, ahead / np.linalg.norm(ahead, axis=1, keepdims=True), orientation

    def _follow(self, point: Floats, direction: float) -> Floats:
        """Each round makes one correction in every case, so that a case in trouble does not hold up the others."""
        count = len(point)
        last, tangent = point.copy(), np.tile(direction * np.eye(self._size + 1)[-1], (count, 1))
        step, orientation, first_length, corrections = np.zeros((4, count))
        cases, arrived = np.arange(count), np.zeros(count, dtype=bool)
        for _ in range(_MOST_EVALUATIONS):
            if not cases.size:
                break
            correction, length, ahead, sign = self._newton(cases, point[cases], tangent[cases])
            first_length[cases] = np.where(corrections[cases] == 0, length, first_length[cases])
            corrections[cases] += 1
            point[cases] += correction
            # The orientation is the same all along a curve, so a change shows a jump to another.
            close, turned = length < _ON_THE_CURVE, sign * orientation[cases] < 0
            failed = ~(length < _LONGEST_CORRECTION) | (close & turned) | (corrections[cases] > _MOST_CORRECTIONS)
            taken = close & ~failed
            done, again = cases[taken], cases[failed]
            last[done], tangent[done], orientation[done] = point[done], ahead[taken], sign[taken]
            growth = np.sqrt(_AIMED_CORRECTION / (first_length[done] + 1e-9)).clip(0.5, 2.5)
            reach = 1 + 0.6 * np.linalg.norm(last[done], axis=1)
            step[done] = np.where(step[done] > 0, np.minimum(step[done] * growth, reach), reach)
            step[again] *= 0.4
            anew = cases[taken | failed]
            point[anew], corrections[anew] = last[anew] + step[anew, None] * tangent[anew], 0
            arrived[cases] = last[cases, -1] > _SHARP
            at_prior = (last[cases, -1] < 1) & (tangent[cases, -1] < 0) & (direction < 0)
            cases = cases[~arrived[cases] & ~at_prior & ((step[cases] > 1e-4) | (corrections[cases] > 0))]
        state, _ = self._loading(self._problem, np.arange(count), last[:, :-1])
        return np.where(arrived, np.where(state < _TRACE * self._problem.row_demand, 0.0, state), np.nan)
