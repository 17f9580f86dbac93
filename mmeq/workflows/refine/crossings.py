"""Narrows down where, along edges whose ends disagree, each quantity changes."""

from dataclasses import dataclass

import numpy as np

from mmeq.analysis import Analyser
from mmeq.analysis.branches.scale import Scale
from mmeq.model import Arrays, Floats
from mmeq.workflows.refine.readings import EVIDENCE, MARGIN, VALUE, Threshold, take_readings

# A count that is mere chance, as where starts sample many equilibria, changes wherever one looks.
_MOST_BRACKETS_ON_AN_EDGE = 12
_GUIDED_ROUNDS = 3


@dataclass(frozen=True)
class Bisection:
    """Along the swept parameter in `row`."""

    analyser: Analyser
    threshold: Threshold | None
    row: int
    scale: Scale
    tolerance: float

    def halvings(self, low: Floats, high: Floats) -> Floats:
        length = self.scale.place(high) - self.scale.place(low)
        return np.ceil(np.log2(np.maximum(length / self.tolerance, 1)))

    def __call__(self, edges: Arrays) -> Arrays:
        """`edges` has the `parameters` of their lower ends, the value at the `high` end, and the `readings` of both.

        The answer has an entry for each crossing, except that `probes` has the number of points solved on each edge.
        """
        low, high, readings = edges["parameters"][:, self.row], edges["high"], edges["readings"]
        finest, probes = 0.5 ** self.halvings(low, high), np.zeros(low.size, dtype=np.int64)
        # The brackets: their edges, and at both their ends the share of the way along it and the readings.
        edge, shares = np.arange(low.size), np.tile([0.0, 1.0], (low.size, 1))
        rounds = 0
        while True:
            wide = (shares[:, 1] - shares[:, 0] > finest[edge]) & (np.bincount(edge) <= _MOST_BRACKETS_ON_AN_EDGE)[edge]
            if not wide.any():
                break
            own = edge[wide]
            share = _next_probe(shares[wide], readings[wide], finest[own], rounds < _GUIDED_ROUNDS or rounds % 2 == 1)
            parameters = edges["parameters"][own].T.copy()
            parameters[self.row] = self.scale.between(low[own], high[own], share)
            found = take_readings(self.analyser, self.threshold, parameters)
            edge = np.concatenate([edge[~wide], own, own])
            shares, readings = _split(shares, wide, share), _split(readings, wide, found)
            kept = np.lexsort((shares[:, 0], edge))
            kept = kept[(readings[kept, 0, VALUE] != readings[kept, 1, VALUE]).any(axis=-1)]
            edge, shares, readings = edge[kept], shares[kept], readings[kept]
            probes += np.bincount(own, minlength=low.size)
            rounds += 1
        bracket, quantity = np.nonzero(readings[:, 0, VALUE] != readings[:, 1, VALUE])
        edge, shares, ends = edge[bracket], shares[bracket], readings[bracket, :, :, quantity]
        parameters = edges["parameters"][edge]
        parameters[:, self.row] = self.scale.between(low[edge], high[edge], shares.mean(axis=1))
        return {
            "edge": edge,
            "share": shares.mean(axis=1),
            "quantity": quantity,
            "position": parameters,
            "lower": self.scale.between(low[edge], high[edge], shares[:, 0]),
            "upper": self.scale.between(low[edge], high[edge], shares[:, 1]),
            "below": ends[:, 0, VALUE].astype(np.int32),
            "above": ends[:, 1, VALUE].astype(np.int32),
            "evidence": ends[:, :, EVIDENCE].min(axis=1).astype(np.int8),
            "narrowed": shares[:, 1] - shares[:, 0] <= finest[edge],
            "probes": probes,
        }


def _split(ends: np.ndarray, wide: np.ndarray, middle: np.ndarray) -> np.ndarray:
    """The other brackets, then the lower parts of the wide ones, then their upper parts."""
    lower, upper = np.stack([ends[wide, 0], middle], axis=1), np.stack([middle, ends[wide, 1]], axis=1)
    return np.concatenate([ends[~wide], lower, upper])


def _next_probe(shares: Floats, readings: np.ndarray, finest: Floats, guided: bool) -> Floats:
    """The middle or, if `guided` and a verdict changes, where its margin would be zero if it were linear.

    A smooth margin closes a bracket in about three probes. One that jumps misleads, so guidance soon takes turns with
    plain halving. Either way the ends of a bracket are points that were solved.
    """
    aim = np.full(len(shares), 0.5)
    if guided:
        first, last = readings[:, 0, MARGIN].astype(float), readings[:, 1, MARGIN].astype(float)
        with np.errstate(all="ignore"):
            zeros = first / (first - last)
        usable = (readings[:, 0, VALUE] != readings[:, 1, VALUE]) & (zeros >= 0) & (zeros <= 1)
        aim = np.where(usable.any(axis=1), zeros[np.arange(len(zeros)), usable.argmax(axis=1)], aim)
    share = np.round((shares[:, 0] + aim * (shares[:, 1] - shares[:, 0])) / finest) * finest
    return np.clip(share, shares[:, 0] + finest, shares[:, 1] - finest)
