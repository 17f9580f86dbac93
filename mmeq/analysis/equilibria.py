"""Equilibria of a batch of points, and what is found out about them."""

from dataclasses import dataclass

import numpy as np

from mmeq.analysis.codes import Verdict
from mmeq.model import Bools, Floats, Ints

Order = tuple[int, ...]
Level = tuple[frozenset[int], tuple[int, ...]]  # the classes at their response, and those whose margin is sought


@dataclass
class Equilibria:
    """Equilibria of several points, sorted by point."""

    point: Ints
    state: Floats  # (row, equilibrium)
    gap: Floats

    def take(self, chosen: Ints) -> "Equilibria":
        return Equilibria(self.point.take(chosen), self.state.take(chosen, axis=-1), self.gap.take(chosen))

    @staticmethod
    def pooled(parts: "list[Equilibria]") -> "tuple[Equilibria, Ints]":
        """All parts in one, earlier parts first within a point, and where each equilibrium of the parts went."""
        fields = zip(*(vars(part).values() for part in parts), strict=True)
        joined = Equilibria(*(np.concatenate(arrays, axis=-1) for arrays in fields))
        order = np.argsort(joined.point, kind="stable")
        return joined.take(order), np.argsort(order)


@dataclass
class Classification:
    """One entry per equilibrium."""

    stability: Ints  # Stability
    isolated: Bools
    index: Ints  # +1 or -1; 0 where it is not known


@dataclass
class Margin:
    """One entry per point."""

    value: Floats  # the least found: 0 if within rounding of it, inf with no direction to move in, NaN if unknown
    witness: Floats  # (class, link, point): the flows at which it was found
    proven: Bools  # not negative anywhere on the feasible set, and positive everywhere if `value` is

    @property
    def verdict(self) -> Ints:
        cases = [self.value < 0, np.isnan(self.value), self.proven]
        return np.select(cases, [Verdict.REFUTED, Verdict.NOT_RUN, Verdict.PROVEN], Verdict.HELD_AT_EVERY_SAMPLE)
