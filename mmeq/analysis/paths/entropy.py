"""The shares of the segments at which the path flows have the greatest entropy, given the link flows.

At the optimum a path's share of its OD pair is in proportion to exp(the sum of a weight over its links). The weights
minimise the convex dual function, sum(trips * log(sum over paths of exp(...))) - weights . link flows, which Newton's
method does here without listing a path.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import LinAlgError, cho_factor, cho_solve
from scipy.linalg.lapack import dpstrf
from scipy.sparse import csr_array, diags_array

from mmeq.analysis.paths.segments import Segments
from mmeq.model import Floats, Ints

_MOST_STEPS = 300
_PATIENCE = 25  # steps that bring the flows no closer
_LONGEST_STEP = 100.0  # in any weight, roughly
_ROUNDING = 1e-13


class _Point(NamedTuple):
    weights: Floats
    shares: Floats
    flows: Floats  # per segment
    value: float
    rounding: float  # of the value
    gradient: Floats  # by how much the link flows exceed those wanted


def greatest_entropy(segments: Segments, trips: Floats, link_flows: Floats, tolerance: float) -> Floats:
    """The shares. If no path flows give the link flows within `tolerance`, these are the closest that were met."""
    if not segments.levels:
        return np.zeros(0)
    dual = _Dual(segments, trips, link_flows)
    best = point = dual.at(np.zeros(dual.wanted.size))
    idle = 0
    for _ in range(_MOST_STEPS):
        if (error := np.abs(point.gradient).max(initial=0)) <= tolerance or idle > _PATIENCE:
            break
        # Damping by the error bounds the step where tied paths must stay empty, and fades as the error does.
        hessian = dual.hessian(point)
        hessian[np.diag_indices_from(hessian)] += error / _LONGEST_STEP + _ROUNDING * hessian.diagonal()
        try:
            step = -cho_solve(cho_factor(hessian, overwrite_a=True, check_finite=False), point.gradient)
        except LinAlgError:
            break
        point = _line_search(dual, point, step)
        ratio = np.abs(point.gradient).max() / np.abs(best.gradient).max()
        best, idle = point if ratio < 1 else best, 0 if ratio < 0.99 else idle + 1
    return best.shares


def _line_search(dual: "_Dual", point: _Point, step: Floats) -> _Point:
    slope, length = point.gradient @ step, 1.0
    trial = dual.at(point.weights + step)
    while trial.value > point.value + 0.01 * length * slope + point.rounding and length > 1e-6:
        length /= 2
        trial = dual.at(point.weights + length * step)
    # A Newton step takes a share that is bound for zero only down to 1/e of itself.
    while 1 <= length < 8 and trial.gradient @ step < 0.1 * slope:
        further = dual.at(point.weights + 2 * length * step)
        if further.gradient @ step > 0 or np.abs(further.gradient).max() > np.abs(trial.gradient).max():
            break
        trial, length = further, 2 * length
    return trial


class _Dual:
    """A segment is described by how it differs from the first path to its end, and only on independent links."""

    def __init__(self, segments: Segments, trips: Floats, link_flows: Floats) -> None:
        self._segments, self._trips = segments, trips
        self._demand = np.bincount(segments.last.start, trips, segments.merge_count)
        firsts = np.zeros(segments.end.size)
        firsts[np.unique(segments.end, return_index=True)[1]] = 1
        incidence = segments.pieces.incidence
        first_paths = segments.accumulated(firsts, incidence)
        detours = csr_array(incidence + first_paths[segments.pieces.start] - first_paths[segments.end])
        links = _independent_columns(detours)
        self._detours = detours[:, links]
        self._transposed = csr_array(self._detours.T)
        self.wanted = (link_flows - trips @ segments.last.incidence - self._demand @ first_paths)[links]

    def at(self, weights: Floats) -> _Point:
        segments, own_weights = self._segments, self._detours @ weights
        log_sums, shares = np.zeros(segments.merge_count), np.empty(own_weights.size)
        for own, merges, firsts in segments.levels:
            exponents = own_weights[own] + log_sums[segments.pieces.start[own]]
            log_sums[merges] = np.logaddexp.reduceat(exponents, firsts)
            shares[own] = np.exp(exponents - log_sums[segments.end[own]])
        flows = segments.flows(shares, self._trips)
        value = self._demand @ log_sums - weights @ self.wanted
        rounding = _ROUNDING * (self._demand @ np.abs(log_sums) + np.abs(weights) @ np.abs(self.wanted))
        return _Point(weights, shares, flows, value, rounding, self._transposed @ flows - self.wanted)

    def hessian(self, point: _Point) -> Floats:
        """The covariance of the paths' links, which is the sum of that of the choice at each merge."""
        segments = self._segments
        means = segments.accumulated(point.shares, self._detours)
        spread = diags_array(np.sqrt(point.flows)) @ (
            self._detours + means[segments.pieces.start] - means[segments.end]
        )
        return (spread.T @ spread).toarray()


def _independent_columns(matrix: csr_array) -> Ints:
    """Of a matrix of small whole numbers. Links in series have equal columns, which a random sum sorts out first."""
    matrix.eliminate_zeros()
    sums = np.abs(np.random.default_rng(0).integers(2**50, size=matrix.shape[0]) @ matrix.astype(np.int64))
    columns = np.unique(sums, return_index=True)[1]
    columns = columns[sums[columns] != 0]
    gram = (matrix[:, columns].T @ matrix[:, columns]).toarray()
    scale = np.sqrt(gram.diagonal())
    _, pivots, rank, _ = dpstrf(gram / scale / scale[:, None], tol=1e-10)
    return np.sort(columns[pivots[:rank] - 1])
