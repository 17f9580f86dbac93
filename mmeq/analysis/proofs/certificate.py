"""The per-link certificate: class weights w for which diag(w) J is positive semidefinite on every link at every flow.

The weighted costs are then monotone. Weights change no class's choices, so the equilibria form one convex set (a point,
or a continuum), and every level of every nesting order is monotone. It needs costs without effects between links.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from mmeq.analysis.design import boundary_design
from mmeq.analysis.proofs.enclosures import CostBounds, demand_bounds
from mmeq.analysis.proofs.intervals import FINITE_OPERATIONS, Interval, joined
from mmeq.analysis.proofs.link_cases import LinkCases
from mmeq.analysis.proofs.structure import is_homogeneous, shared_flow_weights
from mmeq.analysis.proofs.weights import SampledSlopes
from mmeq.model import Bools, Floats, Model

_LINKS_AT_ONCE = 2**13  # links times points
_LEAST_BOXES = 128  # per link, however many links share the budget
_LOADS = (1.0, 0.3, 0.05, 0.005, 1e-4)  # the sizes of the samples, as shares of the demand
_FIT_ERROR = 1e-6


@dataclass
class Certificate:
    weights: Floats  # (class, point); NaN where it does not hold
    link_margin: Floats  # (link, point); NaN where the samples passed and the proof did not

    @property
    def holds(self) -> Bools:
        return ~np.isnan(self.weights[0])

    @property
    def unweighted(self) -> Bools:
        """Where the costs are monotone as they stand."""
        return (self.weights == 1).all(axis=0)


@np.errstate(all="ignore")
def certify(model: Model, parameters: Floats, wanted: Bools, most_boxes: int) -> Certificate:
    costs, points = model.costs, np.flatnonzero(wanted)
    weights, margins = (np.full((size, wanted.size), np.nan) for size in (costs.class_count, costs.link_count))
    if costs.couplings or costs.may_jump:
        return Certificate(weights, margins)
    size = max(_LINKS_AT_ONCE // costs.link_count, 1)
    for first in range(0, points.size, size):
        some = points[first : first + size]
        links = _Links(model, parameters[:, some], max(10 * most_boxes // max(costs.link_count, 10), _LEAST_BOXES))
        weights[:, some], margins[:, some] = links.certify()
    for group in model.groups:  # a traveller compares the costs of the modes as they are
        weights[:, (weights[list(group.classes)] != weights[group.classes[0]]).any(axis=0)] = np.nan
    return Certificate(weights, margins)


class _Links:
    """All links at some points. On each, a class's flow lies between zero and the demand that can reach it."""

    def __init__(self, model: Model, parameters: Floats, boxes_per_link: int) -> None:
        self._model, self._costs, self._parameters, self._boxes = model, model.costs, parameters, boxes_per_link
        self._classes = tuple(range(model.costs.class_count))
        self._most = np.stack([self._most_flow(k) for k in self._classes])  # (class, link, point)
        zero = self._costs.graph.constant(0)
        self._slopes = [
            [nodes.get(("local", k, j), zero) for k in self._classes for j in self._classes]
            for nodes in self._costs.nodes
        ]
        self._homogeneous = [is_homogeneous(self._costs.graph, roots) for roots in self._slopes]

    def _most_flow(self, k: int) -> Floats:
        trips = demand_bounds(self._model, k, self._parameters)
        return self._model.most_flow(k, np.where(trips.lo >= 0, trips.hi, np.nan) * (1 + 1e-9))

    def certify(self) -> tuple[Floats, Floats]:
        """Tries equal weights, which prove more; then those of a shared flow; then the best for the samples."""
        flows = [Interval(np.zeros_like(most), most) for most in self._most]
        costs = CostBounds(self._costs, flows, self._parameters, FINITE_OPERATIONS).costs(self._classes)
        continuous = (joined(costs, np.stack).finite & np.isfinite(self._most)).all(axis=0)
        samples, shape = self._sample(), self._most.shape
        found, margins = np.full(shape[::2], np.nan), np.full(shape[1:], np.nan)
        attempts = [(lambda: np.ones(shape[::2]), False)]
        if len(self._classes) > 1:
            attempts += [(partial(shared_flow_weights, self._model, self._parameters, samples.nearly_rank_one), True)]
            attempts += [(samples.best_weights, False)]
        for propose, rank_one in attempts:
            if not (pending := np.isnan(found[0])).any():
                break
            weights = propose()
            least = samples.margins(weights).reshape(shape[1], -1, shape[2]).min(axis=1)
            least[np.isposinf(least) | (np.abs(least) < _FIT_ERROR)] = 0.0
            promising = pending & continuous.all(axis=0) & (least >= 0).all(axis=0) & (weights > 0).all(axis=0)
            verified = self._verify(weights, promising, rank_one)
            unsettled = (promising & ~verified) | (~continuous & (least >= 0))
            margins[:, pending] = np.where(unsettled, np.nan, np.maximum(least, -1.0))[:, pending]
            holds = promising & verified.all(axis=0)
            found[:, holds] = weights[:, holds]
        return found, margins

    def _sample(self) -> SampledSlopes:
        classes, links, points = self._most.shape
        size = int(np.clip(2.0 ** (classes + 1), 8, 64))  # room for every vertex, up to 5 classes
        design = boundary_design(classes, size)
        if not all(self._homogeneous):
            design = np.hstack([design * load for load in _LOADS])
        count = design.shape[1]
        flows = (self._most[:, :, None] * design[:, None, :, None]).reshape(classes, links, count * points)
        _, found = self._costs.evaluate(flows, np.tile(self._parameters, count), self._classes, slopes=True)
        slopes = np.zeros((classes, *flows.shape))
        for (_, k, j), slope in found.items():
            slopes[k, j] = np.where(np.tile((self._most[k] > 0) & (self._most[j] > 0), count), slope, 0.0)
        return SampledSlopes(slopes.reshape(classes, classes, links * count, points))

    def _verify(self, weights: Floats, wanted: Bools, rank_one: bool) -> Bools:
        """(link, point). A symmetric matrix of `rank_one` is semidefinite if its diagonal is not negative."""
        verified = np.zeros(self._most.shape[1:], dtype=bool)
        for group, roots, homogeneous in zip(self._costs.groups, self._slopes, self._homogeneous, strict=True):
            link, point = (each.ravel() for each in np.meshgrid(group.links, np.flatnonzero(wanted), indexing="ij"))
            most = self._most[:, link, point]
            counted = (most > 0) & (most[:, None] > 0)
            if rank_one:
                counted &= np.eye(len(most), dtype=bool)[..., None]
            cases = LinkCases(self._costs, roots, link, self._parameters[:, point], weights[:, None, point] * counted)
            verified[link, point] = cases.are_semidefinite(most, homogeneous, self._boxes)
        return verified
