"""The equilibria that have the same link costs as a given one. They form a polytope.

Its members keep to the tied paths, and leave unchanged on each link the weighted flows that the costs depend on there.
Those weights are read from the Jacobian, so a member is only a candidate until it has passed the gap.
"""

from typing import Any

import numpy as np

from mmeq.analysis.distance import distance
from mmeq.model import Bools, Floats, Problem

_RANK = 1e-9
_BESIDE = 1e-6  # of a flow: where the slopes are taken, since at zero flow or at a kink they say too little
_TIES = (1e-9, 1e-7, 1e-5)  # tried in turn, until the equilibrium itself lies on the tied paths
_LARGEST_FLOW = 1e4  # in the units of the linear programme, whose tolerances are absolute


class Continuum:
    """`problem` has one case. Flows and gradients are (class, link)."""

    def __init__(self, problem: Problem, state: Floats) -> None:
        self.problem, self.state = problem, state
        self.flows = problem.link_flows(state)[..., 0]
        self._unit = self.flows.max(initial=1e-300) / _LARGEST_FLOW
        self._programme: Any = None
        for tolerance in _TIES:
            self._tied = problem.tied_paths(state, tolerance)
            # Where a class's flow may differ at all.
            self.varies: Bools = np.array([own.links.sum(axis=1) > 0 for own in self._tied])
            self._slopes = self._slopes_beside()
            self._weights, self._rank = _row_spaces(self._slopes)
            # (link, class, class): the projection on the changes of a link's flows that keep its weighted flows.
            free = np.eye(len(self.flows)) * self.varies.T[:, None] - self._weights.swapaxes(1, 2) @ self._weights
            self.freedom: Floats = np.where(np.abs(free) > 1e-12, free, 0.0)
            self.is_point = not self.freedom.any()
            if self.is_point or self._build():
                break

    @property
    def is_solved(self) -> bool:
        return self.is_point or self._programme is not None

    def holds_all_equilibria(self, class_weights: Floats) -> bool:
        """Given the weights of the per-link certificate.

        Between two equilibria the weighted costs then do not rise on any link, so the change of its flows lies in the
        null space of the symmetrised slopes. That must be no larger than the null space of the slopes themselves.
        """
        weighted = class_weights[:, None] * self._slopes[:, : len(self.flows)] * self.varies.T[..., None]
        rank = _row_spaces(weighted + weighted.swapaxes(1, 2))[1]
        return self.is_solved and all(own.is_whole for own in self._tied) and bool((rank == self._rank).all())

    def least(self, gradient: Floats) -> Floats | None:
        """The state, of one case, with the least sum of gradient times flows. None if the solver fails."""
        if self.is_point:
            return self.state
        if self._programme is None:
            return None
        costs = self._links.T @ np.einsum("lkj,jl->kl", self.freedom, gradient).ravel()
        if (largest := np.abs(costs).max()) <= 1e-13 * np.abs(gradient).max():
            return self.state
        self._programme.changeColsCost(costs.size, np.arange(costs.size, dtype=np.int32), costs / largest)
        if not _solved(self._programme):
            return None
        amounts = np.maximum(self._programme.getSolution().col_value, 0.0) * self._unit
        return self.problem.rerouted(self.state, (self._fixed_rows + self._rows @ amounts)[:, None])

    def has_other_members(self) -> bool:
        direction = np.random.default_rng(0).standard_normal(self.flows.shape)
        for end in map(self.least, (direction, -direction)):
            if end is None or distance(self.problem, end, self.state)[0] < 1e-5:
                continue
            if self.problem.evaluate(end, self.problem.classes).gap[0] <= 1e-12:
                return True
        return False

    def _slopes_beside(self) -> Floats:
        """(link, cost and then effect sent, class): from just above or just below the flows, whichever fixes less."""
        problem, (classes, links) = self.problem, self.flows.shape
        trace = _BESIDE * self.varies * np.maximum(problem.least_demand, _BESIDE * problem.total_demand)
        sides = []
        for flows in (self.flows * (1 + _BESIDE) + trace, self.flows * (1 - _BESIDE) + 1e-3 * trace):
            slopes = np.zeros((links, classes + len(problem.model.costs.couplings), classes))
            for (kind, row, column), slope in problem.finite_slopes(flows[..., None], tuple(range(classes)))[1].items():
                if kind != "coupled":
                    slopes[:, row + classes * (kind == "source"), column] = np.broadcast_to(slope, (links, 1))[:, 0]
            sides.append(slopes * self.varies.T[:, None])
        above, below = (_row_spaces(side)[1][:, None, None] for side in sides)
        return np.where(below < above, sides[1], sides[0])

    def _build(self) -> bool:
        """Sets the linear programme up, and tells whether it has a solution."""
        import highspy  # these are slow to import
        from scipy.sparse import block_diag, csc_array, vstack

        tied, (classes, links) = self._tied, self.flows.shape
        self._links = block_diag([own.links for own in tied], format="csc")
        self._rows = block_diag([own.rows for own in tied], format="csr")
        self._fixed_rows = np.concatenate([own.fixed_rows for own in tied])
        link, row = np.nonzero(self._weights.any(axis=2))
        places = np.repeat(np.arange(link.size), classes), (link[:, None] + links * np.arange(classes)).ravel()
        weights = csc_array((self._weights[link, row].ravel(), places), shape=(link.size, classes * links))
        matrix = csc_array(vstack([block_diag([own.balance for own in tied]), weights @ self._links]))
        movable = (self.flows - np.array([own.fixed for own in tied])).ravel()
        sums = np.concatenate([*(own.demand for own in tied), weights @ movable]) / self._unit
        model = highspy.HighsLp()
        model.num_row_, model.num_col_ = matrix.shape
        model.col_cost_ = model.col_lower_ = np.zeros(matrix.shape[1])
        model.col_upper_, model.row_lower_, model.row_upper_ = np.full(matrix.shape[1], np.inf), sums, sums
        model.a_matrix_.start_, model.a_matrix_.index_, model.a_matrix_.value_ = (
            matrix.indptr,
            matrix.indices,
            matrix.data,
        )
        programme = highspy.Highs()
        for option, value in (("output_flag", False), ("threads", 1), ("dual_feasibility_tolerance", 1e-9)):
            programme.setOptionValue(option, value)
        programme.passModel(model)
        if _solved(programme):
            programme.setOptionValue("simplex_strategy", 4)  # primal: under a new objective the last basis is feasible
            self._programme = programme
        return self._programme is not None


def _solved(programme: Any) -> bool:
    programme.run()
    return programme.getModelStatus().name == "kOptimal"


def _row_spaces(matrices: Floats) -> tuple[Floats, Floats]:
    """Of each matrix, an orthonormal basis of its rows, padded with zero rows, and its rank."""
    scaled = matrices / (np.abs(matrices).max(axis=2, keepdims=True) + 1e-300)
    _, sizes, vectors = np.linalg.svd(scaled, full_matrices=False)
    kept = sizes > _RANK
    return np.where(kept[..., None] & (np.abs(vectors) > 1e-14), vectors, 0.0), kept.sum(axis=1)
