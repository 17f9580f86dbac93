"""Stability under the projection dynamics dx/dt = proj(-t(x)).

It is read from the Jacobian J of the costs along the moves among the cheapest paths. Where all of those are used and J
is not singular, the equilibrium is *regular*: it is stable if every eigenvalue of J has a positive real part, and its
index is the sign of det J. Where an unused path ties, moves are one-sided, and only a positive J + J^T decides.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from mmeq.analysis.codes import Stability
from mmeq.model import Ints


@dataclass(frozen=True)
class Spectrum:
    """What is known of J beyond rounding, for one equilibrium or for each of several."""

    nonsingular: Any
    degenerate: Any  # an unused path ties with the used ones
    positive: Any  # all eigenvalues are, by their real parts; if it is degenerate, those of the symmetric part
    negative: Any  # some eigenvalue is
    sign: Any  # of the determinant

    @property
    def regular(self) -> Any:
        return self.nonsingular & np.logical_not(self.degenerate)

    @property
    def attracting(self) -> Any:
        return self.nonsingular & self.positive

    @property
    def isolated(self) -> Any:
        """Where that is certain."""
        return self.regular | self.attracting

    @property
    def stability(self) -> Ints:
        cases = [self.attracting, self.negative & np.logical_not(self.degenerate)]
        return np.select(cases, [Stability.STABLE, Stability.UNSTABLE], Stability.NEUTRAL_OR_UNDECIDED)

    @property
    def index(self) -> Ints:
        return np.where(self.regular, self.sign, self.attracting).astype(int)
